"""The linearised eikonal equation, ``x = b + W x``, and its transpose.

``W`` is the upwind stencil of a converged solve. It is held as one field of *bearings*: where each node's
ray comes from, as a fractional place in ``RING``. The two neighbours around it are the node's parents,
and share its weight by their nearness. So ``W`` and ``Wᵀ`` are both plain arithmetic on eight slices.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtomo.eikonal.lines import (
    MAX_ROUNDS,
    Line,
    alternate,
    anywhere,
    digest,
    interior,
    over_lanes,
    shifted,
    sweep,
    with_halo,
)
from jaxtomo.eikonal.rules import both_ways
from jaxtomo.eikonal.storing import stored

#: ``(dz, dx)`` of a node's neighbours, from above round by the left. Bearings run from -1, which is 7, to 7.
RING = ((-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0), (1, 1), (0, 1), (-1, 1))
#: The bearing of a node with no parents.
SEED = -16.0


def _share(bearing: Array, place: int) -> Array:
    """The weight of a neighbour. Selecting between loads would compile to branches; multiplying vectorises."""
    nearness = 1 - abs(bearing - place if place < 7 else abs(bearing - 3) - 4)
    return jnp.where(nearness > 0, nearness, 0)


def inherit(bearing: Array, field: Array) -> Array:
    """``W field``, from a field with a halo."""
    return reduce(jnp.add, (_share(bearing, k) * shifted(field, *offset) for k, offset in enumerate(RING)))


def _collect(bearing_beside: Callable[[int, int], Array], field: Array) -> Array:
    """``Wᵀ field``, from a field with a halo: each node gathers from its children."""
    terms = (_share(bearing_beside(-dz, -dx), k) * shifted(field, -dz, -dx) for k, (dz, dx) in enumerate(RING))
    return reduce(jnp.add, terms)


def bequeath(bearing: Array, field: Array) -> Array:
    """The transpose of ``inherit``, with a halo. Autodiff would scatter to the parents, in scalar code."""
    bearing, field = stored((with_halo(bearing, SEED, 2), with_halo(field, 0, 2)))
    return _collect(partial(shifted, bearing), field)


def _halo_for(places: tuple[int, ...]) -> int:
    return max(1, *map(abs, places))


def _triangles_by_offset(place: int) -> dict[tuple[int, int], list[float]]:
    """For each offset at which a ``place`` on the edge can lie, the middles of the triangles that have it there."""
    found: dict[tuple[int, int], list[float]] = {}
    for straight in range(0, 8, 2):
        for side in (-1, 1):
            dz, dx = (a + place * (b - a) for a, b in zip(RING[straight], RING[straight + side], strict=True))
            found.setdefault((dz, dx), []).append(straight + side / 2)
    return found


def _is_among(middle: Array, middles: list[float]) -> Array:
    one, zero = jnp.ones_like(middle), jnp.zeros_like(middle)
    return lax.select(reduce(lax.bitwise_or, (middle == each for each in middles)), one, zero)


def _block(field: Array, margin: int, dz: int, dx: int) -> Array:
    rows, columns, lanes = field.shape
    return lax.slice(field, (margin + dz, margin + dx, 0), (rows + dz - margin, columns + dx - margin, lanes))


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def _on_edge(middle: Array, field: Array, places: tuple[int, ...]) -> tuple[Array, ...]:
    """A field at nodes in line with each node's parents, for bearings midway between the two.

    Place 0 is the straight parent, 1 the diagonal one, and -1 and 2 the nodes beyond them. The halo must reach them.
    """
    field, halo = stored(field), _halo_for(places)

    def at(place: int) -> Array:
        options = _triangles_by_offset(place).items()
        return reduce(jnp.add, (_is_among(middle, middles) * _block(field, halo, *at) for at, middles in options))

    return stored(tuple(map(at, places)))


def _on_edge_forward(middle: Array, field: Array, places: tuple[int, ...]) -> tuple[Any, Any]:
    return on_edge(middle, field, places), (middle, jnp.zeros(field.shape[2]))


def _on_edge_adjoint(places: tuple[int, ...], saved: Any, cotangents: tuple[Array, ...]) -> tuple[None, Array]:
    middle, like = saved
    total = _from_edge(middle, cotangents, places)
    return None, total if len(like) > 1 else over_lanes(total)


@partial(jax.jit, static_argnums=2)
def _from_edge(middle: Array, fields: tuple[Array, ...], places: tuple[int, ...]) -> Array:
    """The transpose of ``on_edge``."""
    halo = _halo_for(places)
    middle, padded = stored((with_halo(middle, SEED, 2 * halo), [with_halo(each, 0, 2 * halo) for each in fields]))
    terms = (
        _is_among(_block(middle, halo, -dz, -dx), middles) * _block(field, halo, -dz, -dx)
        for place, field in zip(places, padded, strict=True)
        for (dz, dx), middles in _triangles_by_offset(place).items()
    )
    return stored(reduce(jnp.add, terms))


_on_edge.defvjp(_on_edge_forward, _on_edge_adjoint)
on_edge = both_ways(_on_edge, looped=False)


def parents(middle: Array, field: Array) -> tuple[Array, Array]:
    """The straight and the diagonal parent in a field with a halo."""
    return on_edge(middle, field, (0, 1))


def towards_diagonal(middle: Array) -> Array:
    """1 where the diagonal parent follows the straight one in ``RING``, else -1."""
    return 1 - 2 * (jnp.floor(middle) - 2 * jnp.floor(middle / 2))


def bearing_at(middle: Array, weight: Array) -> Array:
    """The bearing that gives the diagonal parent this weight."""
    bearing = middle + towards_diagonal(middle) * (weight - 0.5)
    # A ray that passes through a parent, if only by rounding, stays there: the shares have a kink.
    return jnp.where(bearing == jnp.floor(bearing), lax.stop_gradient(bearing), bearing)


def _middle_of(bearing: Array) -> Array:
    return jnp.minimum(jnp.floor(bearing), 6) + 0.5


def linear_rule(
    operator: Callable[[Array], Array], solve: Callable[[Array], Array], transposed: Callable[[Array], Array], b: Array
) -> Array:
    """``solve(b)``, the inverse of ``operator``, as a linear map that JAX transposes to ``transposed``.

    An adjoint rule built on this can be transposed back, which is forward mode. JAX differentiates the solution
    by what ``operator`` closes over with one more solve, which is the second-order adjoint state.
    """
    return lax.custom_linear_solve(operator, b, lambda _, b: solve(b), lambda _, b: transposed(b))


def adjoint_state(bearing: Array, cotangent: Array) -> Array:
    """Solve ``x = cotangent + Wᵀ x``."""
    sweeps = partial(_sweeps, bearing, transposed=True), partial(_sweeps, bearing, transposed=False)

    def operator(x: Array) -> Array:
        """``x - Wᵀ x``, in a form that is smooth in the bearings up to the sides of their triangles."""
        middle = _middle_of(bearing)
        diagonal = (0.5 + towards_diagonal(middle) * (bearing - middle)) * x
        return x - interior(_from_edge(middle, (x - diagonal, diagonal), (0, 1)))

    return linear_rule(operator, *sweeps, cotangent)


@jax.custom_vjp
def _carry(bearing: Array, source: Array) -> Array:
    """Solve ``u = source + W u``, which carries a quantity along the rays. Differentiable in the bearings too."""
    return _sweeps(bearing, source, transposed=False)


def _carry_forward(bearing: Array, source: Array) -> tuple[Array, tuple[Array, Array]]:
    u = carry(bearing, source)
    return u, (bearing, u)


def _carry_adjoint(saved: tuple[Array, Array], cotangent: Array) -> tuple[Array, Array]:
    bearing, u = saved
    middle = _middle_of(bearing)
    state, (straight, diagonal) = adjoint_state(bearing, cotangent), parents(middle, with_halo(u, 0))
    return state * towards_diagonal(middle) * (diagonal - straight), state


_carry.defvjp(_carry_forward, _carry_adjoint)
carry = both_ways(_carry)


@partial(jax.jit, static_argnames="transposed")
def _sweeps(bearing: Array, b: Array, transposed: bool) -> Array:
    return jax.custom_batching.sequential_vmap(partial(_gauss_seidel, transposed=transposed))(bearing, b)


def _gauss_seidel(bearing: Array, b: Array, transposed: bool) -> Array:
    """Gauss-Seidel by lines. Each sweep applies the whole stencil, so one idle pair of them proves the end."""
    tolerance = 256 * float(jnp.finfo(b.dtype).eps)
    bearing = with_halo(bearing, SEED) if transposed else bearing

    def step(x: Array, line: Line) -> Array:
        around = line.around(x)
        gathered = _collect(partial(line.own, bearing), around) if transposed else inherit(line.of(bearing), around)
        return line.write(x, line.of(b) + gathered)

    def half_round(state: tuple[Array, Array], sense: Array) -> tuple[tuple[Array, Array], Array]:
        x, before = state
        for axis in (0, 1):
            x = sweep(x, b.shape[axis], axis, sense, step)
        after = digest(x, abs)
        return (x, after), anywhere(abs(after - before) > tolerance * (after + scale))

    x = with_halo(b, 0)
    before = digest(x, abs)
    scale = before.max()
    (x, _), settled, _ = alternate(half_round, (x, before), MAX_ROUNDS, quiet=1)
    return jnp.where(settled, interior(x), jnp.nan)
