"""The figures of wavefront tomography."""

import numpy as np

from jaxtomo.model.medium import Model
from jaxtomo.report.first_breaks import histogram
from jaxtomo.report.page import Plot
from jaxtomo.report.scatterers import model_plots


def plots(model: Model, points: np.ndarray, dips: np.ndarray, spreading: np.ndarray) -> list[Plot]:
    """The model, its located points, and how well their waves focus."""
    return [*model_plots(model, points, dips), histogram(spreading, "Normalised spreading at zero time (ratio)")]
