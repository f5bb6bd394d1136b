"""Line sweeps over fields ``[z, x, lane]`` or ``[z, y, x, lane]`` that carry a halo of one node.

A sweep updates each line from the lines beside it, so a step is one vector operation. In 3-D a *line* is a
plane. The halo makes a node's neighbours plain slices, which XLA vectorises; shifting a line by padding it
compiles to scalar code.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.eikonal.rules import both_ways
from jaxtomo.eikonal.storing import stored

State = TypeVar("State")

#: The time of a node that no wave has reached.
FAR = 1e18
#: ``(axis, sense)`` in the order of a round in 2-D: down, right, up, left.
DIRECTIONS = ((0, 1), (1, 1), (0, -1), (1, -1))
# A smooth model takes about 6 rounds, and white noise some hundreds.
MAX_ROUNDS = 2000
SLABS = 8


class Line(NamedTuple):
    """Line ``at`` across ``axis``, in a sweep that moves in ``sense`` (1 or -1)."""

    axis: int
    sense: Any
    at: Array

    def of(self, field: Any) -> Any:
        """This line of a field without a halo, which may be a scalar or broadcast along the axis."""
        if jnp.ndim(field) == 0 or field.shape[self.axis] == 1:
            return field
        return self._read(field, self.at, 1)

    def around(self, field: Array) -> Array:
        """This line of a field with a halo, with the nodes all around it."""
        return self._read(field, self.at, 3)

    def whole(self, field: Array, ahead: int = 0) -> Array:
        """This line of a field with a halo, or one so many steps ahead of it, with its own halo."""
        return self._read(field, self.at + 1 + ahead * self.sense, 1)

    def beside(self, whole: Array, *offset: Any) -> Array:
        """One neighbour of each node within a ``whole`` line. The offset leaves out the axis, and may be traced."""
        start = [*(1 + k for k in offset[: self.axis]), 0, *(1 + k for k in offset[self.axis :]), 0]
        sizes = [1 if axis == self.axis else n - 2 for axis, n in enumerate(whole.shape[:-1])]
        return window(whole, start, [*sizes, whole.shape[-1]])

    def parents(self, field: Array) -> list[Array]:
        """In 2-D, the three neighbours on the line before, in a field with a halo: diagonal, straight, diagonal."""
        line, along = self.whole(field, -1), 1 - self.axis
        return [lax.slice_in_dim(line, k, line.shape[along] - 2 + k, 1, along) for k in range(3)]

    def own(self, field: Array, *offset: int) -> Array:
        """This line of a field with a halo, without the halo; or one neighbour of each of its nodes.

        A dynamic slice that is sliced again in several places compiles to scalar code, unless it is stored.
        """
        sizes = [*(n - 2 for n in field.shape[:-1]), field.shape[-1]]
        sizes[self.axis] = 1
        return lax.dynamic_slice(field, self._start(field, *offset), sizes, allow_negative_indices=False)

    def write(self, field: Array, values: Array) -> Array:
        """The field with this line replaced."""
        return lax.dynamic_update_slice(field, values, self._start(field), allow_negative_indices=False)

    def _read(self, field: Array, first: Array, count: int) -> Array:
        return lax.dynamic_slice_in_dim(field, first, count, self.axis, allow_negative_indices=False)

    def _start(self, field: Array, *offset: int) -> list[Any]:
        start: list[Any] = [np.int32(k) for k in (*np.add(offset or [0] * (field.ndim - 1), 1), 0)]
        start[self.axis] += self.at
        return start


class Turn(NamedTuple):
    """Moves the axis of a sweep ``to`` where the nodes of a line lie together in memory."""

    axis: int
    to: int

    @classmethod
    def of(cls, axis: int, field: Array) -> "Turn":
        """Lanes lie together as they are. With only one, a plane across x would be read node by node."""
        return cls(axis, 1 if axis == 2 and field.shape[-1] == 1 else axis)

    def __call__(self, fields: Any) -> Any:
        return jax.tree.map(partial(_moved, self.axis, self.to), fields)

    def back(self, fields: Any) -> Any:
        return jax.tree.map(partial(_moved, self.to, self.axis), fields)


def _moved(axis: int, to: int, field: Any) -> Any:
    """A field may be a scalar, or a stack of fields."""
    if axis == to or jnp.ndim(field) == 0:
        return field
    # XLA gives a plain transpose to its tiled emitter, which takes eight times as long. That has no `sign`.
    field = jnp.moveaxis(field, axis - 4, to - 4)
    return stored(lax.sign(field) * abs(field))


def window(field: Array, start: Sequence[Any], sizes: Sequence[int]) -> Array:
    """A block of a field, whose start may be traced."""
    if all(isinstance(k, int | np.integer) for k in start):
        return lax.slice(field, start, np.add(start, sizes).tolist())
    return lax.dynamic_slice(field, [jnp.asarray(k, jnp.int32) for k in start], sizes, allow_negative_indices=False)


def lesser(a: Array, b: Array) -> Array:
    """``jnp.minimum`` in one instruction, without its care for NaN."""
    return jnp.where(a < b, a, b)


def sweep(state: State, count: int, axis: int, sense: Any, step: Callable[[State, Line], State]) -> State:
    """Apply ``step(state, line)`` to each of ``count`` lines in turn."""
    first = jnp.where(sense > 0, 0, count - 1).astype(jnp.int32)
    return lax.fori_loop(
        jnp.int32(0), jnp.int32(count), lambda k, state: step(state, Line(axis, sense, first + sense * k)), state
    )


def alternate(
    half_round: Callable[[State, Array], tuple[State, Array]], state: State, max_rounds: int, quiet: int = 2
) -> tuple[State, Array, Array]:
    """Run ``half_round(state, sense) -> (state, busy)``, flipping the sense, until ``quiet`` in a row are idle.

    Returns the state, whether it settled, and the number of rounds. The sense is traced, so that
    opposite sweeps share their compiled code.
    """

    def step(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, idle, count = carry
        state, busy = half_round(state, 1 - 2 * (count % 2))
        return state, jnp.where(busy, 0, idle + 1), count + 1

    state, idle, count = lax.while_loop(
        lambda carry: (carry[1] < quiet) & (carry[2] < 2 * max_rounds), step, (state, jnp.int32(0), jnp.int32(0))
    )
    return state, idle >= quiet, (count + 1) // 2


def with_halo(field: Array, fill: float, width: int = 1) -> Array:
    """A field with nodes of ``fill`` around it."""
    widths = [*[(width, width, 0)] * (field.ndim - 1), (0, 0, 0)]
    return lax.pad(stored(field), jnp.asarray(fill, field.dtype), widths)


def over_lanes(field: Array) -> Array:
    """The sum of a field's lanes, as one lane. For a few lanes, XLA's own reduction takes four times as long."""
    field, lanes = stored(field), field.shape[-1]
    if lanes > 16:
        return field.sum(-1, keepdims=True)
    return reduce(lax.add, (lax.slice_in_dim(field, k, k + 1, 1, -1) for k in range(lanes)))


@partial(jax.custom_vjp, nondiff_argnums=(1,))
def _widened(field: Array, lanes: int) -> Array:
    """A field of one lane in every lane. Its cotangent is stored before it is summed, which is ten times as fast."""
    return jnp.broadcast_to(field, (*field.shape[:-1], lanes))


_widened.defvjp(lambda *given: (widened(*given), None), lambda _, __, wide: (over_lanes(wide),))
widened: Callable[[Array, int], Array] = both_ways(_widened, looped=False)


def with_edges(field: Array, *widths: int) -> Array:
    """A field with its edges repeated so many times. ``jnp.pad`` would copy all of it for each, in scalar code."""
    field = lax.pad(stored(field), jnp.zeros((), field.dtype), [(width, width, 0) for width in (*widths, 0)])
    for axis, width in enumerate(widths):
        size = field.shape[axis]
        for edge, start in ((width, 0), (size - width - 1, size - width)) if width else ():
            repeated = jnp.repeat(lax.slice_in_dim(field, edge, edge + 1, 1, axis), width, axis)
            field = lax.dynamic_update_slice_in_dim(field, repeated, start, axis)
    return field


def extended(field: Array) -> Array:
    """A field with a halo that continues it along straight lines."""
    field = with_halo(field, 0)
    for axis, size in enumerate(field.shape[:-1]):
        for edge, inwards in ((0, 1), (size - 1, -1)):
            first, second = (lax.slice_in_dim(field, k, k + 1, 1, axis) for k in (edge + inwards, edge + 2 * inwards))
            field = lax.dynamic_update_slice_in_dim(field, 2 * first - second, edge, axis)
    return stored(field)


def shifted(field: Array, *offset: Any) -> Array:
    """For every node at once, one of its neighbours, from a field with a halo. The offset may be traced."""
    return window(field, [*(1 + k for k in offset), 0], [*(n - 2 for n in field.shape[:-1]), field.shape[-1]])


def neighbour(field: Array, axis: int, sense: int, side: int = 0) -> Array:
    """In 2-D, ``shifted`` to the line before in a sweep, and to one side on it."""
    return shifted(field, -sense, side) if axis == 0 else shifted(field, side, -sense)


def interior(field: Array) -> Array:
    """A field without its halo."""
    return shifted(field, *[0] * (field.ndim - 1))


def sag(weight: Array, curvature: Array, other_weight: Array, other_curvature: Array) -> Array:
    """What linear interpolation between two parents misses, given the second difference along their edge at each.

    It is the cubic through four nodes, faded out where its two halves disagree, as they do where fronts meet.
    """
    alike = curvature * other_curvature > 0
    total, difference = curvature + other_curvature, curvature - other_curvature
    balance = difference / jnp.where(alike, total, 1)
    cubic = jnp.where(alike, (total / 2 + (weight - other_weight) * difference / 6) * (1 - balance**2) ** 2, 0)
    return -0.5 * weight * other_weight * cubic


def digest(field: Array, measure: Callable[[Array], Array]) -> Array:
    """Sums of ``measure`` over many rows each. They tell of a change, so that no copy of the field need be kept.

    Adding slabs vectorises; XLA's own reduction is scalar. The last slab may overlap its neighbour.
    """

    def fold(rows: Array, measure: Callable[[Array], Array]) -> Array:
        size = -(-len(rows) // SLABS)
        starts = [*range(0, len(rows) - size, size), len(rows) - size]
        return reduce(jnp.add, (measure(rows[start : start + size]) for start in starts))

    return fold(stored(fold(field.reshape(len(field), -1), measure)), lambda rows: rows)


def anywhere(mask: Array) -> Array:
    """``mask.any()``. XLA hands the maximum of floats to a library, and compiles three loops for booleans."""
    return stored(mask.astype(jnp.float32)).max() > 0
