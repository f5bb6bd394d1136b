"""From a config to a run folder."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.inputs import read_picks
from jaxtomo.io.models import save_model
from jaxtomo.io.public import locate
from jaxtomo.io.run_folder import RunFolder
from jaxtomo.io.table import Table, write_table
from jaxtomo.model.anisotropy import TTI
from jaxtomo.model.medium import Model
from jaxtomo.report.anisotropy import parameters_plot
from jaxtomo.report.convergence import convergence_plot
from jaxtomo.report.models import truth_plot
from jaxtomo.workflows.catalog import default_method, named
from jaxtomo.workflows.config import Config, choose
from jaxtomo.workflows.inversion import Inversion
from jaxtomo.workflows.method import Method
from jaxtomo.workflows.publish import Notes, publish
from jaxtomo.workflows.schedule import NOT_FINITE, OUT_OF_ITERATIONS
from jaxtomo.workflows.synthetic import true_model


def prepare(config: Config, say: Callable[[str], None]) -> tuple[Method, Model | None]:
    """The config's method, set up for its data; and apart from it, the true model of a synthetic run."""
    if (config.data.file is None) == (config.synthetic is None):
        raise InputError("data.file: a config needs either this key or a [synthetic] table")
    truth = None
    if config.synthetic is not None:
        truth = true_model(config.synthetic)
        choose(config, method="first-break", title=f"Synthetic {config.synthetic.model or 'model'}")
        columns = named(str(config.method)).synthesize(truth, config)
        table = Table(Path("picks.csv"), columns, np.arange(len(columns["t"])) + 2)
    else:
        table = read_picks(locate(str(config.data.file)), config.data.samples, config.data.time_step)
        choose(config, method=default_method(table), title=table.path.name)
    method = named(str(config.method))
    say(f"Method: {config.method}.")
    return method(config, table, say), truth


def run(config: Config, out: Path, overwrite: bool = False) -> dict[str, Any]:
    """Invert, write the run folder, and return its summary."""
    began, say = time.perf_counter(), Notes()
    files = (config.data.file, config.start.model, config.synthetic and config.synthetic.file)
    folder = RunFolder(out, overwrite, [Path(name) for name in files if isinstance(name, str)])
    method, truth = prepare(config, say)
    inverted = Inversion(method, say).run()
    outcome = method.conclude(inverted.model, inverted.unknowns, inverted.data)
    iterations, used = len(inverted.history["cost"]) - 1, outcome.columns["used"]
    findings = [f"Stopped after {iterations} iterations: {inverted.reason}.", *outcome.findings]
    plots = [*outcome.plots, convergence_plot(inverted.history)]

    folder.begin()
    save_model(out / "model.npz", method.shown(inverted.model), **outcome.arrays)
    write_table(out / "predicted.csv", outcome.columns)
    write_table(out / "history.csv", inverted.history)
    if truth is not None:
        save_model(out / "true_model.npz", truth)
        write_table(out / "picks.csv", method.table.columns)
        plots.insert(1, truth_plot(truth, inverted.model, method.start))
    if isinstance(inverted.model.medium, TTI):
        plots.insert(1, parameters_plot(inverted.model, method.start, truth, config.model.parameters or []))
    summary = {
        "status": {OUT_OF_ITERATIONS: "iteration limit", NOT_FINITE: "not finite"}.get(inverted.reason, "converged"),
        "reason": inverted.reason,
        "method": config.method,
        **outcome.summary,
        "picks": len(used),
        "used": int(used.sum()),
        "left_out": int((~used).sum()),
        "iterations": iterations,
    }
    return publish(folder, config, findings, plots, say.lines, summary, began)
