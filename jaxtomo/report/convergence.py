"""The figure of an inversion's progress."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from jaxtomo.report.page import Plot, canvas, plot


def convergence_plot(history: dict[str, np.ndarray], methods: list[str]) -> Plot:
    """The misfit at each iteration, one colour per stage."""
    figure = canvas(3.2)
    axes = figure.subplots()
    axes.plot(0, history["misfit"][0], "o", color="black", label="start")
    for stage in np.unique(history["stage"])[1:]:
        rows = np.flatnonzero(history["stage"] == stage)
        joined, label = np.r_[rows[0] - 1, rows], f"{stage:g}: {history['label'][rows[0]]}"
        axes.plot(history["iteration"][joined], history["misfit"][joined], label=label)
    for k, (name, style) in enumerate(zip(methods * (len(methods) > 1), itertools.cycle((":", "-.")), strict=False), 1):
        axes.plot(history["iteration"], history[f"misfit_{k}"], style, color="black", label=f"{name} alone")
    label_misfit(axes)
    axes.legend(
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small", ncols=1 + (history["stage"].max() > 9)
    )
    caption = "Residuals over their errors, after the loss has shrunk the outliers. Each colour is a stage."
    return plot("convergence", "Convergence", caption, figure)


def label_misfit(axes: Axes) -> None:
    """Axes of misfit against iteration."""
    axes.set(xlabel="Iteration (count)", ylabel="RMS misfit (in errors)", yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.axhline(1, color="black", linestyle="--", linewidth=0.8)
