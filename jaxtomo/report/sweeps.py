"""Figures that compare the runs of a sweep."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from cycler import cycler
from matplotlib import colormaps

from jaxtomo.model.medium import Model
from jaxtomo.report.convergence import label_misfit
from jaxtomo.report.models import draw_section, section_height
from jaxtomo.report.page import Plot, canvas, plot

MOST_LABELS, MODELS_PER_FIGURE = 24, 12
WEIGHT = "regularization.weight"


class Run(NamedTuple):
    """A finished trial."""

    label: str
    values: dict[str, Any]
    summary: dict[str, Any]
    misfits: np.ndarray
    model: Model


def sweep_plots(runs: list[Run]) -> list[Plot]:
    """Convergence, what the runs trade off, and their models."""
    if not runs:
        return []
    plots = [_convergence(runs)]
    if len({run.values.get(WEIGHT) for run in runs}) > 1:
        plots.append(_l_curve([run for run in runs if WEIGHT in run.values]))
    if all(run.summary.get("velocity_error") for run in runs):
        plots.append(_error_against_time(runs))
    limits = np.nanpercentile(np.concatenate([run.model.masked().ravel() for run in runs]), (1, 99))
    return plots + [_gallery(runs[k : k + MODELS_PER_FIGURE], limits) for k in range(0, len(runs), MODELS_PER_FIGURE)]


def _text(label: str) -> str:
    """Matplotlib would read dollars as mathematics, and drop a label that starts with an underscore."""
    return " " + label[:80].replace("$", r"\$")


def _convergence(runs: list[Run]) -> Plot:
    figure = canvas(4.5)
    axes = figure.subplots()
    axes.set_prop_cycle(cycler(linestyle=["-", "--", ":"]) * cycler(color=colormaps["tab10"](np.arange(10)).tolist()))
    for run in runs:
        axes.plot(run.misfits, label=_text(run.label))
    label_misfit(axes)
    if len(runs) <= MOST_LABELS:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="x-small")
    return plot("convergence", "Convergence", "Each run's misfit, in its own errors.", figure)


def _l_curve(runs: list[Run]) -> Plot:
    def others(run: Run) -> str:
        return ", ".join(f"{key}={value}" for key, value in run.values.items() if key != WEIGHT)

    figure, hidden = canvas(4.5), all("hidden_misfit" in run.summary for run in runs)
    panels = np.atleast_1d(figure.subplots(1, 1 + hidden))
    for name, group in itertools.groupby(sorted(runs, key=lambda run: (others(run), run.values[WEIGHT])), others):
        rows = [
            (run.values[WEIGHT], *(run.summary.get(key) for key in ("misfit", "penalty", "hidden_misfit")))
            for run in group
        ]
        weights, misfits, penalties, unseen = np.array(rows, float).T
        panels[0].plot(misfits, penalties, "o-", label=_text(name))
        for weight, *point in zip(weights, misfits, penalties, strict=True):
            panels[0].annotate(f"{weight:g}", point, (5, 4), textcoords="offset points", fontsize="small")
        if hidden:
            panels[1].semilogx(weights, unseen, "o-")
            panels[1].set(xlabel="Weight (ratio)", ylabel="Misfit of hidden picks (in errors)")
    panels[0].set(xlabel="RMS misfit (in errors)", ylabel="Norm of the penalty (ratio)", xscale="log", yscale="log")
    if 1 < len({others(run) for run in runs}) <= MOST_LABELS:
        panels[0].legend(frameon=False, fontsize="x-small")
    return plot("l-curve", "L-curve", "Each point is marked with its weight. A good one lies near the corner.", figure)


def _error_against_time(runs: list[Run]) -> Plot:
    figure = canvas(4.5)
    axes = figure.subplots()
    for run in runs:
        axes.plot(*(point := (run.summary["seconds"], 100 * run.summary["velocity_error"])), "o", color="C0")
        if len(runs) <= MOST_LABELS:
            axes.annotate(_text(run.label), point, (3, 3), textcoords="offset points", fontsize="x-small")
    axes.set(xlabel="Time (s)", ylabel="Velocity error (%)")
    axes.margins(x=0.2)
    return plot("errors", "Error against time", "RMS over the whole true model. Times include any compiling.", figure)


def _gallery(runs: list[Run], limits: Any) -> Plot:
    rows = -(-len(runs) // 2)
    figure = canvas(rows * (0.45 * section_height(runs[0].model.grid) + 0.7))
    for k, run in enumerate(runs):
        draw_section(axes := figure.add_subplot(rows, 2, k + 1), run.model, limits=limits)
        axes.set_title(_text(run.label), fontsize="small")
    return plot("models", "Models", "All on one scale of colours.", figure)
