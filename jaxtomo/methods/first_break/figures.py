"""The figures of first-break tomography."""

import numpy as np

from jaxtomo.methods.arrival_picks import Picks
from jaxtomo.methods.base import Outcome
from jaxtomo.model.medium import Model
from jaxtomo.report.first_breaks import along, arrival_plots
from jaxtomo.report.near_surface import delays_plot, rays_plot
from jaxtomo.report.page import Plot


def plots(
    model: Model, outcome: Outcome, picks: Picks, error: np.ndarray, paths: np.ndarray | None = None
) -> list[Plot]:
    """The model, faded where no ray passes; any rays; the times; the residuals; and any delays."""
    arrays, predicted = outcome.arrays, outcome.columns["t_pred"][picks.used]
    found = arrival_plots(model, arrays, picks.usable(), predicted, error)
    if paths is not None:
        found.insert(1 + [plot.name for plot in found].index("model"), rays_plot(model, arrays, paths, len(predicted)))
    if "shot_delays" in arrays:
        found.append(delays_plot(*along(arrays["shot_positions"]), arrays["shot_delays"], float(np.median(error))))
    return found
