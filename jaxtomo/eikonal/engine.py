"""The sweep engine: the fixed point of ``t = update(t) + extra``, and its adjoint rule.

The equation comes in as a local ``Update``. Fields are ``[z, x, lane]``, one source per lane; times
carry a halo.
"""

from collections.abc import Iterator
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name

from jaxtomo.eikonal.linear import SEED, Stencil, adjoint_state
from jaxtomo.eikonal.lines import DIRECTIONS, Line, alternate, folded, interior, neighbour, stored, sweep, with_halo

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

    def duration(self, straight: Array, diagonal: Array) -> Array:
        """A function whose derivative by the medium is that of ``time``: by Fermat's principle, along a still ray."""


class Update(Protocol):
    """An equation, as a pytree that gives the triangles around every node."""

    @property
    def symmetric(self) -> bool:
        """Whether both sides of a sweep have the same triangle, so that the earlier diagonal wins."""

    def triangle(self, axis: int, sense: Any, side: int) -> Triangle:
        """The coefficients on one side (1 or -1) of a sweep. ``sense`` may be traced."""


class Status(NamedTuple):
    """How a solve ended."""

    converged: Array
    rounds: Array


@partial(jax.custom_vjp, nondiff_argnums=(3,))
def solve(update: Update, extra: Array, seed: Array, max_rounds: int) -> tuple[Array, Status]:
    """Times, with a halo, that equal ``seed`` where it is below ``FAR`` and ``update + extra`` elsewhere."""
    extra = jnp.where(seed < FAR, FAR, extra)
    keep = 1 - 8 * float(jnp.finfo(seed.dtype).eps)

    def half_round(state: tuple[Array, Array], sense: Array) -> tuple[tuple[Array, Array], Array]:
        t, before = state
        for axis in (0, 1):
            triangles = [update.triangle(axis, sense, side) for side in ((1,) if update.symmetric else (-1, 1))]
            t = sweep(t, seed.shape[axis], axis, sense, partial(lower, triangles))
        after = _checksum(t)
        return (t, after), after != before

    def lower(triangles: list[Triangle], t: Array, line: Line) -> Array:
        here = jax.tree.map(line.of, triangles)
        before, straight, after = line.parents(t)
        if update.symmetric:
            new = here[0].time(straight, _lesser(before, after))
        else:
            new = _lesser(here[0].time(straight, before), here[1].time(straight, after))
        new, old = new + line.of(extra), line.own(t)
        # Changes at the level of rounding are refused by arithmetic: a select compiles to a slow masked store.
        refusal = jnp.maximum(new - keep * old, 0) * 1e30
        return line.write(t, jnp.minimum(old, new + refusal))

    t = with_halo(stored(seed), FAR)
    (t, _), converged, rounds = alternate(half_round, (t, jnp.zeros_like(_checksum(t))), max_rounds)
    return t, Status(converged, rounds)


def _lesser(a: Array, b: Array) -> Array:
    """``jnp.minimum`` in one instruction, without its care for NaN."""
    return jnp.where(a < b, a, b)


def _checksum(t: Array) -> Array:
    """Times only fall, so the sum of their bits tells of any change, and no copy need be kept."""
    bits = lax.bitcast_convert_type(t, jnp.dtype(f"uint{8 * t.dtype.itemsize}"))
    return jnp.sum(folded(bits.reshape(len(t), -1), jnp.add), dtype=bits.dtype)


def _candidates(update: Update, t: Array) -> Iterator[tuple[Array, Any]]:
    """Every update of every node, with its place in ``DIRECTIONS``, plus 4 on the later side."""
    for place, (axis, sense) in enumerate(DIRECTIONS):
        before, straight, after = (neighbour(t, axis, sense, side) for side in (-1, 0, 1))
        if update.symmetric:
            time = update.triangle(axis, sense, 1).time(straight, _lesser(before, after))
            yield time, place + 4 * (after < before).astype(t.dtype)
        else:
            yield update.triangle(axis, sense, -1).time(straight, before), place
            yield update.triangle(axis, sense, 1).time(straight, after), place + 4


@jax.custom_vjp
def least_update(update: Update, t: Array) -> Array:
    """The right side of the engine's equation, for times with a halo."""
    return reduce(_lesser, (time for time, _ in _candidates(update, t)))


def _least_update_adjoint(saved: Any, cotangent: Array) -> tuple[Update, Array]:
    update, t = saved
    stencil = upwind(update, t)
    return _along_rays(update, stencil, t, cotangent), stencil.bequeath(cotangent)


least_update.defvjp(lambda update, t: (least_update(update, t), (update, t)), _least_update_adjoint)


def _along_rays(update: Update, stencil: Stencil, t: Array, cotangent: Array) -> Update:
    """Pull the cotangent of every step's duration back to the medium."""
    parents = stencil.parents(t)
    return jax.vjp(lambda update: winning_triangle(update, stencil).duration(*parents), update)[1](cotangent)[0]


def upwind(update: Update, t: Array, seeded: Array | None = None) -> Stencil:
    """For times with a halo: the stencil that gives every node its least update."""
    update, t = lax.stop_gradient((update, t))
    least, code = jnp.asarray(jnp.inf, t.dtype), jnp.zeros((), t.dtype)
    for time, place in _candidates(update, t):
        least, code = _lesser(time, least), jnp.where(time < least, place, code)
    code = stored(code)
    stencil = Stencil(jnp.where(code > 3, code - 4, code), code - 3.5)
    weight = abs(winning_triangle(update, stencil).weight(*stencil.parents(t)))
    winner = stencil.winner if seeded is None else jnp.where(seeded, SEED, stencil.winner)
    return stored(Stencil(winner, jnp.where(code > 3, weight, -weight)))


def winning_triangle(update: Update, stencil: Stencil) -> Triangle:
    """The coefficients of the triangle that each node's wave crosses."""
    options = [update.triangle(axis, sense, side) for side in (-1, 1) for axis, sense in DIRECTIONS]
    return jax.tree.map(lambda *leaves: stencil.choose_side(leaves[:4], leaves[4:]), *options)


def _solve_forward(update: Update, extra: Array, seed: Array, max_rounds: int) -> tuple[Any, Any]:
    t, status = jax.tree.map(lambda a: checkpoint_name(a, TIMES), solve(update, extra, seed, max_rounds))
    return (t, status), (update, t, seed < FAR)


def _solve_adjoint(_: int, saved: Any, cotangents: Any) -> tuple[Update, Array, Array]:
    """Differentiate the fixed point, not the sweeps: exact, in memory that no round adds to."""
    update, t, seeded = saved
    stencil = upwind(update, t, seeded)
    state = adjoint_state(stencil, interior(cotangents[0]))
    stepped = jnp.where(seeded, 0, state)
    return _along_rays(update, stencil, t, stepped), stepped, jnp.where(seeded, state, 0)


solve.defvjp(_solve_forward, _solve_adjoint)
