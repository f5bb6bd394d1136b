"""Planes through a 3-D model, and the picture of a field on one."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from jaxtomo.errors import InputError
from jaxtomo.model.anisotropy import speed
from jaxtomo.model.grid import EDGE, Grid
from jaxtomo.model.medium import Model, values_at

# A picture has this many pixels to a cell, within these limits along each side.
PIXELS_PER_CELL, PIXELS = 2, (100, 300)
# Cuts whose height over width is within these limits are drawn to scale.
FLATTEST, TALLEST = 0.24, 4.0


class Cut(NamedTuple):
    """A rectangle in space. Its point at the plotted coordinates (u, v) is ``origin + u * right + v * up``."""

    title: str
    origin: np.ndarray
    right: np.ndarray
    up: np.ndarray
    #: The values of u at its left and right, and of v at its bottom and top.
    extent: tuple[float, float, float, float]
    labels: tuple[str, str]

    @property
    def is_level(self) -> bool:
        return not self.up[0]

    @property
    def slope(self) -> float:
        """Its height over its width."""
        left, right, bottom, top = self.extent
        return abs((top - bottom) / (right - left))

    def project(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coordinates u and v of points ``[..., 3]``, and their distance from the plane."""
        offsets = points - self.origin
        return offsets @ self.right, offsets @ self.up, abs(offsets @ np.cross(self.right, self.up))

    def pixels(self, grid: Grid) -> np.ndarray:
        """The centres ``[row, column, 3]`` of the pixels of its picture, from the top left."""
        left, right, bottom, top = self.extent
        steps = []
        for first, last, way in ((top, bottom, self.up), (left, right, self.right)):
            cell = grid.spacing[0] if way[0] else min(grid.spacing[1:])
            count = int(np.clip(PIXELS_PER_CELL * abs(last - first) / cell, *PIXELS))
            steps.append((first + (last - first) * (np.arange(count) + 0.5) / count)[:, None] * way)
        return self.origin + steps[0][:, None] + steps[1]


def vertical_sign(model: Model) -> int:
    """1 to draw z as depth, -1 to draw it as elevation."""
    return 1 if model.surface is None and model.grid.z[0] >= 0 else -1


def cut_at(model: Model, name: str, position: float) -> Cut:
    """The plane on which the grid's coordinate ``z``, ``y`` or ``x`` has this value."""
    grid, axis = model.grid, model.grid.names.index(name)
    index = (position - grid.origin[axis]) / grid.spacing[axis]
    if not -EDGE <= index <= grid.shape[axis] - 1 + EDGE:
        low, high = grid.axes[axis][[0, -1]]
        hint = " (z points down: z = -elevation)" * (name == "z")
        raise InputError(f"{name} = {position:.10g} is outside the grid's {low:.10g} to {high:.10g} m{hint}")
    value = round(position, 2 - int(np.floor(np.log10(grid.spacing[axis])))) + 0.0
    if name == "z":
        title = f"Depth {value:.10g} m" if vertical_sign(model) > 0 else f"Elevation {0.0 - value:.10g} m"
        (_, south, west), (_, north, east) = outline(grid).min(axis=0), outline(grid).max(axis=0)
        axes = np.eye(3)
        return Cut(title, position * axes[0], axes[2], axes[1], (west, east, south, north), ("x (m)", "y (m)"))
    along, ends = 3 - axis, np.zeros((2, 3))
    ends[:, axis], ends[1, along] = index, grid.shape[along] - 1
    whose = " of the turned grid" * bool(grid.rotation)
    return _section(model, grid.place(ends), f"{name} = {value:.10g} m", grid.names[along] + whose, grid.origin[along])


def cut_between(model: Model, ends: Any) -> Cut:
    """The vertical section between two points ``(y, x)`` on the map."""
    ends = np.asarray(ends, np.float64)
    if ends.shape != (2, 2) or not np.isfinite(ends).all() or (ends[0] == ends[1]).all():
        raise InputError(f"between must be two different points (y, x), got {ends.tolist()}")
    title = "From x = {1:.10g}, y = {0:.10g} to x = {3:.10g}, y = {2:.10g} m".format(*ends.ravel())
    cut = _section(model, np.c_[[0, 0], ends], title, "Distance", 0.0)
    if not model.grid.holds(model.grid.locate(cut.pixels(model.grid))).any():
        raise InputError(f"between: the line from {ends[0].tolist()} to {ends[1].tolist()}, as (y, x), misses the grid")
    return cut


def _section(model: Model, ends: np.ndarray, title: str, name: str, first: float) -> Cut:
    """Between the map positions of two points. Its horizontal coordinate starts at ``first``."""
    (start, end), sign = ends * (0, 1, 1), vertical_sign(model)
    length = float(np.linalg.norm(end - start))
    right, extent = (end - start) / length, (first, first + length, sign * model.grid.z[-1], sign * model.grid.z[0])
    labels = f"{name} (m)", "Depth (m)" if sign > 0 else "Elevation (m)"
    return Cut(title, start - first * right, right, np.array([sign, 0.0, 0.0]), extent, labels)


def outline(grid: Grid) -> np.ndarray:
    """The corners of a grid's top, in order around it and back to the first."""
    return grid.place(np.array([(0, 0, 0), (0, 0, 1), (0, 1, 1), (0, 1, 0), (0, 0, 0)]) * (np.array(grid.shape) - 1))


def most_telling(weights: np.ndarray, axis: int) -> int:
    """The middle one of the planes along an axis that hold nearly the most weight."""
    sums = np.nansum(np.moveaxis(weights, axis, 0), axis=(1, 2))
    best = np.flatnonzero(sums >= 0.9 * sums.max())
    return int(best[len(best) // 2])


def sampled(model: Model, cut: Cut, alpha: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The model's values at the cut's pixels, NaN in the air and off the grid; and their opacity."""
    points = cut.pixels(model.grid)
    index = model.grid.locate(points)
    inside = model.grid.holds(index) & (points[..., 0] >= model.ground_at(points) - EDGE * model.grid.spacing[0])
    values = np.where(inside, values_at(speed(model.medium), index), np.nan)
    return values, np.ones(values.shape) if alpha is None else values_at(alpha, index).clip(0, 1)


def draw_cut(axes: Axes, model: Model, cut: Cut, label: str, limits: Any, colours: str, alpha: Any = None) -> None:
    """A field on a cut, with a colour bar."""
    values, opacity = sampled(model, cut, alpha)
    shape: Any = "equal" if cut.is_level or FLATTEST < cut.slope < TALLEST else "auto"
    image = axes.imshow(values, colours, aspect=shape, extent=cut.extent, vmin=limits[0], vmax=limits[1])
    if alpha is not None:
        axes.imshow(np.dstack([np.ones((*values.shape, 3)), 1 - opacity]), aspect=shape, extent=cut.extent)
    axes.set(xlim=cut.extent[:2], ylim=cut.extent[2:], xlabel=cut.labels[0], ylabel=cut.labels[1], title=cut.title)
    label_map(axes)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.035, 1)), label=label)


def label_map(axes: Axes) -> None:
    """Whole coordinates, and few enough that those of a map do not run into each other."""
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.apply_aspect()
    inches, digits = axes.bbox.width / axes.figure.dpi, len(f"{max(map(abs, axes.get_xlim())):.0f}")
    axes.locator_params(axis="x", nbins=int(np.clip(inches / (0.1 * digits + 0.25), 1, 8)), min_n_ticks=1)
