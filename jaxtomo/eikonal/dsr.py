"""The double-square-root eikonal equation: the first breaks between all pairs of surface points at once.

By reciprocity only offsets ``h = r - s >= 0`` are solved. A node's parents are one step lower or one
step narrower, so the volume is kept as skewed planes ``[plane, z, s]`` with ``plane = h + rows below z``.
Each plane follows from those before it, and one sweep is exact. Second order is a second sweep, with corrections.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtomo.eikonal import dsr_updates
from jaxtomo.eikonal.batching import machine_memory
from jaxtomo.eikonal.dsr_correction import parent_shifts
from jaxtomo.eikonal.engine import FAR
from jaxtomo.eikonal.linear import linear_rule
from jaxtomo.eikonal.lines import Line, sweep
from jaxtomo.eikonal.rules import both_ways, constant, in_turn
from jaxtomo.eikonal.storing import stored
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.errors import InputError, suggestion
from jaxtomo.model.grid import Grid

SCHEMES = {"implicit": dsr_updates.implicit, "explicit": dsr_updates.explicit}
# The parents in the order that the updates take them, as (planes back, rows down, columns on).
PARENTS = {"implicit": [(1, 1, 0), (1, 0, 0), (1, 0, 1)]}
PARENTS["explicit"] = [*PARENTS["implicit"], (2, 1, 0), (2, 1, 1)]
BACK = 2
# How many arrays of the volume's size a solve of each order holds, and a gradient of first order.
SOLVE_COPIES, GRADIENT_COPIES = {1: 3, 2: 6}, 12
#: What is added to the time of each parent, as volumes; none at first order.
Shifts = tuple[Array, ...]


class Plan(NamedTuple):
    """What is solved: static under ``jit``."""

    grid: Grid
    offsets: int  #: counted in columns, zero among them
    scheme: str = "implicit"
    noncausal: bool = False

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.offsets + self.grid.shape[0] - 1, self.grid.shape[0], self.grid.shape[1]

    def checked_order(self, order: int | None) -> int:
        """The order that was asked for, or else the scheme's highest."""
        if order not in (None, 1, 2):
            raise InputError(f"order must be 1 or 2, got {order!r}")
        if order == 2 and self.scheme == "explicit":
            raise InputError("the explicit DSR scheme is first-order; order 2 needs the implicit one")
        return order or (1 if self.scheme == "explicit" else 2)

    def check_memory(self, copies: int, itemsize: int = 4) -> None:
        """Refuse a volume that cannot fit, before any of it is allocated."""
        needed, memory = math.prod(self.shape) * copies * itemsize, machine_memory()
        if needed > memory:
            dz, dx = (step * (needed / (0.7 * memory)) ** (1 / 3) for step in self.grid.spacing)
            raise InputError(
                f"the DSR volume of a {self.shape[1]} x {self.shape[2]} grid needs {needed / 2**30:.0f} GiB, but this "
                f"machine has {memory / 2**30:.0f} GiB; a spacing of {dz:.3g} x {dx:.3g} m (z, x) would fit"
            )


class Links(NamedTuple):
    """The linearised equation, as volumes: the weight of each parent, and where a non-causal path is split."""

    weights: tuple[Array, ...]
    split: Array | None


def dsr_traveltimes(
    v: Any,
    grid: Grid,
    *,
    scheme: str = "implicit",
    noncausal: bool = False,
    volume: bool = False,
    order: int | None = None,
) -> Array:
    """First-break times in seconds between all pairs of nodes of the grid's top row, ``[x, x]``.

    They solve ``-∂T/∂z = sqrt(1/v(z, r)² - (∂T/∂r)²) + sqrt(1/v(z, s)² - (∂T/∂s)²)`` with T = 0 at r = s.

    Args:
        v: velocity in m/s, ``[z, x]``.
        grid: its nodes.
        scheme: ``"implicit"``, or ``"explicit"``, which converges only as dz/dx goes to zero.
        noncausal: also follow paths that come up to a level and dive again. It costs about ten times as much.
        volume: return the times between points at every depth, ``[z, receiver, source]``.
        order: 1 or 2, the order of accuracy. The default is the scheme's highest, which for the explicit one is 1.

    Differentiable once by ``v``, in both modes. A second derivative raises ``InputError``.

    >>> round(float(dsr_traveltimes(jnp.full((4, 11), 2000.0), Grid((4, 11), 10.0))[0, 10]), 5)
    0.05
    """
    if scheme not in SCHEMES:
        raise InputError(f"unknown scheme '{scheme}': {suggestion(scheme, SCHEMES)}")
    terrain = Terrain.of(grid)
    plan = Plan(grid, grid.shape[1], scheme, noncausal)
    order = plan.checked_order(order)
    plan.check_memory(SOLVE_COPIES[order] + 2 * volume, jnp.result_type(v, float).itemsize)
    return _all_pairs(terrain.check_velocity(v), plan, volume, order)


