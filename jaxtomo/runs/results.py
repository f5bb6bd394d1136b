"""From the end of an inversion to its findings, figures and files."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxtomo.io.models import grid_arrays, save_arrays, stored_fields
from jaxtomo.io.run_folder import GIVEN
from jaxtomo.io.sgt_out import sgt_text
from jaxtomo.io.table import Table, write_table
from jaxtomo.io.text import write_text
from jaxtomo.methods.base import Outcome
from jaxtomo.methods.layering import describe_layers
from jaxtomo.methods.schedule import NOT_FINITE, OUT_OF_ITERATIONS
from jaxtomo.model.anisotropy import TTI, speed
from jaxtomo.model.examples import HORIZONS
from jaxtomo.model.medium import Model
from jaxtomo.optimize.layered import LayeredSpace
from jaxtomo.report.anisotropy import parameters_plot
from jaxtomo.report.convergence import convergence_plot
from jaxtomo.report.models import truth_plot
from jaxtomo.runs.inversion import Inverted
from jaxtomo.runs.objective import Objective
from jaxtomo.runs.publish import Files
from jaxtomo.runs.setup import Setup
from jaxtomo.runs.trust import Appraisal

STATUS = {OUT_OF_ITERATIONS: "iteration limit", NOT_FINITE: "not finite"}


def outcome_of(objective: Objective, inverted: Inverted) -> Outcome:
    """All that the methods, the resolution tests and the stages have to say, as one outcome."""
    setup, standing = objective.setup, inverted.standing
    first = setup.methods[0].ended(standing.space, standing.coefficients, standing.held[0])
    each = zip(setup.methods, [first, *standing.held[1:]], strict=True)
    outcome, *others = (method.conclude(inverted.model, held) for method, held in each)
    Appraisal(objective).add_to(outcome, inverted)
    outcome.files |= _data_files(setup, [outcome, *others])
    names = [str(method.config.method) for method in setup.methods]
    for number, (name, other) in enumerate(zip(names[1:], others, strict=True), 2):
        _join(outcome, other, number, name)
    _add_model(outcome, setup, inverted)
    far = any(each.far for each in (outcome, *others))
    iterations = len(inverted.history["cost"]) - 1
    outcome.summary = {
        "status": STATUS.get(inverted.reason, "poor fit" if far else "converged"),
        "reason": inverted.reason,
        "method": names[0],
        **outcome.summary,
        **_counts(outcome),
        "iterations": iterations,
        "misfit": float(inverted.history["misfit"][-1]),
        "penalty": float(np.linalg.norm(objective.penalty(inverted.inputs.space, standing.coefficients))),
    }
    outcome.findings.insert(0, f"Stopped after {iterations} iterations: {inverted.reason}.")
    outcome.plots.append(convergence_plot(inverted.history, names))
    return outcome


def model_files(arrays: dict[str, np.ndarray], history: dict[str, np.ndarray]) -> Files:
    """What even an interrupted run leaves."""
    return {"model.npz": partial(save_arrays, arrays=arrays), "history.csv": partial(write_table, columns=history)}


def given_data_file(table: Table | None) -> Files:
    """The file from which a config can repeat a run on data that came from memory."""
    if table is None:
        return {}
    rows, surveyed, section = GIVEN
    if table.section is not None:
        v, t, x = (table.numbers(name).reshape(table.section[::-1]).T for name in "vtx")
        return {section: partial(save_arrays, arrays={"v": v, "t": t[:, 0], "x": x[0]})}
    if table.positions is None:
        return {rows: partial(write_table, columns=table.columns)}
    # Only .sgt holds positions that no pick uses. It holds no text, which no method reads and predicted.csv keeps.
    numbers = {name: values for name, values in table.columns.items() if values.dtype != object and name.isidentifier()}
    numbers = {name: values for name, values in numbers.items() if np.isfinite(values).all()}
    return {surveyed: partial(write_text, content=sgt_text(replace(table, columns=numbers)))}


def _data_files(setup: Setup, outcomes: list[Outcome]) -> dict[str, Any]:
    """Each method's predictions and, for a synthetic run, its data and the true model."""
    files: dict[str, Any] = {}
    for number, (method, outcome) in enumerate(zip(setup.methods, outcomes, strict=True), 1):
        suffix = f"-{number}" * (number > 1)
        files[f"predicted{suffix}.csv"] = partial(write_table, columns=outcome.columns)
        if method.config.synthetic is not None and isinstance(method.table, Table):
            files[f"picks{suffix}.csv"] = partial(write_table, columns=method.table.columns)
        elif method.config.synthetic is not None:
            files["shots.sgy"] = method.table.write
    if (truth := setup.truth) is not None and (keys := setup.config.synthetic) is not None:
        horizons = HORIZONS.get(str(keys.model))
        more = {"reflectors": horizons(truth.grid.x)} if horizons else {}
        files["true_model.npz"] = partial(save_arrays, arrays=model_arrays(truth) | more)
    return files


def model_arrays(model: Model) -> dict[str, np.ndarray]:
    """A model as ``model.npz`` holds it."""
    ground = {} if model.surface is None else {"surface": model.surface}
    return {**stored_fields(model), **grid_arrays(model.grid), **ground}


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


def _add_model(outcome: Outcome, setup: Setup, inverted: Inverted) -> None:
    """What there is to say of the model itself, whatever the method."""
    model, truth, main = inverted.model, setup.truth, setup.methods[0]
    if truth is not None:
        outcome.plots.insert(1, truth_plot(truth, model, main.start))
        ratio = truth._replace(medium=speed(main.shown(model).on(truth.grid)) / speed(truth.medium)).masked()
        outcome.summary["velocity_error"] = float(np.sqrt(np.nanmean((ratio[model.holds(truth.grid)] - 1) ** 2)))
    if isinstance(model.medium, TTI):
        outcome.plots.insert(1, parameters_plot(model, main.start, truth, main.config.model.parameters or []))
    if isinstance(space := inverted.inputs.space, LayeredSpace):
        outcome.summary["layers"], sentences = describe_layers(space, inverted.inputs.coefficients(inverted.params))
        outcome.findings += sentences
