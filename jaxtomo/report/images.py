"""Figures of migrated images and their gathers."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxtomo.imaging.tracking import balanced
from jaxtomo.model.grid import Grid
from jaxtomo.report.models import section_height
from jaxtomo.report.page import Plot, canvas, plot

GATHERS = 11


def _balanced(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Balanced over depth, and the value at which to clip."""
    values = balanced(values)
    return values, float(np.quantile(abs(values), 0.995)) or 1.0


def draw_image(axes: Axes, image: np.ndarray, grid: Grid) -> None:
    """An image in grey."""
    values, clip = _balanced(image)
    axes.imshow(values, "Greys", vmin=-clip, vmax=clip, aspect="auto", extent=(*grid.x[[0, -1]], *grid.z[[-1, 0]]))
    axes.set(xlabel="x (m)", ylabel="Depth (m)")
    axes.ticklabel_format(useOffset=False, style="plain")


def lit_columns(gathers: np.ndarray, count: int) -> np.ndarray:
    """Some columns, evenly spread over the part of the line that is lit."""
    live = np.flatnonzero((energy := abs(gathers[0]).sum(axis=0)) >= 0.2 * np.median(energy))
    return np.unique(live[np.linspace(0, len(live) - 1, count + 2)[1:-1].astype(int)])


def draw_gathers(axes: Axes, gathers: np.ndarray, grid: Grid, columns: np.ndarray) -> None:
    """Some of the gathers ``[offset, z, x]`` side by side, each with offset growing to the right."""
    values, clip = _balanced(gathers[:, :, columns].transpose(1, 2, 0).reshape(grid.shape[0], -1))
    extent = (0, len(columns), grid.z[-1], grid.z[0])
    axes.imshow(values, "Greys", vmin=-clip, vmax=clip, aspect="auto", extent=extent, interpolation="none")
    axes.vlines(np.arange(1, len(columns)), *grid.z[[0, -1]], color="C0", linewidth=0.8)
    axes.set_xticks(np.arange(len(columns)) + 0.5, [f"{x:.0f}" for x in grid.x[columns]])
    axes.set(xlabel="x of the gather (m)", ylabel="Depth (m)")


def image_plot(image: np.ndarray, grid: Grid) -> Plot:
    """The stack of all offsets."""
    figure = canvas(section_height(grid))
    draw_image(figure.subplots(), image, grid)
    return plot("image", "Depth image", "Shown with a gain that evens out amplitude over depth.", figure)


def gathers_plot(gathers: np.ndarray, grid: Grid, offsets: Sequence[float]) -> Plot:
    """Common-image gathers."""
    figure = canvas(4.5)
    draw_gathers(figure.subplots(), gathers, grid, lit_columns(gathers, GATHERS))
    caption = (
        f"In each gather offset grows from {offsets[0]:.0f} to {offsets[-1]:.0f} m. Events are flat where the model "
        "is right; they curve up where it is too slow, and down where it is too fast."
    )
    return plot("gathers", "Common-image gathers", caption, figure)
