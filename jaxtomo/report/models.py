"""Figures of velocity models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from jaxtomo.model.anisotropy import speed
from jaxtomo.model.bases import Basis, smoother
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model
from jaxtomo.report.page import Plot, canvas, plot

COLOURS = "turbo"
FADED = 0.15
# More sensors than this are drawn as dots.
MOST_SENSORS = 400
# Sections whose depth over length is within these limits are drawn to scale.
SHALLOWEST, DEEPEST = 0.24, 4.0


def section_height(grid: Grid) -> float:
    """Inches for one section: true to scale, within reason."""
    return float(np.clip(8.2 * grid.extent[0] / grid.extent[1], 2.0, 6.5)) + 0.8


def draw_section(
    axes: Axes,
    model: Model,
    label: str = "Velocity (m/s)",
    limits: Any = None,
    colours: str = COLOURS,
    alpha: Any = None,
) -> None:
    """A field under its ground, with a colour bar. The vertical axis is elevation where there is topography."""
    grid, sign = model.grid, vertical_sign(model)
    (dz, dx), z, x = grid.spacing, grid.z, grid.x
    low, high = (np.nanmin(model.masked()), np.nanmax(model.masked())) if limits is None else limits
    extent = (x[0] - dx / 2, x[-1] + dx / 2, sign * (z[-1] + dz / 2), sign * (z[0] - dz / 2))
    shape: Any = "equal" if SHALLOWEST < grid.extent[0] / grid.extent[1] < DEEPEST else "auto"
    image = axes.imshow(speed(model.medium), colours, None, aspect=shape, interpolation="bilinear", extent=extent)
    image.set_clim(low, high)
    if alpha is not None:
        veil = np.concatenate([np.ones((*grid.shape, 3)), 1 - alpha[..., None]], axis=-1)
        axes.imshow(veil, aspect=shape, interpolation="bilinear", extent=extent)
    if model.surface is not None:
        outline = [(x[0], sign * z[-1]), *zip(x, sign * model.surface, strict=True), (x[-1], sign * z[-1])]
        image.set_clip_path(Polygon(outline, transform=axes.transData))
        axes.plot(x, sign * model.surface, color="black", linewidth=0.8)
    axes.set(xlim=(x[0], x[-1]), ylim=(sign * z[-1], sign * (z[0] - 0.04 * grid.extent[0])))
    axes.set(xlabel="x (m)", ylabel="Depth (m)" if sign > 0 else "Elevation (m)")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.figure.colorbar(image, cax=axes.inset_axes((1.015, 0, 0.02, 1)), label=label)


def vertical_sign(model: Model) -> int:
    """1 to draw z as depth, -1 to draw it as elevation."""
    return 1 if model.surface is None and model.grid.z[0] >= 0 else -1


def opacity(grid: Grid, coverage: np.ndarray) -> np.ndarray:
    """Opaque where rays pass within a few cells, fading to ``FADED`` where none does."""
    gaussians = smoother(grid, tuple(1.5 * step for step in grid.spacing)).matrices
    means = [matrix / matrix.sum(1, keepdims=True) for matrix in gaussians]
    smooth = Basis.of(means).expand(Basis.of(matrix.T for matrix in means).expand(coverage))
    return FADED + (1 - FADED) * np.clip(smooth / (0.5 * min(grid.spacing)), 0, 1)


def draw_model(axes: Axes, model: Model, arrays: Mapping[str, np.ndarray], sensors: tuple[np.ndarray, ...]) -> None:
    """The velocity and any sources and receivers, faded by the ``coverage`` or ``valid`` among a run's arrays."""
    alpha = np.where(arrays.get("valid", np.ones(model.grid.shape)), 1, FADED)
    alpha = opacity(model.grid, arrays["coverage"]) if "coverage" in arrays else alpha
    seen = model.masked()[alpha >= min(0.9, alpha.max())]
    draw_section(axes, model, limits=np.nanpercentile(seen, (0.5, 99.5)), alpha=alpha)
    for points, name, marker, size in zip(sensors, ("Sources", "Receivers"), "*v", (8, 3), strict=False):
        z, x = np.unique(points, axis=0).T
        size = size if len(z) <= MOST_SENSORS else 1
        axes.plot(x, vertical_sign(model) * z, marker, color="black", markersize=size, label=name, clip_on=False)
    if sensors:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)


def model_plot(model: Model, coverage: np.ndarray, sensors: tuple[np.ndarray, np.ndarray]) -> Plot:
    """The model with its sources and receivers, faded where no ray passes."""
    figure = canvas(section_height(model.grid) + 0.3)
    draw_model(figure.subplots(), model, {"coverage": coverage}, sensors)
    return plot("model", "Velocity model", "Faded where no ray passes: there the picks say nothing.", figure)


def plain_plot(model: Model) -> Plot:
    """The velocity alone."""
    figure = canvas(section_height(model.grid))
    draw_section(figure.subplots(), model)
    return plot("model", "Velocity model", "", figure)


def truth_plot(truth: Model, model: Model, start: Model) -> Plot:
    """The true model of a synthetic run, and logs through it, the start and the result."""
    height = section_height(truth.grid)
    figure = canvas(height + 3.2)
    parts = figure.add_gridspec(2, height_ratios=(height, 3.2))
    upper, lower = figure.add_subfigure(parts[0]), figure.add_subfigure(parts[1])
    section, grid = upper.subplots(), model.grid
    draw_section(section, truth, "True velocity (m/s)")
    sign, logs = vertical_sign(truth), lower.subplots(1, 3, sharey=True, sharex=True)
    curves = (model._replace(medium=truth.on(grid)), "True", "black"), (start, "Start", "grey"), (model, "Result", "C3")
    for axes, column in zip(logs, (np.array([0.3, 0.5, 0.7]) * (grid.shape[1] - 1)).astype(int), strict=True):
        for curve, name, colour in curves:
            values = np.where(grid.z <= truth.grid.z[-1], curve.masked()[:, column], np.nan)
            axes.plot(values, sign * grid.z, color=colour, label=name)
        section.axvline(grid.x[column], color="white", linestyle=":")
        axes.set(title=f"x = {grid.x[column]:.0f} m", xlabel="Velocity (m/s)")
    logs[0].set(ylabel=section.get_ylabel(), ylim=section.get_ylim())
    logs[0].legend(frameon=False)
    return plot("truth", "Against the true model", "The inversion saw only the picks, never this model.", figure)
