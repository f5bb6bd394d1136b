"""Line sweeps over fields ``[z, x, lane]`` that carry a halo of one node.

A sweep updates each line from the line before it alone, so a step is one vector operation. The halo
makes the straight and the two diagonal neighbours three plain slices, which XLA vectorises; shifting
a line by padding it compiles to scalar code.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

State = TypeVar("State")

#: ``(axis, sense)`` in the order of a round: down, right, up, left.
DIRECTIONS = ((0, 1), (1, 1), (0, -1), (1, -1))
# A smooth model takes about 6 rounds, and white noise some hundreds.
MAX_ROUNDS = 2000
SLABS = 8


class Line(NamedTuple):
    """Line ``index`` across ``axis``, in a sweep that moves in ``sense`` (1 or -1)."""

    axis: int
    sense: Any
    at: Array
    #: The distance between neighbours along the line: 1, or the number of lanes in a ``flatten``ed field.
    stride: int = 1

    def of(self, field: Any) -> Any:
        """This line of a field without a halo, which may be a scalar or broadcast along the axis."""
        if jnp.ndim(field) == 0 or field.shape[self.axis] == 1:
            return field
        return lax.dynamic_slice_in_dim(field, self.at, 1, self.axis, allow_negative_indices=False)

    def previous(self) -> "Line":
        """The line that the sweep has just left."""
        return self._replace(at=self.at - self.sense)

    def read(self, field: Array) -> Array:
        """This line of a field with a halo, with the halo at its ends."""
        return lax.dynamic_slice_in_dim(field, self.at + 1, 1, self.axis, allow_negative_indices=False)

    def shifted(self, line: Array, side: int = 0) -> Array:
        """A line without its halo, each node replaced by its neighbour on one side."""
        along = 1 - self.axis
        return lax.slice_in_dim(line, (1 + side) * self.stride, line.shape[along] - (1 - side) * self.stride, 1, along)

    def parents(self, field: Array) -> tuple[Array, Array, Array]:
        """The three neighbours on the line before: diagonal, straight, diagonal."""
        line = self.previous().read(field)
        return self.shifted(line, -1), self.shifted(line), self.shifted(line, 1)

    def own(self, field: Array) -> Array:
        """This line of a field with a halo, without the halo."""
        sizes = [n - 2 * self.stride for n in field.shape[:2]] + list(field.shape[2:])
        sizes[self.axis] = 1
        return lax.dynamic_slice(field, self._start(field), sizes, allow_negative_indices=False)

    def write(self, field: Array, values: Array) -> Array:
        """The field with this line replaced."""
        return lax.dynamic_update_slice(field, values, self._start(field), allow_negative_indices=False)

    def _start(self, field: Array) -> list[Array]:
        start = [jnp.int32(self.stride)] * 2 + [jnp.int32(0)] * (field.ndim - 2)
        start[self.axis] = self.at + 1
        return start


def flatten(field: Array, axis: int) -> Array:
    """The lines across an axis as rows ``[line, node * lane]``.

    LLVM unrolls a short, simple loop over lanes into scalar code. Over such a row it vectorises.
    """
    return field.swapaxes(0, axis).reshape(field.shape[axis], -1)


def unflatten(rows: Array, axis: int, lanes: int) -> Array:
    """The inverse of ``flatten``."""
    return rows.reshape(len(rows), -1, lanes).swapaxes(0, axis)


def direction(axis: int, sense: Any) -> Any:
    """The place of a sweep in ``DIRECTIONS``."""
    return axis + 1 - sense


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
    return lax.pad(field, jnp.asarray(fill, field.dtype), [(width, width, 0), (width, width, 0), (0, 0, 0)])


def stored(values: State) -> State:
    """The same values, held in memory.

    XLA fuses a producer into each shifted read of it and computes it that many times. It fuses
    across ``optimization_barrier`` on a CPU, but not across a branch.
    """
    once = lax.optimization_barrier(jnp.bool_(True))
    return lax.cond(once, lambda values: values, lambda values: jax.tree.map(jnp.zeros_like, values), values)


def neighbour(field: Array, axis: int = 0, sense: int = 0, side: int = 0) -> Array:
    """For every node at once, its neighbour on the line before, from a field with a halo."""
    dz, dx = (-sense, side) if axis == 0 else (side, -sense)
    return field[1 + dz : field.shape[0] - 1 + dz, 1 + dx : field.shape[1] - 1 + dx]


def interior(field: Array) -> Array:
    """A field without its halo."""
    return field[1:-1, 1:-1]


def folded(field: Array, combine: Callable[[Array, Array], Array]) -> Array:
    """Slabs of the first axis combined into one; the last may overlap its neighbour.

    This fuses with what makes the field and vectorises. XLA's own reduction stores the field, and is scalar.
    """
    size = -(-len(field) // SLABS)
    starts = [*range(0, len(field) - size, size), len(field) - size]
    return reduce(combine, (field[start : start + size] for start in starts))
