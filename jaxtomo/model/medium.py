"""A velocity model with its grid and ground."""

from typing import Any, NamedTuple

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.model.anisotropy import each, speed
from jaxtomo.model.grid import Grid
from jaxtomo.model.surface import below_ground, per_row


class Model(NamedTuple):
    """The first three arguments that a solver needs: ``traveltimes(medium, grid, ..., surface=surface)``."""

    #: Velocity in m/s, ``[z, x]`` or ``[z, y, x]``, or a ``TTI``. Finite everywhere: the air repeats the ground.
    medium: Any
    grid: Grid
    #: The depth z of the ground at each column, or None where the grid holds no air.
    surface: np.ndarray | None = None

    def masked(self) -> np.ndarray:
        """The velocity, with NaN above the ground."""
        return np.where(below_ground(self.grid, self.surface), speed(self.medium), np.nan)

    def depth(self) -> np.ndarray:
        """How far each node is under the ground; zero in the air."""
        top = self.grid.z[0] if self.surface is None else self.surface
        return np.broadcast_to(np.maximum(per_row(self.grid.z, self.grid.ndim) - top, 0), self.grid.shape)

    def holds(self, grid: Grid) -> np.ndarray:
        """Which nodes of another grid lie within this model's."""
        return self.grid.holds(self.grid.locate(grid.nodes()))

    def on(self, grid: Grid) -> Any:
        """The medium interpolated linearly to another grid; the edges extend outwards."""
        if grid.ndim != self.grid.ndim:
            raise InputError(f"a {self.grid.ndim}-D model cannot be interpolated to a {grid.ndim}-D grid")
        if self.grid.rotation or grid.rotation:
            return each(lambda field: values_at(field, self.grid.locate(grid.nodes())), self.medium)
        return each(lambda field: resample(field, self.grid.axes, grid.axes), self.medium)

    def ground_at(self, points: np.ndarray) -> np.ndarray:
        """The z of the ground above or under points ``[..., ndim]``."""
        if self.surface is None:
            return np.full(points.shape[:-1], self.grid.z[0])
        return values_at(self.surface, self.grid.locate(points)[..., 1:])


def values_at(field: np.ndarray, index: np.ndarray) -> np.ndarray:
    """A field at fractional indices ``[..., ndim]``, in NumPy and float64. Its edges extend outwards."""
    from scipy.ndimage import map_coordinates

    return map_coordinates(np.asarray(field, np.float64), np.moveaxis(index, -1, 0), order=1, mode="nearest")


def resample(field: np.ndarray, old: tuple[np.ndarray, ...], new: tuple[np.ndarray, ...]) -> np.ndarray:
    """A field moved from one set of rising axes to another by linear interpolation."""
    for axis, (source, target) in enumerate(zip(old, new, strict=True)):
        index = np.interp(target, source, np.arange(len(source)))
        low = np.minimum(index.astype(int), max(len(source) - 2, 0))
        share = np.expand_dims(index - low, [k for k in range(field.ndim) if k != axis])
        field = (1 - share) * field.take(low, axis) + share * field.take(low + 1, axis, mode="clip")
    return field


def fill_air(field: np.ndarray) -> np.ndarray:
    """NaN at the top of each column replaced by the first value beneath."""
    first = np.isfinite(field).argmax(axis=0, keepdims=True)
    return np.where(per_row(np.arange(len(field)), field.ndim) < first, np.take_along_axis(field, first, 0), field)
