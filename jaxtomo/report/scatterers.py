"""Figures of a model with the scatterers that were located in it."""

import numpy as np
from matplotlib.collections import LineCollection

from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model
from jaxtomo.report.images import draw_image
from jaxtomo.report.models import FADED, draw_section, section_height, vertical_sign
from jaxtomo.report.page import Plot, canvas, plot

MOST_BARS = 8000
STRETCHES = 16


def _opacity(grid: Grid, points: np.ndarray) -> np.ndarray:
    """Fades out under the deepest point of each stretch of the line."""
    stretch = ((points[:, 1] - grid.x[0]) * (STRETCHES / grid.extent[1])).astype(int)
    found = np.unique(stretch)
    middles = grid.x[0] + (found + 0.5) * grid.extent[1] / STRETCHES
    floor = np.interp(grid.x, middles, [points[stretch == k, 0].max() for k in found])
    return np.clip(1 - (grid.z[:, None] - floor) / (0.06 * grid.extent[0]), FADED, 1)


def _bars(grid: Grid, points: np.ndarray, dips: np.ndarray, most: int) -> np.ndarray:
    """``[bar, end, (x, z)]``."""
    some = slice(None, None, 1 + len(points) // most)
    half = 0.005 * grid.extent[1] * np.stack([np.cos(dips[some]), np.sin(dips[some])], axis=-1)
    return points[some, None, ::-1] + half[:, None] * [[-1], [1]]


def on_image_plot(image: np.ndarray, grid: Grid, points: np.ndarray, dips: np.ndarray) -> Plot:
    """A depth image with some of the scatterers, few enough to leave it visible."""
    figure = canvas(section_height(grid))
    draw_image(axes := figure.subplots(), image, grid)
    bars = _bars(grid, points, dips, MOST_BARS // 4)
    axes.add_collection(LineCollection(list(bars), colors="#e31a1c", linewidths=0.6), autolim=False)
    caption = "Each bar is one pick, placed and tilted by the model. It should lie along a reflector of the image."
    return plot("scatterers-on-image", "Scatterers on the image", caption, figure)


def model_plots(model: Model, points: np.ndarray, dips: np.ndarray) -> list[Plot]:
    """The model alone, and with each scatterer as a bar along its dip."""
    lit, alpha = model.grid.z <= np.quantile(points[:, 0], 0.99) + model.grid.spacing[0], _opacity(model.grid, points)
    limits = np.nanpercentile(model.masked()[lit], (0.2, 99.8))
    plain, barred = (canvas(section_height(model.grid)) for _ in range(2))
    draw_section(plain.subplots(), model, limits=limits, alpha=alpha)
    draw_section(axes := barred.subplots(), model, limits=limits, alpha=alpha)
    bars = _bars(model.grid, points, dips, MOST_BARS) * [1, vertical_sign(model)]
    axes.add_collection(LineCollection(list(bars), colors="black", linewidths=0.45), autolim=False)
    caption = "Bars that line up are reflectors. Velocity is constrained above and among them, not below or beside."
    return [
        plot("model", "Velocity model", "Faded under the deepest scatterers, where no ray passes.", plain),
        plot("scatterers", "Scatterers and their dips", caption, barred),
    ]
