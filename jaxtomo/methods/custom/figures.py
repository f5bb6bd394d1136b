"""The figures of a user's own objective."""

import numpy as np

from jaxtomo.model.medium import Model
from jaxtomo.report.first_breaks import histogram
from jaxtomo.report.models import plain_plot
from jaxtomo.report.page import Plot


def plots(model: Model, residuals: np.ndarray) -> list[Plot]:
    """The model, and a histogram of the residuals."""
    return [plain_plot(model), histogram(residuals, "Residual (errors)")]
