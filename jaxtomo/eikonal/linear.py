"""The linearised eikonal equation, ``x = b + W x``, and its transpose.

``W`` is the upwind stencil of a converged solve: every node depends on two parents.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtomo.eikonal.lines import (
    DIRECTIONS,
    MAX_ROUNDS,
    Line,
    alternate,
    direction,
    flatten,
    folded,
    interior,
    neighbour,
    stored,
    sweep,
    unflatten,
    with_halo,
)

SEED = -1


class Stencil(NamedTuple):
    """Where each node's wave comes from. Both fields are ``[z, x, lane]``."""

    #: The winning sweep, as a place in ``DIRECTIONS``; ``SEED`` for a node with no parents.
    winner: Array
    #: The share of the diagonal parent, signed by its side; the straight parent has the rest.
    weight: Array

    def choose(self, options: Sequence[Any]) -> Any:
        """Per node, the one of four options that belongs to its winning sweep."""
        return _either(
            self.winner >= 2,
            _either(self.winner == 3, options[3], options[2]),
            _either(self.winner == 1, options[1], options[0]),
        )

    def choose_side(self, before: Sequence[Any], after: Sequence[Any]) -> Any:
        """Like ``choose``, with four options for each side."""
        return _either(self.weight > 0, self.choose(after), self.choose(before))

    def parents(self, field: Array, across: Array | None = None) -> tuple[Array, Array]:
        """The straight and the diagonal parent in a field with a halo; sideways sweeps read ``across``."""
        if across is None:
            return _parents(self, (field,))
        return _parents(self, (field, across))

    def inherit(self, field: Array) -> Array:
        """``W field``, from a field with a halo."""
        straight, diagonal = _gather(self, (field,))
        return straight + abs(self.weight) * (diagonal - straight)

    def bequeath(self, field: Array) -> Array:
        """``Wᵀ field``, with a halo."""
        shares = (1 - abs(self.weight)) * field, abs(self.weight) * field
        return _parents_transposed((self, [field[0, 0]]), shares)[1][0]


def _gather(stencil: Stencil, fields: tuple[Array, ...]) -> tuple[Array, Array]:
    fields = stored(fields)

    def among(side: int, chosen: Any) -> Any:
        return sum(
            _one(chosen & (stencil.winner == place), fields[0]) * neighbour(fields[-axis], axis, sense, side)
            for place, (axis, sense) in enumerate(DIRECTIONS)
        )

    return stored((among(0, True), among(1, stencil.weight > 0) + among(-1, stencil.weight <= 0)))


def _parents_forward(stencil: Stencil, fields: tuple[Array, ...]) -> tuple[Any, Any]:
    return _parents(stencil, fields), (stencil, [jnp.zeros(field.shape[2]) for field in fields])


def _parents_transposed(saved: Any, cotangents: tuple[Array, Array]) -> tuple[None, tuple[Array, ...]]:
    """Gathers from the children. Autodiff would scatter to the parents, in scalar code."""
    stencil, lanes = saved
    winner, weight = stored((with_halo(stencil.winner, SEED, 2), with_halo(stencil.weight, 0, 2)))
    straight, diagonal = stored(tuple(with_halo(part, 0, 2) for part in cotangents))
    totals: list[Any] = [0] * len(lanes)
    for place, (axis, sense) in enumerate(DIRECTIONS):
        for side in (-1, 0, 1):
            child = partial(neighbour, axis=axis, sense=-sense, side=-side)
            on_side = True if side == 0 else (child(weight) > 0) == (side > 0)
            totals[-axis] += _one(on_side & (child(winner) == place), weight) * child(diagonal if side else straight)
    totals = stored(totals)
    return None, tuple(t if len(like) > 1 else t.sum(2, keepdims=True) for t, like in zip(totals, lanes, strict=True))


_parents = jax.custom_vjp(_gather)
_parents.defvjp(_parents_forward, _parents_transposed)


def _one(condition: Array, like: Array) -> Array:
    """A mask to multiply by. Selecting between loads compiles to branches; multiplying vectorises."""
    return condition.astype(like.dtype)


def _either(condition: Array, yes: Any, no: Any) -> Any:
    return yes if yes is no else jnp.where(condition, yes, no)


def linear_rule(
    operator: Callable[[Array], Array], solve: Callable[[Array], Array], transposed: Callable[[Array], Array], b: Array
) -> Array:
    """``solve(b)``, the inverse of ``operator``, as a linear map that JAX transposes to ``transposed``.

    An adjoint rule built on this can be transposed back, which is how ``linearize`` gets J·v.
    """
    return lax.custom_linear_solve(operator, b, lambda _, b: solve(b), lambda _, b: transposed(b))


def adjoint_state(stencil: Stencil, cotangent: Array) -> Array:
    """Solve ``x = cotangent + Wᵀ x``."""
    sweeps = partial(_adjoint_sweeps, stencil), partial(_tangent_sweeps, stencil)
    return linear_rule(lambda x: x - interior(stencil.bequeath(x)), *sweeps, cotangent)


def tangent_state(stencil: Stencil, source: Array) -> Array:
    """Solve ``x = source + W x``: carry a quantity along the rays."""
    sweeps = partial(_tangent_sweeps, stencil), partial(_adjoint_sweeps, stencil)
    return linear_rule(lambda x: x - stencil.inherit(with_halo(x, 0)), *sweeps, source)


