"""Figures of time-to-depth conversion."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model
from jaxtomo.report.models import FADED, draw_section, section_height
from jaxtomo.report.page import Plot, canvas, plot

RAYS = 25


def _panels(grid: Grid, count: int) -> tuple[Figure, np.ndarray]:
    """One above another, or side by side if the section is deeper than it is long."""
    tall = grid.extent[0] > grid.extent[1]
    figure = canvas(5 if tall else count * min(section_height(grid), 4))
    return figure, figure.subplots(*((1, count) if tall else (count, 1)), sharey=tall)


def _name(axes: Axes, title: str) -> None:
    axes.set_title(title)
    if axes.get_subplotspec().get_gridspec().ncols > 1:  # type: ignore[union-attr]
        axes.set_aspect("auto")
        axes.label_outer()


def models(result: Model, dix: Model, valid: np.ndarray, x0: np.ndarray) -> Plot:
    """The result with its image rays, vertical Dix conversion, and their difference."""
    grid, alpha = result.grid, np.where(valid, 1, FADED)
    (figure, panels), limits = _panels(grid, 3), np.percentile(result.medium[valid], (0.1, 99.9))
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
        _name(axes, title)
    return plot("model", "Interval velocity in depth", "Faded where image rays cross or leave the data.", figure)


def costs(grid: Grid, before: np.ndarray, after: np.ndarray) -> Plot:
    """The residual of the spreading equation in the Dix model and in the result, on one scale."""
    (figure, panels), largest = _panels(grid, 2), max(float(np.nanquantile(abs(before), 0.99)), 1e-3)
    for axes, field, title in zip(panels, (before, after), ("Vertical Dix conversion", "Result"), strict=True):
        draw_section(axes, Model(field, grid), "|∇x0|² − (Dix / v)² (no unit)", (-largest, largest), "RdBu_r")
        _name(axes, title)
    caption = "Zero where the spreading of the model's image rays explains the Dix velocity."
    return plot("cost", "The cost before and after", caption, figure)
