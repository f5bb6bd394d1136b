"""Figures of first-break picks and their residuals."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxtomo.model.medium import Model
from jaxtomo.model.points import labels_of
from jaxtomo.report.models import model_plot
from jaxtomo.report.page import Plot, canvas, draw_histogram, plot
from jaxtomo.report.text import time_unit
from jaxtomo.report.volumes import survey_plot

MOST_CURVES = 25
MOST_POINTS = 40_000


def along(points: np.ndarray) -> tuple[np.ndarray, str]:
    """The coordinate that tells sensors apart: x, or depth for boreholes. On a map it is their number."""
    if points.shape[1] == 3:
        return 1.0 + labels_of(points[:, ::-1]), "number, in order of x"
    distinct = np.unique(points, axis=0)
    if len(np.unique(distinct[:, 0])) > 2 * len(np.unique(distinct[:, 1])):
        return points[:, 0], "depth (m)"
    return points[:, 1], "x (m)"


def curves(sources: np.ndarray, receivers: np.ndarray, picked: np.ndarray, predicted: np.ndarray) -> Plot:
    """Picked and predicted times, shot by shot."""
    figure = canvas(5)
    axes, (position, name) = figure.subplots(), along(receivers)
    if on_map := sources.shape[1] == 3:
        position, name = np.linalg.norm(sources - receivers, axis=1), "distance from its source (m)"
    factor, unit = time_unit(picked.max())
    shot = np.unique(sources[:, ::-1], axis=0, return_inverse=True)[1]
    shown = np.unique(np.linspace(0, shot.max(), MOST_CURVES // (4 if on_map else 1)).round().astype(int))
    colours = colormaps["tab10"](np.arange(len(shown)) % 10)
    gathers = [rows[np.argsort(position[rows])] for rows in (np.flatnonzero(shot == k) for k in shown)]
    lines = [np.stack([position[rows], factor * predicted[rows]], axis=-1) for rows in gathers]
    if on_map:  # neighbours in distance lie in different directions, so a line through them would zigzag
        for line, colour in zip(lines, colours, strict=True):
            axes.plot(*line.T, "o", color=colour, markersize=5, markerfacecolor="none", markeredgewidth=0.5)
    else:
        axes.add_collection(LineCollection(lines, colors=colours, linewidths=0.9))
    rows = np.concatenate(gathers)
    axes.scatter(position[rows], factor * picked[rows], 7, np.repeat(colours, [len(g) for g in gathers], axis=0), lw=0)
    axes.set(xlabel=f"Receiver {name}", ylabel=f"Time ({unit})")
    axes.ticklabel_format(useOffset=False, style="plain")
    marks = "rings" if on_map else "lines"
    caption = f"Dots are picks and {marks} are predictions, for {len(shown)} of {shot.max() + 1} shots."
    return plot("traveltimes", "Picked and predicted times", caption, figure)


def draw_by_position(axes: Axes, sources: np.ndarray, receivers: np.ndarray, residual: np.ndarray, error: Any) -> float:
    """Draw residuals by source and receiver, and return the limit of their colours."""
    (source, source_name), (receiver, receiver_name) = along(sources), along(receivers)
    some, size = slice(None, None, 1 + len(residual) // MOST_POINTS), float(np.clip(20_000 / len(residual), 2, 30))
    factor, unit = time_unit(np.median(error))
    limit = factor * max(np.quantile(abs(residual), 0.98), np.median(error))
    dots = axes.scatter(receiver[some], source[some], size, factor * residual[some], marker="s", cmap="coolwarm", lw=0)
    dots.set_clim(-limit, limit)
    axes.figure.colorbar(dots, label=f"Picked − predicted ({unit})")
    axes.set(xlabel=f"Receiver {receiver_name}", ylabel=f"Source {source_name}")
    axes.ticklabel_format(useOffset=False, style="plain")
    return limit


def residuals(sources: np.ndarray, receivers: np.ndarray, residual: np.ndarray, error: np.ndarray) -> Plot:
    """Residuals by source and receiver, and their histogram beside the pick error."""
    figure = canvas(4)
    by_position, histogram = figure.subplots(1, 2, width_ratios=(3, 2))
    limit = draw_by_position(by_position, sources, receivers, residual, error)
    factor, unit = time_unit(np.median(error))
    draw_histogram(histogram, factor * residual, f"Picked − predicted ({unit})", 2 * limit)
    for side in (-1, 1):
        histogram.axvline(side * factor * np.median(error), color="black", linestyle="--", linewidth=0.8)
    caption = "A stripe points to one shot or receiver. Dashes mark the pick error; the end bins hold all beyond."
    return plot("residuals", "Residuals", caption, figure)


def histogram(values: np.ndarray, label: str) -> Plot:
    """Residuals of one kind."""
    figure = canvas(3)
    draw_histogram(figure.subplots(), values, label)
    return plot("residuals", "Residuals", "The end bins hold all beyond.", figure)


def arrival_plots(
    model: Model, arrays: dict[str, np.ndarray], picks: Any, predicted: np.ndarray, error: np.ndarray
) -> list[Plot]:
    """The model, the times and the residuals, for picks ``(sources, receivers, times)``."""
    sources, receivers, times = picks
    return [
        *([survey_plot(model, sources, receivers)] if model.grid.ndim == 3 else []),
        model_plot(model, arrays, (sources, receivers)),
        curves(sources, receivers, times, predicted),
        residuals(sources, receivers, times - predicted, error),
    ]