@jax.custom_vjp
def carry(stencil: Stencil, source: Array) -> Array:
    """The solution of ``u = source + W u``, differentiable in the stencil's weights too."""
    return tangent_state(stencil, source)


def _carry_forward(stencil: Stencil, source: Array) -> tuple[Array, tuple[Stencil, Array]]:
    u = carry(stencil, source)
    return u, (stencil, u)


def _carry_adjoint(saved: tuple[Stencil, Array], cotangent: Array) -> tuple[Stencil, Array]:
    stencil, u = saved
    state, (straight, diagonal) = adjoint_state(stencil, cotangent), stencil.parents(with_halo(u, 0))
    return Stencil(jnp.zeros_like(state), state * jnp.where(stencil.weight > 0, 1, -1) * (diagonal - straight)), state


carry.defvjp(_carry_forward, _carry_adjoint)


def _tolerance(field: Array) -> float:
    return 256 * float(jnp.finfo(field.dtype).eps)


def _positive(a: Array) -> Array:
    return 0.5 * (a + abs(a))


def _by_axis(stencil: Stencil) -> list[Stencil]:
    padded = with_halo(stencil.winner, SEED), with_halo(stencil.weight, 0)
    return [Stencil(flatten(padded[0], axis), flatten(padded[1], axis)) for axis in (0, 1)]


def _turn(rows: Array, lanes: int) -> Array:
    """Rows of one axis as rows of the other."""
    return flatten(unflatten(rows, 0, lanes), 1)


def _tangent_sweeps(stencil: Stencil, source: Array) -> Array:
    lanes, stencils = source.shape[2], _by_axis(stencil)
    sources = [flatten(with_halo(source, 0), axis) for axis in (0, 1)]

    def step(axis: int, x: Array, line: Line) -> Array:
        line = line._replace(stride=lanes)
        weight, (before, straight, after) = line.own(stencils[axis].weight), line.parents(x)
        new = straight + _positive(weight) * (after - straight) + _positive(-weight) * (before - straight)
        active = _positive(1 - abs(line.own(stencils[axis].winner) - direction(axis, line.sense)))
        return line.write(x, active * (line.own(sources[axis]) + new) + (1 - active) * line.own(x))

    def half_round(old: Array, sense: Array) -> tuple[Array, Array]:
        x = old
        for axis in (0, 1):
            x = _turn(sweep(x, source.shape[axis], 0, sense, partial(step, axis)), lanes)
        return x, _largest(abs(x - old)) > _tolerance(x) * _largest(abs(x))

    x, settled, _ = alternate(half_round, sources[0], MAX_ROUNDS)
    return jnp.where(settled, interior(unflatten(x, 0, lanes)), jnp.nan)


def _adjoint_sweeps(stencil: Stencil, cotangent: Array) -> Array:
    """Each node hands to its parents what it has received and not yet sent, until all rests on the seeds."""
    lanes, stencils = cotangent.shape[2], _by_axis(stencil)
    floor = _tolerance(cotangent) * _largest(abs(cotangent))

    # What is due is carried to the next step, so that each field has one reader and is updated in place.
    def step(axis: int, state: tuple[Array, ...], line: Line) -> tuple[Array, ...]:
        total, sent, due, share = state
        line = line._replace(stride=lanes)
        inflow = line.shifted(due * (1 - abs(share)))
        inflow += line.shifted(due * _positive(share), -1) + line.shifted(due * _positive(-share), 1)
        total = line.write(total, line.own(total) + inflow)
        sent = line.previous().write(sent, line.previous().own(sent) + line.shifted(due))
        active = _positive(1 - abs(line.read(stencils[axis].winner) - direction(axis, -line.sense)))
        due = active * (line.read(total) - line.read(sent))
        return total, sent, due, line.read(stencils[axis].weight)

    def half_round(state: tuple[Array, list[Array]], sense: Array) -> tuple[tuple[Array, list[Array]], Array]:
        total, sent, unsent = state[0], list(state[1]), []
        for axis in (0, 1):
            start = (total, sent[axis], *[jnp.zeros_like(total[:1])] * 2)
            total, sent[axis], *_ = sweep(start, cotangent.shape[axis], 0, sense, partial(step, axis))
            unsent += [waiting(1, total, sent[1])] if axis else []
            total = _turn(total, lanes)
        return (total, sent), jnp.maximum(unsent[0], waiting(0, total, sent[0])) > floor

    def waiting(axis: int, total: Array, sent: Array) -> Array:
        """The most that a node has yet to send along an axis, which is that of the places ``axis`` and ``axis + 2``."""
        along = _one(abs(stencils[axis].winner - (axis + 1)) == 1, total)
        return _largest(along * (abs(total - sent) - _tolerance(total) * abs(total)))

    start = flatten(with_halo(cotangent, 0), 0), [jnp.zeros_like(rows.weight) for rows in stencils]
    (total, _), settled, _ = alternate(half_round, start, MAX_ROUNDS, quiet=1)
    return jnp.where(settled, interior(unflatten(total, 0, lanes)), jnp.nan)


def _largest(field: Array) -> Array:
    return folded(field, jnp.maximum).max()
