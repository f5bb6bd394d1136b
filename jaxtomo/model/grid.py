"""The regular grid that every field lives on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxtomo.errors import InputError

# Points this close to an edge, in cells, count as on it: rounding must not push a sensor outside.
EDGE = 1e-3
Lengths = Sequence[float] | np.ndarray


@jax.tree_util.register_static
@dataclass(frozen=True, init=False)
class Grid:
    """Nodes at ``origin + index * spacing``, in metres, depth first: ``(z, x)`` or ``(z, y, x)`` with z down.

    A single ``spacing`` or ``origin`` holds for every axis. A grid is static under ``jax.jit``.

    A 3-D grid may be turned about its first column by ``rotation`` degrees, from the map's x towards its y. Points
    are still given on the map, and ``nodes`` lie on it; ``y`` and ``x`` are then where they were before the turn.

    >>> Grid((3, 5), spacing=(10, 20), origin=(0, 100)).x
    array([100., 120., 140., 160., 180.])
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    rotation: float

    def __init__(
        self, shape: Sequence[int], spacing: float | Lengths, origin: float | Lengths = 0.0, rotation: float = 0.0
    ) -> None:
        if np.ndim(shape) != 1 or len(shape) == 0 or any(n != int(n) or n < 2 for n in shape):
            raise InputError(f"shape must give at least 2 nodes for each axis, got {shape}")
        object.__setattr__(self, "shape", tuple(int(n) for n in shape))
        object.__setattr__(self, "spacing", _per_axis("spacing", spacing, len(shape)))
        object.__setattr__(self, "origin", _per_axis("origin", origin, len(shape)))
        if min(self.spacing) <= 0:
            raise InputError(f"spacing must be positive, got {spacing}")
        if not math.isfinite(rotation) or rotation and len(shape) != 3:
            raise InputError(f"rotation must be finite, and needs a grid with the axes (z, y, x), got {rotation}")
        object.__setattr__(self, "rotation", float(rotation))

    def __repr__(self) -> str:
        turn = f", rotation={self.rotation}" if self.rotation else ""
        return f"Grid(shape={self.shape}, spacing={self.spacing}, origin={self.origin}{turn})"

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each axis."""
        return axis_names(self.ndim)

    @property
    def axes(self) -> tuple[np.ndarray, ...]:
        """The coordinates along each axis."""
        return tuple(o + d * np.arange(n) for n, d, o in zip(self.shape, self.spacing, self.origin, strict=True))

    @property
    def z(self) -> np.ndarray:
        """The depth of each row."""
        return self.axes[0]

    @property
    def y(self) -> np.ndarray:
        """The positions along the middle axis of a 3-D grid."""
        if self.ndim != 3:
            raise AttributeError(f"only a grid with the axes (z, y, x) has a y, and this one has shape {self.shape}")
        return self.axes[1]

    @property
    def x(self) -> np.ndarray:
        """The position of each column."""
        return self.axes[-1]

    @property
    def extent(self) -> tuple[float, ...]:
        """The length of each axis."""
        return tuple((n - 1) * d for n, d in zip(self.shape, self.spacing, strict=True))

    def per_axis(self, lengths: Lengths) -> tuple[float, ...]:
        """``lengths_along`` the axes of this grid."""
        return lengths_along(self.ndim, lengths)

    def nodes(self) -> np.ndarray:
        """The coordinates of every node, ``[*shape, ndim]``."""
        return self.place(np.moveaxis(np.indices(self.shape), 0, -1))

    def place(self, index: Any) -> np.ndarray:
        """The points at fractional indices ``[..., ndim]``: the inverse of ``locate``, in float64."""
        return self.origin + turned(np.asarray(index, np.float64) * self.spacing, self.rotation)

    def locate(self, points: Any) -> Any:
        """The fractional indices of points ``[..., ndim]``.

        Points that are not traced are converted in float64, so that map coordinates survive float32.
        """
        if isinstance(points, jax.core.Tracer):
            offsets: Any = points - np.asarray(self.origin, points.dtype)
        else:
            offsets = np.asarray(points, np.float64) - self.origin
        return turned(offsets, -self.rotation) / np.asarray(self.spacing, offsets.dtype)

    def holds(self, index: Any) -> Any:
        """Whether each fractional index ``[..., ndim]`` lies on the grid."""
        return ((index >= -EDGE) & (index <= np.asarray(self.shape) - 1 + EDGE)).all(-1)


def turned(vectors: Any, degrees: float) -> Any:
    """Vectors ``(z, y, x)`` turned about the vertical, from x towards y."""
    if not degrees:
        return vectors
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    # Not a product of matrices, which a GPU would round to three digits.
    return (vectors[..., None] * np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]], vectors.dtype)).sum(-2)


def lengths_along(ndim: int, lengths: Lengths) -> tuple[float, ...]:
    """One length for each of so many axes. In 3-D, a pair is the vertical length and that of both y and x."""
    if len(lengths) not in (2, ndim):
        raise InputError(f"{list(lengths)} has {len(lengths)} lengths, but the grid has {ndim} axes")
    return (lengths[0], *[lengths[1]] * (ndim - 1)) if len(lengths) == 2 else tuple(lengths)


def axis_names(ndim: int) -> tuple[str, ...]:
    """The names of the axes of a grid that has so many."""
    return ("z", "y", "x") if ndim == 3 else ("z", "x")[:ndim]


def spelled(point: Lengths) -> str:
    """A point as a message gives it.

    >>> spelled([5.0, 0.5, 20.0])
    'z = 5, y = 0.5, x = 20'
    """
    return ", ".join(f"{name} = {value:.9g}" for name, value in zip(axis_names(len(point)), point, strict=True))


def covering(low: Sequence[float], high: Sequence[float], spacing: Sequence[float], rotation: float = 0.0) -> Grid:
    """The smallest grid of a given spacing that starts at ``low`` and reaches ``high``."""
    shape = [max(2, math.ceil((b - a) / d - 1e-6) + 1) for a, b, d in zip(low, high, spacing, strict=True)]
    return Grid(shape, spacing, low, rotation)


def _per_axis(name: str, value: float | Lengths, ndim: int) -> tuple[float, ...]:
    values = np.asarray(value, np.float64)
    if values.shape not in ((), (ndim,)) or not np.isfinite(values).all():
        raise InputError(f"{name} must be one finite number, or one for each of {ndim} axes, got {value}")
    return tuple(np.broadcast_to(values, ndim).tolist())