@partial(jax.jit, static_argnums=(1, 2, 3))
def _all_pairs(v: Array, plan: Plan, volume: bool, order: int) -> Array:
    rows, columns = plan.grid.shape
    z, r, s = jnp.indices((rows if volume else 1, columns, columns), sparse=True)
    times = solve_planes(v, plan, order)[abs(r - s) + rows - 1 - z, z, jnp.minimum(r, s)]
    return times if volume else times[0]


def solve_planes(v: Array, plan: Plan, order: int) -> Array:
    """Times as skewed planes; NaN if the medium is not valid."""
    medium, valid = Terrain(plan.grid).medium(v)
    slowness, (planes, rows, columns) = medium.slowness[..., 0], plan.shape
    z, j = jnp.indices((rows, planes + columns), sparse=True)
    skewed = slowness[z, jnp.clip(j - (rows - 1 - z), 0, columns - 1)]
    times = in_turn(partial(_to_order, plan, order), skewed, slowness)
    return times * jnp.where(valid, 1, jnp.nan).astype(v.dtype)


def _to_order(plan: Plan, order: int, skewed: Array, slowness: Array) -> Array:
    times = _solve(plan, skewed, slowness, ())
    return times if order == 1 else _solve(plan, skewed, slowness, parent_shifts(times, tuple(PARENTS[plan.scheme])))


def _offset(plan: Plan, plane: Any) -> Array:
    """The offset of each row of a plane, ``[z, 1]``."""
    return plane - jnp.arange(plan.shape[1] - 1, -1, -1, dtype=jnp.int32)[:, None]


def _padded(volume: Array, fill: float) -> Array:
    return jnp.pad(volume, ((BACK, 0), (0, 1), (0, 1)), constant_values=fill)


def _parent(plan: Plan, padded: Array, plane: Array, place: tuple[int, int, int] = (0, 0, 0)) -> Array:
    start = plane + BACK - place[0], jnp.int32(place[1]), jnp.int32(place[2])
    return lax.dynamic_slice(padded, start, (1, *plan.shape[1:]), allow_negative_indices=False)[0]


def _put(padded: Array, plane: Array, values: Array) -> Array:
    start = plane + BACK, jnp.int32(0), jnp.int32(0)
    return lax.dynamic_update_slice(padded, stored(values)[None], start, allow_negative_indices=False)


def _halves(plan: Plan, plane: Any, split: Array) -> list[tuple[Array, ...]]:
    """Where the two parts of each split path are in a padded volume."""
    z, s = jnp.indices(plan.shape[1:], sparse=True)
    first = jnp.maximum(plane - _offset(plan, plane) + split, 0)
    return [(first + BACK, z, s), (plane - split + BACK, z, s + split)]


