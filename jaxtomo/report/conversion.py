"""Figures of time-to-depth conversion."""

import numpy as np

from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model
from jaxtomo.report.models import FADED, draw_section, section_height
from jaxtomo.report.page import Plot, canvas, plot

RAYS = 25


def models(result: Model, dix: Model, valid: np.ndarray, x0: np.ndarray) -> Plot:
    """The result with its image rays, vertical Dix conversion, and their difference."""
    grid, alpha = result.grid, np.where(valid, 1, FADED)
    figure = canvas(3 * min(section_height(grid), 4))
    panels, limits = figure.subplots(3), np.percentile(result.medium[valid], (0.1, 99.9))
    change = 100 * (result.medium / dix.medium - 1)
    largest = max(np.quantile(abs(change[valid]), 0.995), 0.1)
    draw_section(panels[0], result, limits=limits, alpha=alpha)
    draw_section(panels[1], dix, limits=limits, alpha=alpha)
    draw_section(panels[2], Model(change, grid), "Difference (%)", (-largest, largest), "RdBu_r", alpha)
    starts = np.linspace(grid.x[0], grid.x[-1], RAYS + 2)[1:-1]
    panels[0].contour(
        grid.x, grid.z, np.where(valid, x0, np.nan), starts, colors="black", linewidths=0.6, linestyles="solid"
    )
    for axes, title in zip(
        panels, ("Result, with image rays", "Vertical Dix conversion", "Result less Dix"), strict=True
    ):
        axes.set_title(title)
    return plot("model", "Interval velocity in depth", "Faded where image rays cross or leave the data.", figure)


def costs(grid: Grid, before: np.ndarray, after: np.ndarray) -> Plot:
    """The residual of the spreading equation in the Dix model and in the result, on one scale."""
    figure, largest = canvas(2 * min(section_height(grid), 4)), max(float(np.nanquantile(abs(before), 0.99)), 1e-3)
    for axes, field, title in zip(
        figure.subplots(2), (before, after), ("Vertical Dix conversion", "Result"), strict=True
    ):
        draw_section(axes, Model(field, grid), "|∇x0|² − (Dix / v)² (no unit)", (-largest, largest), "RdBu_r")
        axes.set_title(title)
    caption = "Zero where the spreading of the model's image rays explains the Dix velocity."
    return plot("cost", "The cost before and after", caption, figure)
