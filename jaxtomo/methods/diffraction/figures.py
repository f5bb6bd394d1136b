"""The figures of diffraction tomography."""

from typing import Any

import numpy as np

from jaxtomo.methods.arrival_picks import Picks
from jaxtomo.methods.base import Outcome
from jaxtomo.methods.first_break import figures as first_break
from jaxtomo.model.medium import Model
from jaxtomo.report.first_breaks import draw_by_position
from jaxtomo.report.page import Plot, canvas, plot
from jaxtomo.report.text import duration


def plots(model: Model, outcome: Outcome, picks: Picks, error: np.ndarray, before: np.ndarray) -> list[Plot]:
    """Those of first breaks, and the residuals beside those of the times ``before``, in the start."""
    sources, receivers, times = picks.usable()
    both = times - before[picks.used], times - outcome.columns["t_pred"][picks.used]
    return [*first_break.plots(model, outcome, picks, error), _before_and_after(sources, receivers, both, error)]


def _before_and_after(sources: np.ndarray, receivers: np.ndarray, both: tuple[np.ndarray, ...], error: Any) -> Plot:
    """Residuals by source and receiver, in the start and in the result."""
    figure = canvas(4)
    for axes, residual, title in zip(figure.subplots(1, 2), both, ("Before", "After"), strict=True):
        draw_by_position(axes, sources, receivers, residual, error)
        axes.set(title=f"{title}: {duration(np.sqrt(np.mean(residual**2)))} RMS")
    return plot("before-after", "Residuals before and after", "Each panel has its own scale of colours.", figure)
