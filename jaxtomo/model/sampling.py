"""Values between nodes."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxtomo.model.grid import Grid


def corners(index: Array, shape: Sequence[int]) -> Iterator[tuple[tuple[Array, ...], Array]]:
    """The nodes around fractional indices ``[..., ndim]``, each with its multilinear weight."""
    last = jnp.asarray(shape, index.dtype) - 1
    index = clamp(index, 0, last)
    low = jnp.clip(jnp.floor(index), 0, last - 1)
    fraction, low = index - low, low.astype(jnp.int32)
    for steps in itertools.product((0, 1), repeat=len(shape)):
        weight = jnp.ones_like(index[..., 0])
        for axis, step in enumerate(steps):
            weight *= fraction[..., axis] if step else 1 - fraction[..., axis]
        yield tuple(low[..., axis] + step for axis, step in enumerate(steps)), weight


def clamp(value: Array, low: Any, high: Any) -> Array:
    """``jnp.clip``, but with the whole derivative, not half of it, for a value on a limit."""
    return jnp.where(value < low, low, jnp.where(value > high, high, value))


def interpolate(field: Array, index: Array) -> Array:
    """A field at fractional indices ``[..., ndim]``; its edges extend outwards."""
    return jnp.asarray(sum(weight * field[node] for node, weight in corners(index, field.shape)))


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


def norm(dz: Array, dx: Array) -> Array:
    """The length of a vector, with a derivative of zero, not NaN, where it vanishes."""
    square = dz * dz + dx * dx
    return jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
