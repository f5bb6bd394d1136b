"""The linearised eikonal equation in 3-D, ``x = b + W x``, and its transpose.

A node's parents all lie in one plane beside it. So a sweep need only work on the nodes whose rays come its way, and
reads nine neighbours, not twenty-six. Their weights follow from the point at which the ray crosses that plane.
"""

import itertools
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtomo.eikonal.lines import (
    MAX_ROUNDS,
    Line,
    Turn,
    alternate,
    anywhere,
    digest,
    interior,
    lesser,
    sweep,
    with_halo,
)
from jaxtomo.eikonal.storing import stored

PLANE = list(itertools.product((-1, 0, 1), repeat=2))


class Crossings(NamedTuple):
    """Where the ray to each node comes from."""

    #: The sweep that brings it, as ``2 * axis + (sense > 0)``; or -1 for a node with no parents.
    direction: Array
    #: Its place in the plane before, in cells along the two other axes.
    first: Array
    second: Array

    @classmethod
    def of(cls, direction: Array, point: list[Array]) -> "Crossings":
        """From the point at which each ray enters the cube around its node."""
        return cls(
            direction, jnp.where(direction < 2, point[1], point[0]), jnp.where(direction < 4, point[2], point[1])
        )

    def carried(self, b: Array) -> Array:
        """Solve ``x = b + W x``."""
        return _sweeps(self, b, _carried)

    def handed_down(self, b: Array) -> Array:
        """Solve ``x = b + Wᵀ x``."""
        return _sweeps(self, b, _handed_down)


@partial(jax.jit, static_argnums=2)
def _sweeps(crossings: Crossings, b: Array, solve: Callable[[Crossings, Array], Array]) -> Array:
    return jax.custom_batching.sequential_vmap(solve)(crossings, b)


def _share(point: list[Array], i: int, j: int) -> Array:
    """The weight of the neighbour at ``(i, j)`` in the plane before: its hat function on the eight faces."""
    first, second = point
    if i and j:
        nearness = lesser(i * first, j * second)
    elif i or j:
        nearness = i * first - abs(second) if i else j * second - abs(first)
    else:
        return lesser(1 - abs(first), 1 - abs(second))
    return jnp.where(nearness > 0, nearness, 0)


def _comes(direction: Array, axis: int, line: Line) -> Array:
    return direction == (2 * axis + (line.sense > 0)).astype(direction.dtype)


def _carried(crossings: Crossings, b: Array) -> Array:
    """Each sweep sets its nodes from their parents, until a whole round changes nothing."""
    tolerance, turns = 256 * float(jnp.finfo(b.dtype).eps), [Turn.of(axis, b) for axis in range(3)]
    given = [turn(stored((crossings, b))) for turn in turns]

    def step(axis: int, x: Array, line: Line) -> Array:
        ((direction, *point), own), before = jax.tree.map(line.of, given[axis]), stored(line.whole(x, -1))
        new = own + reduce(jnp.add, (_share(point, *place) * line.beside(before, *place) for place in PLANE))
        comes = _comes(direction, axis, line).astype(b.dtype)  # a select would become a slow masked store
        return line.write(x, comes * new + (1 - comes) * line.own(x))

    def half_round(state: tuple[Array, Array], sense: Array) -> tuple[tuple[Array, Array], Array]:
        x, before = state
        for turn in turns:
            x = turn.back(sweep(turn(x), b.shape[turn.axis], turn.to, sense, partial(step, turn.axis)))
        after = digest(x, abs)
        return (x, after), anywhere(abs(after - before) > tolerance * (after + scale))

    x = with_halo(b, 0)
    before = digest(x, abs)
    scale = before.max()
    (x, _), settled, _ = alternate(half_round, (x, before), MAX_ROUNDS)
    return jnp.where(settled, interior(x), jnp.nan)


def _handed_down(crossings: Crossings, b: Array) -> Array:
    """Each sweep runs against its rays, and moves what its nodes hold to their parents, until only seeds hold any."""
    turns, halo = [Turn.of(axis, b) for axis in range(3)], jax.tree.map(partial(with_halo, fill=-1), crossings)
    given = [turn(halo) for turn in turns]

    def step(axis: int, state: tuple[Array, Array, Array], line: Line) -> tuple[Array, Array, Array]:
        """``moving`` is what the plane before has given up."""
        held, passed, moving = state
        ahead = line._replace(sense=-line.sense)
        point = stored([line.whole(part, -1) for part in given[axis][1:]])
        arriving = (
            _share([line.beside(part, -i, -j) for part in point], i, j) * line.beside(moving, -i, -j) for i, j in PLANE
        )
        held = line.write(held, line.own(held) + reduce(jnp.add, arriving))
        moving = stored(line.whole(held) * _comes(line.whole(given[axis].direction), axis, ahead))
        gone = line.beside(moving, 0, 0)
        return line.write(held, line.own(held) - gone), line.write(passed, line.own(passed) + gone), moving

    def half_round(state: tuple[Array, list[Array]], sense: Array) -> tuple[tuple[Array, list[Array]], Array]:
        held, passed = state[0], list(state[1])
        for turn, total in zip(turns, state[1], strict=True):
            nothing = jnp.zeros_like(Line(turn.to, sense, jnp.int32(0)).whole(total))
            start = turn(held), total, nothing
            held, passed[turn.axis], _ = sweep(start, b.shape[turn.axis], turn.to, -sense, partial(step, turn.axis))
            held = turn.back(held)
        return (held, passed), anywhere(digest(held * (halo.direction >= 0), abs) > negligible)

    held = with_halo(b, 0)
    negligible = float(jnp.finfo(b.dtype).eps) * digest(held, abs).max()
    start = held, [jnp.zeros_like(each.direction) for each in given]
    (held, passed), settled, _ = alternate(half_round, start, MAX_ROUNDS, quiet=1)
    total = reduce(jnp.add, (turn.back(each) for turn, each in zip(turns, passed, strict=True)), held)
    return jnp.where(settled, interior(total), jnp.nan)
