"""From a config to a run folder."""

import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxtomo.config.files import identity, input_files
from jaxtomo.config.keys import Config
from jaxtomo.io.checkpoint import Checkpoint, require_same
from jaxtomo.io.models import save_model
from jaxtomo.io.run_folder import CHECKPOINT, RunFolder
from jaxtomo.io.table import Table, write_table
from jaxtomo.methods.base import Outcome
from jaxtomo.methods.layering import describe_layers
from jaxtomo.methods.schedule import INTERRUPTED, NOT_FINITE, OUT_OF_ITERATIONS
from jaxtomo.model.anisotropy import TTI, speed
from jaxtomo.model.examples import HORIZONS
from jaxtomo.model.medium import Model
from jaxtomo.optimize.layered import LayeredSpace
from jaxtomo.report.anisotropy import parameters_plot
from jaxtomo.report.convergence import convergence_plot
from jaxtomo.report.models import truth_plot
from jaxtomo.runs.inversion import Inversion, Inverted
from jaxtomo.runs.publish import Notes, publish
from jaxtomo.runs.setup import Problem
from jaxtomo.runs.trust import Appraisal

STATUS = {OUT_OF_ITERATIONS: "iteration limit", NOT_FINITE: "not finite"}


def run(config: Config, out: Path, overwrite: bool = False, resume: bool = False) -> None:
    """Invert and write the run folder. Of several processes, only the first writes."""
    began, say, writes = time.perf_counter(), Notes(), jax.process_index() == 0
    folder = RunFolder(out, overwrite, input_files(config), resume) if writes else None
    problem = Problem.of(config, say)
    inversion = Inversion(problem, say)
    appraisal, same = Appraisal(inversion.objective), identity(config)
    checkpoint = Checkpoint(out / CHECKPOINT, same, resume, writes)
    if resume and not checkpoint.resuming and (finished := RunFolder.summary(out)) is not None:
        require_same(finished.get("identity", {}), same, out)
        print(f"{out}: is finished already.")
        return
    inverted, main = inversion.run(checkpoint), problem.methods[0]
    try:
        if inverted.reason == INTERRUPTED:
            raise KeyboardInterrupt
        each = zip(problem.methods, inverted.params[1], inverted.inputs.data, strict=True)
        outcome, *others = (method.conclude(inverted.model, unknowns, data) for method, unknowns, data in each)
        appraisal.add_to(outcome, inverted)
    except KeyboardInterrupt:
        if folder is not None:
            _write_model(folder, main.shown(inverted.model), inverted, {})
            folder.write("config.toml", config.to_toml())
        raise KeyboardInterrupt(f"the best model so far is {out / 'model.npz'}; go on with --resume") from None
    if folder is None:
        return
    _write_model(folder, main.shown(inverted.model), inverted, outcome.arrays)
    _write_data(out, problem, [outcome, *others])
    for number, (method, other) in enumerate(zip(problem.methods[1:], others, strict=True), 2):
        _join(outcome, other, number, str(method.config.method))
    _add_model(outcome, problem, inverted)
    iterations, coefficients = len(inverted.history["cost"]) - 1, inverted.inputs.coefficients(inverted.params)
    summary = {
        "status": STATUS.get(inverted.reason, "converged"),
        "reason": inverted.reason,
        "method": config.method,
        **outcome.summary,
        **_counts(outcome),
        "iterations": iterations,
        "misfit": float(inverted.history["misfit"][-1]),
        "penalty": float(np.linalg.norm(inversion.objective.penalty(inverted.inputs.space, coefficients))),
        "identity": same,
    }
    findings = [f"Stopped after {iterations} iterations: {inverted.reason}.", *outcome.findings]
    plots = [*outcome.plots, convergence_plot(inverted.history, [str(m.config.method) for m in problem.methods])]
    publish(folder, config, findings, plots, say.lines, summary, began)


def _write_model(folder: RunFolder, model: Model, inverted: Inverted, arrays: dict[str, np.ndarray]) -> None:
    folder.begin()
    save_model(folder.path / "model.npz", model, **arrays)
    write_table(folder.path / "history.csv", inverted.history)


def _write_data(out: Path, problem: Problem, outcomes: list[Outcome]) -> None:
    """Each method's predictions and, for a synthetic run, its data and the true model."""
    for number, (method, outcome) in enumerate(zip(problem.methods, outcomes, strict=True), 1):
        suffix = f"-{number}" * (number > 1)
        write_table(out / f"predicted{suffix}.csv", outcome.columns)
        if method.config.synthetic is not None and isinstance(method.table, Table):
            write_table(out / f"picks{suffix}.csv", method.table.columns)
        elif method.config.synthetic is not None:
            method.table.write(out / "shots.sgy")
        for name, write in outcome.files.items():
            write(out / name)
    if (truth := problem.truth) is not None and (keys := problem.methods[0].config.synthetic) is not None:
        horizons = HORIZONS.get(str(keys.model))
        save_model(out / "true_model.npz", truth, **{"reflectors": horizons(truth.grid.x)} if horizons else {})


def _counts(outcome: Outcome) -> dict[str, Any]:
    used = outcome.columns["used"]
    return {"picks": len(used), "used": int(used.sum()), "left_out": int((~used).sum())}


def _join(outcome: Outcome, other: Outcome, number: int, method: str) -> None:
    """Add what a joined method found, without a second picture of the model."""
    outcome.summary.setdefault("joint", []).append({"method": method, **other.summary, **_counts(other)})
    outcome.findings += [f"Joined {method}: {finding}" for finding in other.findings]
    outcome.plots += [
        plot._replace(name=f"{plot.name}-{number}", heading=f"{plot.heading}: joined {method}")
        for plot in other.plots
        if plot.name != "model"
    ]


def _add_model(outcome: Outcome, problem: Problem, inverted: Inverted) -> None:
    """What there is to say of the model itself, whatever the method."""
    model, truth, main = inverted.model, problem.truth, problem.methods[0]
    if truth is not None:
        outcome.plots.insert(1, truth_plot(truth, model, main.start))
        ratio = truth._replace(medium=speed(main.shown(model).on(truth.grid)) / speed(truth.medium)).masked()
        outcome.summary["velocity_error"] = float(np.sqrt(np.nanmean((ratio[model.holds(truth.grid)] - 1) ** 2)))
    if isinstance(model.medium, TTI):
        outcome.plots.insert(1, parameters_plot(model, main.start, truth, main.config.model.parameters or []))
    if isinstance(space := inverted.inputs.space, LayeredSpace):
        outcome.summary["layers"], sentences = describe_layers(space, inverted.inputs.coefficients(inverted.params))
        outcome.findings += sentences
