"""The sweep engine: the fixed point of ``t = update(t) + extra``, and its adjoint rule.

The equation comes in as a local ``Update``. Fields are ``[z, x, lane]``, one source per lane; times
carry a halo.
"""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name

from jaxtomo.eikonal.linear import SEED, adjoint_state, bearing_at, bequeath, parents
from jaxtomo.eikonal.lines import (
    DIRECTIONS,
    Line,
    alternate,
    anywhere,
    digest,
    interior,
    neighbour,
    sweep,
    widened,
)
from jaxtomo.eikonal.rules import both_ways
from jaxtomo.eikonal.storing import stored
from jaxtomo.model.sampling import take

#: The time of a node that no wave has reached.
FAR = 1e18
#: The name under which ``jax.checkpoint`` can keep the solved times for the adjoint.
TIMES = "times"


class Triangle(Protocol):
    """A pytree of coefficients for the step to a node from between a straight and a diagonal parent."""

    def time(self, straight: Array, diagonal: Array) -> Array:
        """The node's time, given its parents' times."""

    def weight(self, straight: Array, diagonal: Array) -> Array:
        """The derivative of ``time`` by ``diagonal``: where between the parents the ray passes."""

    def ray(self, straight: Array, diagonal: Array) -> Any:
        """What ``duration`` needs to know of the ray. Like ``weight``, it must have its true derivatives."""

    def duration(self, ray: Any) -> Array:
        """A function whose derivative by the medium is that of ``time``: by Fermat's principle, along a still ray."""


class Update(Protocol):
    """An equation, as a pytree that gives the triangles around every node."""

    @property
    def symmetric(self) -> bool:
        """Whether both sides of a sweep have the same triangle, so that the earlier diagonal wins."""

    @property
    def reversible(self) -> bool:
        """Whether opposite triangles are alike, so that opposite sweeps share them."""

    def triangle(self, axis: int, sense: Any, side: int) -> Triangle:
        """The coefficients on one side (1 or -1) of a sweep. ``sense`` may be traced."""


class Status(NamedTuple):
    """How a solve ended."""

    converged: Array
    rounds: Array


class Seeds(NamedTuple):
    """The nodes that are given their times."""

    #: Distinct places in a raveled field; any far beyond its end count for nothing.
    places: Array
    times: Array


def _put(field: Array, places: Array, values: Any) -> Array:
    flat = stored(field).ravel().at[places]
    return flat.set(values, mode="drop", unique_indices=True, wrap_negative_indices=False).reshape(field.shape)


