"""The ground surface, and the grid that hangs from it.

A surface is the depth z of the ground at each column, ``[x]`` or ``[y, x]``. Solvers work on a copy
of the grid whose columns are slid down until their first node is on the ground. It has no air in it,
and its top row follows slopes exactly, not in steps. Here ``top`` is the surface as a fractional row index.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.model.grid import EDGE, Grid
from jaxtomo.model.sampling import clamp, interpolate


def per_row(values: Any, ndim: int) -> Any:
    """One value for each row, shaped to broadcast against a field with so many axes."""
    return values.reshape(-1, *[1] * (ndim - 1))


def below_ground(grid: Grid, surface: np.ndarray | None) -> np.ndarray:
    """Whether each node is on or under the surface."""
    if surface is None:
        return np.ones(grid.shape, bool)
    return per_row(grid.z, grid.ndim) >= np.asarray(surface) - EDGE * grid.spacing[0]


def hang(field: Array, top: Array) -> Array:
    """A field on the hanging grid. Nodes in the air are never read: the first below stands in."""
    rows = _rows(field, top)
    first = jnp.clip(jnp.ceil(top - EDGE), 0, field.shape[0] - 1)
    highest = jnp.take_along_axis(field, first.astype(jnp.int32)[None], axis=0)
    return _slide(jnp.where(rows < first, highest, field), rows + top)


def unhang(field: Array, top: Array) -> Array:
    """A field of the hanging grid, which may have more axes, back on the regular one; the air repeats the ground."""
    return _slide(field, _rows(field, top) - top)


def hang_points(index: Array, top: Array) -> Array:
    """Fractional indices on the hanging grid; the row is negative for a point in the air."""
    row = index[..., 0] - interpolate(top, index[..., 1:])
    return jnp.concatenate([row[..., None], index[..., 1:]], axis=-1)


def _rows(field: Array, top: Array) -> Array:
    return per_row(jnp.arange(field.shape[0], dtype=top.dtype), top.ndim + 1)


def _slide(field: Array, rows: Array) -> Array:
    rows = clamp(rows, 0, field.shape[0] - 1)
    low = jnp.minimum(jnp.floor(rows), field.shape[0] - 2)
    fraction = (rows - low).reshape(rows.shape + (1,) * (field.ndim - rows.ndim))
    row, column = low.astype(jnp.int32), np.indices(rows.shape[1:], np.int32, sparse=True)
    return (1 - fraction) * field[row, *column] + fraction * field[row + 1, *column]


def through(points: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The surface at positions ``x`` that joins ground points ``[n, 2]``, level beyond their ends."""
    ordered = points[np.argsort(points[:, 1], kind="stable")]
    return np.interp(x, ordered[:, 1], ordered[:, 0])
