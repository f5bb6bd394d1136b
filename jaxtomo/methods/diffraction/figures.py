"""The figures of diffraction tomography."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from jaxtomo.methods.arrival_picks import Picks
from jaxtomo.methods.base import Outcome
from jaxtomo.methods.first_break import figures as first_break
from jaxtomo.model.medium import Model
from jaxtomo.report.cuts import label_map, vertical_sign
from jaxtomo.report.first_breaks import draw_by_position
from jaxtomo.report.page import Plot, canvas, plot
from jaxtomo.report.text import duration


def plots(model: Model, outcome: Outcome, picks: Picks, error: np.ndarray, before: np.ndarray) -> list[Plot]:
    """Those of first breaks, and the residuals beside those of the times ``before``, in the start."""
    sources, receivers, times = picks.usable()
    both = times - before[picks.used], times - outcome.columns["t_pred"][picks.used]
    return [*first_break.plots(model, outcome, picks, error), _before_and_after(sources, receivers, both, error)]


def located_plots(
    model: Model, outcome: Outcome, picks: Picks, error: np.ndarray, given: np.ndarray, found: np.ndarray
) -> list[Plot]:
    """Those of first breaks, from where the events were found; and how they moved, if they did."""
    return first_break.plots(model, outcome, picks, error) + (
        [_moves(model, given, found)] if (given != found).any() else []
    )


def _moves(model: Model, given: np.ndarray, found: np.ndarray) -> Plot:
    """In a volume, from above and from the south."""
    sign, figure = vertical_sign(model), canvas(4.5)
    views = [(1, 1, "y (m)")] * (model.grid.ndim == 3) + [(0, sign, "Depth (m)" if sign > 0 else "Elevation (m)")]
    for axes, (up, factor, label) in zip(figure.subplots(1, len(views), squeeze=False)[0], views, strict=True):
        ends = np.stack([given, found], axis=1)[..., [-1, up]] * (1, factor)
        axes.add_collection(LineCollection(list(ends), colors="grey", linewidths=0.6))
        axes.plot(*ends[:, 1].T, "o", color="C3", markersize=3)
        axes.set(xlabel="x (m)", ylabel=label)
        axes.set_aspect("equal", "datalim")
        axes.yaxis.set_inverted(up == 0 and sign > 0)
        label_map(axes)
    return plot("events", "Relocated events", "Each line runs from an event's given position to the one found.", figure)


def _before_and_after(sources: np.ndarray, receivers: np.ndarray, both: tuple[np.ndarray, ...], error: Any) -> Plot:
    """Residuals by source and receiver, in the start and in the result."""
    figure = canvas(4)
    for axes, residual, title in zip(figure.subplots(1, 2), both, ("Before", "After"), strict=True):
        draw_by_position(axes, sources, receivers, residual, error)
        axes.set(title=f"{title}: {duration(np.sqrt(np.mean(residual**2)))} RMS")
    return plot("before-after", "Residuals before and after", "Each panel has its own scale of colours.", figure)
