"""Values between nodes."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.model.grid import Grid


def corners(index: Array, shape: Sequence[int]) -> tuple[Array, Array]:
    """The nodes around fractional indices ``[..., ndim]``, as places in the raveled field, and their weights.

    Both are ``[corner, ...]``. One flat gather compiles in a fraction of the time of several with two indices.
    """
    steps = np.indices((2,) * len(shape), np.int32).reshape(len(shape), -1, *[1] * (index.ndim - 1))
    place: Any = np.int32(0)
    weight: Any = 1
    for axis, (step, size) in enumerate(zip(steps, shape, strict=True)):
        along = clamp(index[..., axis], 0, size - 1)
        low = clamp(jnp.floor(lax.stop_gradient(along)), 0, size - 2)
        share = along - low
        place, weight = place * size + low.astype(jnp.int32) + step, weight * jnp.where(step > 0, share, 1 - share)
    return jnp.asarray(place), jnp.asarray(weight)


def take(field: Array, places: Array) -> Array:
    """The values at places in the raveled field."""
    return field.ravel().at[places].get(mode="clip", wrap_negative_indices=False)


def clamp(value: Array, low: Any, high: Any) -> Array:
    """``jnp.clip``, but with the whole derivative, not half of it, for a value on a limit."""
    return jnp.where(value < low, low, jnp.where(value > high, high, value))


def interpolate(field: Array, index: Array) -> Array:
    """A field at fractional indices ``[..., ndim]``; its edges extend outwards."""
    places, weights = corners(index, field.shape)
    return (weights * take(field, places)).sum(0)


def interpolate_by_cell(field: Array, index: Array) -> Array:
    """``interpolate`` for more points than nodes. A cell's corners are read as one row, which is four times as fast."""
    steps, cells = np.array(list(np.ndindex((2,) * field.ndim))), np.array(field.shape) - 1
    rows = jnp.stack([lax.slice(field, step, step + cells) for step in steps], axis=-1).reshape(-1, len(steps))
    cell: Any = np.int32(0)
    weights: Any = 1
    for axis, (step, size) in enumerate(zip(steps.T.astype(field.dtype), cells.tolist(), strict=True)):
        along = clamp(index[..., axis], 0, size)
        low = clamp(jnp.floor(lax.stop_gradient(along)), 0, size - 1)
        cell, weights = (
            cell * size + low.astype(jnp.int32),
            weights * (1 - step + (2 * step - 1) * (along - low)[..., None]),
        )
    return (weights * rows.at[cell].get(mode="clip", wrap_negative_indices=False)).sum(-1)


def sample(field: Any, grid: Grid, points: Any) -> Array:
    """A field of the grid's shape, interpolated linearly at ``points [..., ndim]`` in metres.

    The field's edges extend outwards. Differentiable in the field and the points.

    >>> float(sample([[0.0, 1.0], [2.0, 3.0]], Grid((2, 2), 10.0), [5.0, 5.0]))
    1.5
    """
    field = jnp.asarray(field)
    field = field.astype(jnp.result_type(field, float))
    return interpolate(field, jnp.asarray(grid.locate(points), field.dtype))


def derivative(field: Array, axis: int) -> Array:
    """Per node along an axis, to second order also on the edges where there are three nodes or more."""
    field = jnp.moveaxis(field, axis, 0)
    steps = jnp.diff(field, axis=0)
    ends = (2 * steps[:1] - steps[1:2], 2 * steps[-1:] - steps[-2:-1]) if len(steps) > 1 else (steps, steps)
    steps = jnp.concatenate([ends[0], steps, ends[1]])
    return jnp.moveaxis((steps[1:] + steps[:-1]) / 2, 0, axis)


def norm(*parts: Array) -> Array:
    """The length of a vector, with a derivative of zero, not NaN, where it vanishes."""
    return jnp.sqrt(reduce(jnp.add, (part * part for part in parts)) + 2.0**-100) - 2.0**-50
