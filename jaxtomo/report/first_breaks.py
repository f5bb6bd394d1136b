"""Figures of first-break picks and their residuals."""

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection

from jaxtomo.report.page import Plot, canvas, plot

MOST_CURVES = 25
MOST_POINTS = 40_000


def _along(points: np.ndarray) -> tuple[np.ndarray, str]:
    """The coordinate that tells sensors apart: x, or depth for boreholes."""
    distinct = np.unique(points, axis=0)
    if len(np.unique(distinct[:, 0])) > 2 * len(np.unique(distinct[:, 1])):
        return points[:, 0], "depth (m)"
    return points[:, 1], "x (m)"


def curves(sources: np.ndarray, receivers: np.ndarray, picked: np.ndarray, predicted: np.ndarray) -> Plot:
    """Picked and predicted times, shot by shot."""
    figure = canvas(5)
    axes, (position, name) = figure.subplots(), _along(receivers)
    shot = np.unique(sources[:, ::-1], axis=0, return_inverse=True)[1]
    shown = np.unique(np.linspace(0, shot.max(), MOST_CURVES).round().astype(int))
    colours = colormaps["tab10"](np.arange(len(shown)) % 10)
    gathers = [rows[np.argsort(position[rows])] for rows in (np.flatnonzero(shot == k) for k in shown)]
    lines = [np.stack([position[rows], 1e3 * predicted[rows]], axis=-1) for rows in gathers]
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=0.9))
    rows = np.concatenate(gathers)
    axes.scatter(position[rows], 1e3 * picked[rows], 7, np.repeat(colours, [len(g) for g in gathers], axis=0), lw=0)
    axes.set(xlabel=f"Receiver {name}", ylabel="Time (ms)")
    axes.ticklabel_format(useOffset=False, style="plain")
    caption = f"Dots are picks and lines are predictions, for {len(shown)} of {shot.max() + 1} shots."
    return plot("traveltimes", "Picked and predicted times", caption, figure)


def residuals(sources: np.ndarray, receivers: np.ndarray, residual: np.ndarray, error: np.ndarray) -> Plot:
    """Residuals by source and receiver, and their histogram beside the pick error."""
    figure, some = canvas(4), slice(None, None, 1 + len(residual) // MOST_POINTS)
    by_position, histogram = figure.subplots(1, 2, width_ratios=(3, 2))
    (source, source_name), (receiver, receiver_name) = _along(sources), _along(receivers)
    milliseconds = 1e3 * residual
    limit = max(np.quantile(abs(milliseconds), 0.98), 1e3 * np.median(error))
    size = float(np.clip(20_000 / len(residual), 2, 30))
    dots = by_position.scatter(
        receiver[some],
        source[some],
        size,
        milliseconds[some],
        marker="s",
        cmap="coolwarm",
        vmin=-limit,
        vmax=limit,
        lw=0,
    )
    figure.colorbar(dots, label="Picked − predicted (ms)")
    by_position.set(xlabel=f"Receiver {receiver_name}", ylabel=f"Source {source_name}")
    by_position.ticklabel_format(useOffset=False, style="plain")
    counts, edges = np.histogram(milliseconds.clip(-2 * limit, 2 * limit), 41, (-2 * limit, 2 * limit))
    histogram.stairs(counts, edges, fill=True)
    for side in (-1, 1):
        histogram.axvline(side * 1e3 * np.median(error), color="black", linestyle="--", linewidth=0.8)
    histogram.set(xlabel="Picked − predicted (ms)", ylabel="Picks (count)")
    caption = "A stripe points to one shot or receiver. Dashes mark the pick error; the end bins hold all beyond."
    return plot("residuals", "Residuals", caption, figure)
