"""The sweep engine: the fixed point of ``t = update(t) + extra``, and its adjoint rule.

The equation comes in as a local update, and the number of axes sets the stencil: ``Triangles`` or ``Tetrahedra``.
Fields are ``[z, x, lane]`` or ``[z, y, x, lane]``, one source per lane; times carry a halo.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name

from jaxtomo.eikonal.lines import FAR as FAR
from jaxtomo.eikonal.lines import Line, Turn, alternate, anywhere, digest, interior, sweep
from jaxtomo.eikonal.rules import both_ways
from jaxtomo.eikonal.storing import stored
from jaxtomo.eikonal.tetrahedra import Tetrahedra
from jaxtomo.eikonal.triangles import Triangles
from jaxtomo.model.sampling import take

#: An equation, as a pytree: a ``triangles.Update`` in 2-D, and a ``tetrahedra.Update`` in 3-D.
Update = Any
#: The name under which ``jax.checkpoint`` can keep the solved times for the adjoint.
TIMES = "times"


class Status(NamedTuple):
    """How a solve ended."""

    converged: Array
    rounds: Array


class Seeds(NamedTuple):
    """The nodes that are given their times."""

    #: Distinct places in a raveled field; any far beyond its end count for nothing.
    places: Array
    times: Array


def _stencil(field: Array) -> type[Triangles] | type[Tetrahedra]:
    return Triangles if field.ndim == 3 else Tetrahedra


def steps_of(update: Update, t: Array) -> Triangles | Tetrahedra:
    """The last step of the ray to every node, for times with a halo."""
    return _stencil(t).of(update, t)


def _put(field: Array, places: Array, values: Any) -> Array:
    flat = stored(field).ravel().at[places]
    return flat.set(values, mode="drop", unique_indices=True, wrap_negative_indices=False).reshape(field.shape)


@partial(jax.custom_vjp, nondiff_argnums=(3,))
def _solve(update: Update, extra: Array, seeds: Seeds, max_rounds: int) -> tuple[Array, Status]:
    """Times, with a halo, that are given at the seeds and equal ``update + extra`` elsewhere."""
    extra = _put(extra, seeds.places, FAR)
    keep = 1 - 8 * float(jnp.finfo(extra.dtype).eps)

    def along(axis: int) -> Callable[[Array, Array], Array]:
        turn = Turn.of(axis, extra)
        earliest, added = _stencil(extra).sweeper(update, axis, turn), turn(extra)

        def lower(earliest: Callable[[Array, Line], Array], t: Array, line: Line) -> Array:
            new, old = earliest(t, line) + line.of(added), line.own(t)
            # Changes at the level of rounding are refused. Without `abs` the select would become a slow masked store.
            return line.write(t, abs(jnp.where(new < keep * old, new, old)))

        return lambda t, sense: turn.back(
            sweep(turn(t), extra.shape[axis], turn.to, sense, partial(lower, earliest(sense)))
        )

    def half_round(state: tuple[Array, Array], sense: Array) -> tuple[tuple[Array, Array], Array]:
        t, before = state
        for one_sweep in sweeps:
            t = one_sweep(t, sense)
        after = _checksum(t)
        return (t, after), anywhere(after != before)

    sweeps, (*shape, lanes) = [along(axis) for axis in range(extra.ndim - 1)], extra.shape
    t = _put(jnp.full((*np.add(shape, 2), lanes), FAR, extra.dtype), _past_halo(seeds.places, extra.shape), seeds.times)
    (t, _), converged, rounds = alternate(half_round, (t, jnp.zeros_like(_checksum(t))), max_rounds)
    return t, Status(converged, rounds)


def _past_halo(places: Array, shape: tuple[int, ...]) -> Array:
    """Places in a raveled field, as places in that field with a halo."""
    moved, stride, wider = places, shape[-1], shape[-1]
    for size in shape[-2:0:-1]:
        moved += (2 * (places // (stride * size)) + 1) * wider
        stride, wider = stride * size, wider * (size + 2)
    return moved + wider


def _checksum(t: Array) -> Array:
    """Times only fall, so the sum of their bits tells of any change, and no copy need be kept."""
    return digest(t, lambda rows: lax.bitcast_convert_type(rows, jnp.dtype(f"uint{8 * t.dtype.itemsize}")))


@jax.custom_vjp
def _least_update(update: Update, t: Array) -> Array:
    """The right side of the engine's equation, for times with a halo."""
    return _stencil(t).least(update, t)


def _least_update_adjoint(saved: Any, cotangent: Array) -> tuple[Update, Array]:
    update, t = saved
    steps = steps_of(update, t)
    return steps.along_rays(update, cotangent), steps.bequeath(update, cotangent)


_least_update.defvjp(lambda update, t: (least_update(update, t), (update, t)), _least_update_adjoint)
least_update: Callable[[Update, Array], Array] = both_ways(_least_update)


def _solve_forward(update: Update, extra: Array, seeds: Seeds, max_rounds: int) -> tuple[Any, Any]:
    t, status = jax.tree.map(lambda a: checkpoint_name(a, TIMES), solve(update, extra, seeds, max_rounds))
    return (t, status), (update, t, seeds.places)


def _solve_adjoint(_: int, saved: Any, cotangents: Any) -> tuple[Update, Array, Any]:
    """Differentiate the fixed point, not the sweeps: exact, in memory that no round adds to."""
    update, t, places = saved
    steps = steps_of(update, t)
    state, stepped = steps.adjoint_state(update, lambda field, to: _put(field, places, to), interior(cotangents[0]))
    at_seeds = jnp.where(places < state.size, take(state, places), 0)
    return steps.along_rays(update, stepped), stepped, Seeds(None, at_seeds)  # type: ignore[arg-type]


_solve.defvjp(_solve_forward, _solve_adjoint)
solve = both_ways(_solve)


@jax.custom_vjp
def as_solved(update: Update, extra: Array, seeds: Seeds, t: Array) -> Array:
    """The times ``t`` that ``solve`` gave for these arguments earlier, with its adjoint but without its sweeps."""
    return t


as_solved.defvjp(
    lambda update, _, seeds, t: (t, (update, t, seeds.places)),
    lambda saved, cotangent: (*_solve_adjoint(0, saved, [cotangent]), None),
)
