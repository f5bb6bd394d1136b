"""Figures of 3-D models: three slices that the page lets the reader move, and the map of a survey."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imsave

from jaxtomo.model.medium import Model
from jaxtomo.report.cuts import FLATTEST, Cut, cut_at, draw_cut, label_map, most_telling, outline, sampled
from jaxtomo.report.page import DPI, WIDTH, Plot, Slider, canvas, draw_sensors, plot

MOST_SLICES = 40
# The inches for labels left of and under a slice, and right of and above it.
MARGINS = np.array([[1.05, 0.55], [1.0, 0.15]])
TITLE = 0.25


class Layer(NamedTuple):
    """A field, and how it is coloured."""

    model: Model
    label: str
    limits: Any
    colours: str
    alpha: np.ndarray | None = None

    def draw(self, axes: Axes, cut: Cut) -> None:
        draw_cut(axes, self.model, cut, self.label, self.limits, self.colours, self.alpha)

    def picture(self, cut: Cut) -> bytes:
        """The cut's pixels alone, as a PNG."""
        (values, opacity), (low, high) = sampled(self.model, cut, self.alpha), self.limits
        colours = colormaps[self.colours]((values - low) / (high - low) if high > low else 0.5 + 0 * values)
        shown = (opacity * np.isfinite(values))[..., None]
        imsave(buffer := io.BytesIO(), (1 - shown + shown * colours[..., :3]).clip(0, 1), format="png")
        return buffer.getvalue()


def volume_plot(
    name: str, heading: str, caption: str, layers: Sequence[Layer], weights: np.ndarray, sensors: Sequence[Any] = ()
) -> Plot:
    """A depth slice and two sections of each layer, at first where the ``weights`` of the nodes are greatest."""
    model = layers[0].model
    nodes = [most_telling(weights, axis) for axis in range(3)]
    cuts = [cut_at(model, name, axis[k]) for name, axis, k in zip("zyx", model.grid.axes, nodes, strict=True)]
    # matplotlib's own layout collapses under axes that are to scale and have long map coordinates.
    level, upper, lower = (_height(cut) + TITLE for cut in cuts)
    row = max(level, upper + lower)
    places = (0, (row - level) / 2, level), (WIDTH / 2, row - upper, upper), (WIDTH / 2, row - upper - lower, lower)
    figure = Figure((WIDTH, len(layers) * row), DPI)
    for k, layer in enumerate(layers[::-1]):
        for (left, bottom, height), cut in zip(places, cuts, strict=True):
            layer.draw(axes := _axes_in(figure, (left, k * row + bottom), (WIDTH / 2, height - TITLE)), cut)
            draw_on_cut(axes, model, cut, sensors)
    sliders = [[_slider(layer, axis, node, sensors) for axis, node in enumerate(nodes)] for layer in layers]
    return plot(name, heading, caption, figure)._replace(sliders=sliders)


def _axes_in(figure: Figure, corner: Any, size: Any) -> Axes:
    """Axes that fit a rectangle with their labels. Its lower left corner and its size are in inches."""
    box = np.r_[corner + MARGINS[0], size - MARGINS.sum(axis=0)] / np.tile(figure.get_size_inches(), 2)
    return figure.add_axes(tuple(box))


def _height(cut: Cut, share: float = 0.5) -> float:
    """In inches, with its labels, where it takes this share of the page's width."""
    across, up = MARGINS.sum(axis=0)
    return float(np.clip(cut.slope, FLATTEST + 0.1, 1.4) * (share * WIDTH - across) + up)


def cut_height(cut: Cut) -> float:
    """Inches for a figure of one cut."""
    return min(_height(cut, 1.0), 7.0)


def draw_on_cut(axes: Axes, model: Model, cut: Cut, sensors: Sequence[np.ndarray]) -> None:
    """All sources and receivers as seen from above; or on a section, those within a cell of it."""
    reach = np.inf if cut.is_level else max(model.grid.spacing[1:])
    projected = [np.stack(cut.project(points), axis=-1) for points in sensors]
    draw_sensors(axes, [each[each[:, 2] <= reach, :2] for each in projected], 0.6)


def _slider(layer: Layer, axis: int, first: int, sensors: Sequence[np.ndarray]) -> Slider:
    """matplotlib draws the axes once. Each slice is then only its own few pixels, which the page puts behind them."""
    model, name = layer.model, layer.model.grid.names[axis]
    count = model.grid.shape[axis]
    nodes = np.union1d(np.linspace(0, count - 1, min(count, MOST_SLICES)).round().astype(int), first)
    cuts = [cut_at(model, name, model.grid.axes[axis][k]) for k in nodes]
    size = np.array([WIDTH / 2, _height(cuts[0])])
    figure = Figure(tuple(size), DPI)
    axes = _axes_in(figure, (0, 0), size)
    layer.draw(axes, cuts[0])
    if cuts[0].is_level:
        draw_on_cut(axes, model, cuts[0], sensors)
    axes.set_title("")
    for image in axes.images:
        image.set_visible(False)
    figure.savefig(frame := io.BytesIO(), format="png", transparent=True)
    left, bottom, width, height = (100 * share for share in axes.get_position().bounds)
    return Slider(
        ("Depth slice", "Section along x", "Section along y")[axis],
        frame.getvalue(),
        (left, 100 - bottom - height, width, height),
        [cut.title for cut in cuts],
        [layer.picture(cut) for cut in cuts],
        int(np.searchsorted(nodes, first)),
    )


def survey_plot(model: Model, sources: np.ndarray, receivers: np.ndarray) -> Plot:
    """The sensors on the map, within the outline of the grid and on the heights of the ground."""
    grid, cut = model.grid, cut_at(model, "z", model.grid.z[0])
    figure = canvas(cut_height(cut))
    axes, (_, y, x) = figure.subplots(), np.moveaxis(grid.nodes()[0], -1, 0)
    if model.surface is not None and np.ptp(model.surface) > 1e-3 * grid.spacing[0]:
        heights = axes.contourf(x, y, 0.0 - model.surface, 12, cmap="YlOrBr", alpha=0.6)
        figure.colorbar(heights, cax=axes.inset_axes((1.03, 0, 0.03, 1)), label="Elevation of the ground (m)")
    axes.plot(*outline(grid)[:, :0:-1].T, color="grey", linewidth=0.8)
    draw_sensors(axes, [points[:, :0:-1] for points in (sources, receivers)])
    axes.lines[-1].set_color("C0")  # receivers often stand where shots were fired
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    label_map(axes)
    return plot("survey", "Map of the survey", "The grey line is the edge of the grid.", figure)
