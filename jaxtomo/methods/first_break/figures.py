"""The figures of first-break tomography."""

import numpy as np

from jaxtomo.methods.arrival_picks import Picks
from jaxtomo.methods.base import Outcome
from jaxtomo.model.medium import Model
from jaxtomo.report.first_breaks import arrival_plots
from jaxtomo.report.page import Plot


def plots(model: Model, outcome: Outcome, picks: Picks, error: np.ndarray) -> list[Plot]:
    """The model, faded where no ray passes; the times; and the residuals."""
    predicted = outcome.columns["t_pred"][picks.used]
    return arrival_plots(model, outcome.arrays["coverage"], picks.usable(), predicted, error)