@partial(jax.custom_vjp, nondiff_argnums=(3,))
def _solve(update: Update, extra: Array, seeds: Seeds, max_rounds: int) -> tuple[Array, Status]:
    """Times, with a halo, that are given at the seeds and equal ``update + extra`` elsewhere."""
    (_, columns, lanes), extra = extra.shape, _put(extra, seeds.places, FAR)
    keep = 1 - 8 * float(jnp.finfo(extra.dtype).eps)

    def half_round(state: tuple[Array, Array], sense: Array) -> tuple[tuple[Array, Array], Array]:
        t, before = state
        for axis in (0, 1):
            sides = (1,) if update.symmetric else (-1, 1)
            triangles = [update.triangle(axis, 1 if update.reversible else sense, side) for side in sides]
            t = sweep(t, extra.shape[axis], axis, sense, partial(lower, triangles))
        after = _checksum(t)
        return (t, after), anywhere(after != before)

    def lower(triangles: list[Triangle], t: Array, line: Line) -> Array:
        here = jax.tree.map(line.of, triangles)
        before, straight, after = line.parents(t)
        if update.symmetric:
            new = here[0].time(straight, _lesser(before, after))
        else:
            if update.reversible:
                before, after = (jnp.where(line.sense > 0, *pair) for pair in ((before, after), (after, before)))
            new = _lesser(here[0].time(straight, before), here[1].time(straight, after))
        new, old = new + line.of(extra), line.own(t)
        # Changes at the level of rounding are refused. Without `abs` the select would become a slow masked store.
        return line.write(t, abs(jnp.where(new < keep * old, new, old)))

    past_halo = seeds.places + (2 * (seeds.places // (columns * lanes)) + columns + 3) * lanes
    t = _put(jnp.full(np.add(extra.shape, (2, 2, 0)), FAR, extra.dtype), past_halo, seeds.times)
    (t, _), converged, rounds = alternate(half_round, (t, jnp.zeros_like(_checksum(t))), max_rounds)
    return t, Status(converged, rounds)


def _lesser(a: Array, b: Array) -> Array:
    """``jnp.minimum`` in one instruction, without its care for NaN."""
    return jnp.where(a < b, a, b)


def _checksum(t: Array) -> Array:
    """Times only fall, so the sum of their bits tells of any change, and no copy need be kept."""
    return digest(t, lambda rows: lax.bitcast_convert_type(rows, jnp.dtype(f"uint{8 * t.dtype.itemsize}")))


def _middle(place: int, side: Any) -> Any:
    """The bearing through the middle of the triangle on one side of a sweep in ``DIRECTIONS``."""
    return 2 * place + (0.5 if place in (1, 2) else -0.5) * side


def _candidates(update: Update, t: Array) -> Iterator[tuple[Array, Any]]:
    """Every update of every node, with the bearing through the middle of its triangle."""
    for place, (axis, sense) in enumerate(DIRECTIONS):
        before, straight, after = (neighbour(t, axis, sense, side) for side in (-1, 0, 1))
        if update.symmetric:
            time = update.triangle(axis, sense, 1).time(straight, _lesser(before, after))
            yield time, _middle(place, 2 * (after < before).astype(t.dtype) - 1)
        else:
            yield update.triangle(axis, sense, -1).time(straight, before), _middle(place, -1)
            yield update.triangle(axis, sense, 1).time(straight, after), _middle(place, 1)


@jax.custom_vjp
def _least_update(update: Update, t: Array) -> Array:
    """The right side of the engine's equation, for times with a halo."""
    return reduce(_lesser, (time for time, _ in _candidates(update, t)))


def _least_update_adjoint(saved: Any, cotangent: Array) -> tuple[Update, Array]:
    update, t = saved
    steps = Steps.of(update, t)
    return steps.along_rays(update, cotangent), bequeath(bearing_at(steps.middle, steps.weight(update)), cotangent)


_least_update.defvjp(lambda update, t: (least_update(update, t), (update, t)), _least_update_adjoint)
least_update: Callable[[Update, Array], Array] = both_ways(_least_update)


class Steps(NamedTuple):
    """For every node, the triangle that gives it its least update, and its two parents' times."""

    #: The bearing through the middle of the triangle.
    middle: Array
    straight: Array
    diagonal: Array

    @classmethod
    def of(cls, update: Update, t: Array) -> "Steps":
        """For times with a halo."""
        t = stored(t)
        least, middle = jnp.asarray(jnp.inf, t.dtype), jnp.asarray(0.5, t.dtype)
        for time, own in _candidates(*lax.stop_gradient((update, t))):
            least, middle = _lesser(time, least), jnp.where(time < least, own, middle)
        middle = stored(middle)
        return cls(middle, *parents(middle, t))

    def sideways(self) -> Array:
        """Whether the step comes from the column beside the node, not from the row above or below."""
        return abs(abs(self.middle - 4) - 2) < 1

    def triangle(self, update: Update) -> Any:
        """The coefficients of each node's triangle."""
        *shape, lanes = self.middle.shape

        def choose(*leaves: Any) -> Any:
            sides = [_either(self.middle > 2 * k, *leaves[2 * k : 2 * k + 2]) for k in range(4)]
            rows, columns = _either(self.middle > 2, sides[2], sides[0]), _either(self.middle > 4, sides[3], sides[1])
            chosen = _either(self.sideways(), columns, rows)
            return widened(chosen, lanes) if jnp.shape(chosen) == (*shape, 1) else chosen

        options = [
            update.triangle(axis, sense, side)
            for place, (axis, sense) in enumerate(DIRECTIONS)
            for side in sorted((-1, 1), key=partial(_middle, place), reverse=True)
        ]
        return jax.tree.map(choose, *options)

    def weight(self, update: Update) -> Array:
        """The share of the diagonal parent."""
        return self.triangle(update).weight(self.straight, self.diagonal)

    def along_rays(self, update: Update, cotangent: Array) -> Update:
        """Pull the cotangent of every step's duration back to the medium."""
        ray = self.triangle(update).ray(self.straight, self.diagonal)
        _, pullback = jax.vjp(lambda update: self.triangle(update).duration(ray), update)
        return pullback(cotangent)[0]


def _either(condition: Array, yes: Any, no: Any) -> Any:
    same = yes is no or (isinstance(yes, float) and isinstance(no, float) and yes == no)
    return yes if same else jnp.where(condition, yes, no)


def _solve_forward(update: Update, extra: Array, seeds: Seeds, max_rounds: int) -> tuple[Any, Any]:
    t, status = jax.tree.map(lambda a: checkpoint_name(a, TIMES), solve(update, extra, seeds, max_rounds))
    return (t, status), (update, t, seeds.places)


def _solve_adjoint(_: int, saved: Any, cotangents: Any) -> tuple[Update, Array, Any]:
    """Differentiate the fixed point, not the sweeps: exact, in memory that no round adds to."""
    update, t, places = saved
    steps = Steps.of(update, t)
    bearing = _put(bearing_at(steps.middle, steps.weight(update)), places, SEED)
    state = adjoint_state(bearing, interior(cotangents[0]))
    stepped = jnp.where(bearing > SEED, state, 0)
    at_seeds = jnp.where(places < state.size, take(state, places), 0)
    return steps.along_rays(update, stepped), stepped, Seeds(None, at_seeds)  # type: ignore[arg-type]


_solve.defvjp(_solve_forward, _solve_adjoint)
solve = both_ways(_solve)