def _best_split(plan: Plan, times: Array, plane: Array) -> tuple[Array, Array]:
    """Eq. 3.25: the least ``T(z, q, s) + T(z, r, q)`` over the q between, and ``q - s``."""
    (_, rows, columns), offset = plan.shape, _offset(plan, plane)
    z, s = jnp.arange(rows), jnp.arange(columns)

    def compare(k: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        first = times[k + rows - 1 - z + BACK, z, :columns]
        second = lax.dynamic_slice_in_dim(
            jnp.pad(_parent(plan, times, plane - k), ((0, 0), (0, columns))), k, columns, 1
        )
        time = jnp.where((k < offset) & (s + offset < columns), first + second, FAR)
        return jnp.minimum(time, best[0]), jnp.where(time < best[0], k, best[1])

    start = jnp.full((rows, columns), FAR, times.dtype), jnp.zeros((rows, columns), jnp.int32)
    return lax.fori_loop(jnp.int32(1), jnp.minimum(plane, plan.offsets), compare, start)


def _sweep(plan: Plan, skewed: Array, slowness: Array, shifts: Shifts) -> tuple[Array, tuple[Links, Any]]:
    def advance(times: Array, plane: Array) -> tuple[Array, Any]:
        at_receiver = lax.dynamic_slice_in_dim(skewed, plane, plan.shape[2], 1, allow_negative_indices=False)
        parents = [_parent(plan, times, plane, place) for place in PARENTS[plan.scheme]]
        for k, shift in enumerate(shifts):
            parents[k] += lax.dynamic_index_in_dim(shift, plane, 0, False, allow_negative_indices=False)
        time, weights, lengths = SCHEMES[plan.scheme](stored(parents), (at_receiver, slowness), *plan.grid.spacing)
        stepped, split = _offset(plan, plane) > 0, None
        time = jnp.where(stepped, time, 0)
        if plan.noncausal:
            joined, split = _best_split(plan, times, plane)
            wins = joined < time * (1 - 64 * jnp.finfo(time.dtype).eps)
            time, split, stepped = jnp.where(wins, joined, time), jnp.where(wins, split, 0), stepped & ~wins
        weights, lengths = jax.tree.map(lambda part: stored(jnp.where(stepped, part, 0)), (weights, lengths))
        return _put(times, plane, time), (Links(weights, split), lengths)

    start = _padded(jnp.zeros(plan.shape, slowness.dtype), FAR)
    times, linear = lax.scan(advance, start, jnp.arange(plan.shape[0], dtype=jnp.int32))
    return times[BACK:, :-1, :-1], linear


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _times(plan: Plan, skewed: Array, slowness: Array, shifts: Shifts) -> Array:
    return _sweep(plan, skewed, slowness, shifts)[0]


def _solve_forward(plan: Plan, skewed: Array, slowness: Array, shifts: Shifts) -> tuple[Array, Any]:
    """The links that it saves come from a search, and have no true derivatives."""
    given = constant((skewed, slowness, shifts), "the DSR solver has no exact second derivative")
    times, (links, lengths) = _sweep(plan, *given)
    return times, (links, lengths, links.weights[: len(shifts)])


def _solve_adjoint(plan: Plan, saved: tuple[Links, Any, Shifts], cotangent: Array) -> tuple[Array, Array, Shifts]:
    links, (at_receiver, at_source), by_shifts = saved
    planes, rows, columns = plan.shape

    def operator(x: Array) -> Array:
        inherited = jax.vmap(partial(_inherit, plan, links), (None, 0))
        return (
            x - jax.linear_transpose(lambda y: inherited(_padded(y, 0), jnp.arange(planes, dtype=jnp.int32)), x)(x)[0]
        )

    state = linear_rule(operator, partial(_adjoint_sweep, plan, links), partial(_tangent_sweep, plan, links), cotangent)
    # Plane k reads the skewed slowness from column k on. Rows one longer, read as rows of that length, undo this.
    width = planes + columns
    shifted = jnp.pad((state * at_receiver).swapaxes(0, 1), ((0, 0), (0, 0), (0, planes + 1))).reshape(rows, -1)
    by_skewed = shifted[:, : planes * width].reshape(rows, planes, width).sum(1)
    return by_skewed, (state * at_source).sum(0), tuple(state * weight for weight in by_shifts)


_times.defvjp(_solve_forward, _solve_adjoint)
_solve = both_ways(_times)


def _inherit(plan: Plan, links: Links, x: Array, plane: Array) -> Array:
    """One plane of ``W x``."""
    terms = [
        w[plane] * _parent(plan, x, plane, place) for w, place in zip(links.weights, PARENTS[plan.scheme], strict=True)
    ]
    if links.split is not None:
        terms += [(links.split[plane] > 0) * x[half] for half in _halves(plan, plane, links.split[plane])]
    return jnp.asarray(sum(terms))


def _tangent_sweep(plan: Plan, links: Links, source: Array) -> Array:
    def step(x: Array, line: Line) -> Array:
        return _put(x, line.at, _parent(plan, x, line.at) + _inherit(plan, links, x, line.at))

    return sweep(_padded(source, 0), plan.shape[0], 0, 1, step)[BACK:, :-1, :-1]


def _adjoint_sweep(plan: Plan, links: Links, cotangent: Array) -> Array:
    """What the next planes are owed is carried beside the volume, which XLA would copy for each addition to it."""
    rows, columns = plan.shape[1:]

    def step(state: tuple[Array, list[Array]], plane: Array) -> tuple[Any, Array]:
        given, (owed, *later) = state
        x, later = stored(_parent(plan, given, plane) + owed), [*later, jnp.zeros_like(owed)]
        for weight, (back, down, on) in zip(links.weights, PARENTS[plan.scheme], strict=True):
            later[back - 1] += stored(jnp.pad(weight[plane] * x, ((down, 0), (on, 0))))[:rows, :columns]
        if links.split is not None:
            for half in _halves(plan, plane, links.split[plane]):
                given = given.at[half].add((links.split[plane] > 0) * x)
        return (given, later), x

    start = _padded(cotangent, 0), [jnp.zeros_like(cotangent[0])] * BACK
    return lax.scan(step, start, jnp.arange(plan.shape[0], dtype=jnp.int32), reverse=True)[1]
