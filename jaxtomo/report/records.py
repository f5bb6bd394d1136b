"""Picks on the records that they come from."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from jaxtomo.report.page import Plot, canvas, plot

PICKED, PREDICTED, SET_ASIDE = "#d7301f", "#1f78b4", "#e69f00"


class Panel(NamedTuple):
    """One shot as it is shown, with its traces from left to right."""

    label: str
    #: The number of each trace in the survey, and in its file.
    rows: np.ndarray
    channels: np.ndarray
    #: The receiver's place along the line, and its distance from the source, in metres.
    along: np.ndarray
    offsets: np.ndarray
    #: ``[n, t]``, each within -1 and 1; and the amplitude of each that should fill the space between two.
    traces: np.ndarray
    sizes: np.ndarray


def records_plot(
    panels: Sequence[Panel], times: np.ndarray, traces: np.ndarray, columns: Mapping[str, np.ndarray], single: bool
) -> Plot:
    """``traces`` has the number in the survey of each row of ``columns``. Picks with a slope ``pr`` are strokes."""
    across = min(len(panels), 2)
    down = -(-len(panels) // across)
    figure = canvas(3.3 * down + 0.3)
    for k, panel in enumerate(panels):
        axes, own = figure.add_subplot(down, across, k + 1), np.isin(traces, panel.rows)
        order = np.argsort(panel.rows)
        places = order[np.searchsorted(panel.rows[order], traces[own])]
        _draw_traces(axes, panel, 1e3 * times)
        _draw_picks(axes, panel, places, {name: values[own] for name, values in columns.items()})
        last = min(1.15 * columns["t"][own].max() + 0.1 * times[-1], times[-1]) if single and own.any() else times[-1]
        axes.set(ylim=(1e3 * last, 1e3 * max(times[0], -0.05 * last)), xlabel="Channel", ylabel="Time (ms)")
        axes.set_title(panel.label, fontsize="medium", parse_math=False)
    caption = "Picks are red, or orange where they were not used. Each trace is scaled by itself, and clipped."
    return plot("records", "Picks on the records", caption + " The model's times are blue." * single, figure)


def _draw_traces(axes: Axes, panel: Panel, times: np.ndarray) -> None:
    places = np.arange(len(panel.rows))
    swings = (panel.traces / panel.sizes[:, None]).clip(-1, 1) * 0.6
    swings[:, [0, -1]] = 0
    lines, lobes = (np.stack(np.broadcast_arrays(places[:, None] + x, times), -1) for x in (swings, swings.clip(0)))
    axes.add_collection(PolyCollection(list(lobes), facecolors="0.6", linewidths=0))
    axes.add_collection(LineCollection(list(lines), colors="0.25", linewidths=0.3))
    ticks = places[:: 1 + len(places) // (9 if panel.channels.max() < 1000 else 6)]
    axes.set_xticks(ticks, map(str, panel.channels[ticks]))
    axes.set_xlim(-1, len(places))


def _draw_picks(axes: Axes, panel: Panel, places: np.ndarray, picks: Mapping[str, np.ndarray]) -> None:
    t, used = 1e3 * picks["t"], picks.get("used", np.ones(len(places), bool))
    colours = np.where(used, PICKED, SET_ASIDE)
    if "pr" in picks and len(panel.rows) > 1:
        reach = max(1.0, len(panel.rows) / 60)
        rise = 1e3 * reach * picks["pr"] * np.gradient(panel.along)[places]
        strokes = np.stack([np.c_[places - reach, t - rise], np.c_[places + reach, t + rise]], axis=1)
        axes.add_collection(LineCollection(list(strokes), colors=list(colours), linewidths=1.3))
        return
    if "t_pred" in picks:
        predicted = np.full(len(panel.rows), np.nan)
        predicted[places] = 1e3 * picks["t_pred"]
        axes.plot(predicted, color=PREDICTED, linewidth=1.2, marker="_", markersize=3)
    axes.scatter(places, t, s=9, c=colours, linewidths=0, zorder=3)
