"""The figures of slope tomography."""

import numpy as np

from jaxtomo.model.medium import Model
from jaxtomo.report.page import Plot, canvas, draw_histogram, plot
from jaxtomo.report.scatterers import model_plots


def plots(model: Model, points: np.ndarray, dips: np.ndarray, misses: np.ndarray) -> list[Plot]:
    """The model, its scatterers with their dips, and the residuals."""
    return [*model_plots(model, points, dips), _residuals(misses)]


def _residuals(misses: np.ndarray) -> Plot:
    """Histograms of picked less predicted ``[n, 3]``, for time and both slopes."""
    figure = canvas(3)
    classes = (("Two-way time", "ms", 1e3), ("Source slope", "µs/m", 1e6), ("Receiver slope", "µs/m", 1e6))
    for axes, values, (name, unit, factor) in zip(figure.subplots(1, 3), misses.T, classes, strict=True):
        draw_histogram(axes, factor * values, f"Picked − predicted ({unit})")
        axes.set_title(name)
    caption = "Each scatterer absorbs two of its three residuals, mostly that of time. The end bins hold all beyond."
    return plot("residuals", "Residuals by class", caption, figure)
