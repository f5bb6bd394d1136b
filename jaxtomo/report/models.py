"""Figures of velocity models."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from jaxtomo.model.anisotropy import speed
from jaxtomo.model.bases import Basis, smoother
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model
from jaxtomo.report.cuts import FLATTEST, TALLEST, Cut, cut_at, draw_cut, most_telling, vertical_sign
from jaxtomo.report.page import Plot, canvas, draw_sensors, plot
from jaxtomo.report.volumes import Layer, draw_on_cut, volume_plot

COLOURS = "turbo"
FADED = 0.15
VELOCITY, UNSEEN = "Velocity (m/s)", "Faded where no ray passes: there the picks say nothing."


def section_height(grid: Grid) -> float:
    """Inches for one section: true to scale, within reason."""
    return float(np.clip(8.2 * grid.extent[0] / grid.extent[-1], 2.0, 6.5)) + 0.8


def draw_section(
    axes: Axes,
    model: Model,
    label: str = VELOCITY,
    limits: Any = None,
    colours: str = COLOURS,
    alpha: Any = None,
) -> None:
    """A field under its ground, with a colour bar. The vertical axis is elevation where there is topography.

    Of a volume it is the middle section along x.
    """
    grid, sign = model.grid, vertical_sign(model)
    low, high = _range(model) if limits is None else limits
    if grid.ndim == 3:
        draw_cut(axes, model, cut_at(model, "y", grid.y[len(grid.y) // 2]), label, (low, high), colours, alpha)
        return
    (dz, dx), z, x = grid.spacing, grid.z, grid.x
    extent = (x[0] - dx / 2, x[-1] + dx / 2, sign * (z[-1] + dz / 2), sign * (z[0] - dz / 2))
    shape: Any = "equal" if FLATTEST < grid.extent[0] / grid.extent[1] < TALLEST else "auto"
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


def _range(model: Model) -> tuple[float, float]:
    return np.nanmin(model.masked()), np.nanmax(model.masked())


def opacity(grid: Grid, coverage: np.ndarray) -> np.ndarray:
    """Opaque where rays pass within a few cells, fading to ``FADED`` where none does."""
    gaussians = smoother(grid, tuple((1.5 if grid.ndim == 2 else 1.0) * step for step in grid.spacing)).matrices
    means = [matrix / matrix.sum(1, keepdims=True) for matrix in gaussians]
    # A volume has thousands of rays in some cells, which the smoothing would spread far under the deepest.
    coverage = coverage if grid.ndim == 2 else coverage.clip(0, 2 * min(grid.spacing))
    smooth = Basis.of(means).expand(Basis.of(matrix.T for matrix in means).expand(coverage))
    enough = 0.5 * min(grid.spacing)
    return FADED + (1 - FADED) * np.clip(smooth / enough, 0, 1)


def faded(model: Model, arrays: Mapping[str, np.ndarray]) -> Layer:
    """The velocity, faded by the ``coverage`` or ``valid`` among a run's arrays, in colours that suit the rest."""
    alpha = np.where(arrays.get("valid", np.ones(model.grid.shape)), 1, FADED)
    alpha = opacity(model.grid, arrays["coverage"]) if "coverage" in arrays else alpha
    seen = model.masked()[alpha >= min(0.9, alpha.max())]
    return Layer(model, VELOCITY, np.nanpercentile(seen, (0.5, 99.5)), COLOURS, alpha)


def best_section(model: Model, arrays: Mapping[str, np.ndarray]) -> Cut:
    """That along x of a volume in which the rays see most."""
    seen = opacity(model.grid, arrays["coverage"]) - FADED if "coverage" in arrays else np.ones(model.grid.shape)
    return cut_at(model, "y", model.grid.y[most_telling(seen, 1)])


def draw_model(
    axes: Axes, model: Model, arrays: Mapping[str, np.ndarray], sensors: tuple[np.ndarray, ...], cut: Cut | None = None
) -> None:
    """The ``faded`` velocity and any sources and receivers. A volume needs a ``cut``."""
    if cut is not None:
        faded(model, arrays).draw(axes, cut)
        draw_on_cut(axes, model, cut, sensors)
        return
    draw_section(axes, *faded(model, arrays))
    for z, std in zip(arrays.get("refractors", ()), arrays.get("refractors_std", ()), strict=True):
        for shift, style, width in ((0, "-", 1.4), (-std, ":", 0.8), (std, ":", 0.8)):
            axes.plot(model.grid.x, vertical_sign(model) * (z + shift), style, color="black", linewidth=width)
    draw_sensors(axes, [points[:, ::-1] * (1, vertical_sign(model)) for points in sensors])
    if sensors:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)


def model_plot(model: Model, arrays: Mapping[str, np.ndarray], sensors: tuple[np.ndarray, np.ndarray]) -> Plot:
    """The model with its sources, receivers and any refractors, faded where no ray passes."""
    if model.grid.ndim == 3:
        layer, seen = faded(model, arrays), opacity(model.grid, arrays["coverage"]) - FADED
        return volume_plot("model", "Velocity model", UNSEEN, [layer], seen, sensors)
    figure = canvas(section_height(model.grid) + 0.3)
    draw_model(figure.subplots(), model, arrays, sensors)
    caption = UNSEEN + " Dots lie one standard deviation from each refractor." * ("refractors" in arrays)
    return plot("model", "Velocity model", caption, figure)


def fields_plot(name: str, heading: str, caption: str, layers: Sequence[Layer]) -> Plot:
    """Fields on one grid, one under another. Volumes are cut where the last field is strongest."""
    grid = layers[0].model.grid
    if grid.ndim == 3:
        least, most = layers[-1].limits
        weights = abs(layers[-1].model.masked().clip(least, most) - (0 if least == -most else least))
        return volume_plot(name, heading, caption, layers, weights)
    figure = canvas(len(layers) * section_height(grid))
    for axes, layer in zip(figure.subplots(len(layers), squeeze=False)[:, 0], layers, strict=True):
        draw_section(axes, *layer)
    return plot(name, heading, caption, figure)


def plain_plot(model: Model) -> Plot:
    """The velocity alone."""
    return fields_plot("model", "Velocity model", "", [Layer(model, VELOCITY, _range(model), COLOURS)])


def truth_plot(truth: Model, model: Model, start: Model) -> Plot:
    """The true model of a synthetic run, and logs through it, the start and the result."""
    heading, caption = "Against the true model", "The inversion saw only the picks, never this model."
    if model.grid.ndim == 3:
        true = Layer(model._replace(medium=truth.on(model.grid)), "True velocity (m/s)", _range(truth), COLOURS)
        layers = [true, true._replace(model=model, label=VELOCITY)]
        return volume_plot("truth", heading, caption, layers, abs(true.model.masked() - start.masked()))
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
    return plot("truth", heading, caption, figure)
