"""First-arrival times from point sources."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtomo.eikonal.batching import chunk_size, map_chunks
from jaxtomo.eikonal.factored import Fronts, from_points
from jaxtomo.eikonal.lines import MAX_ROUNDS
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.errors import InputError
from jaxtomo.model.grid import EDGE, Grid
from jaxtomo.model.sampling import corners
from jaxtomo.model.surface import per_row, unhang


class Solution(NamedTuple):
    """Times in seconds; and for each source, whether its sweeps converged and how many rounds they took."""

    times: Array
    converged: Array
    rounds: Array


def traveltimes(
    medium: Any, grid: Grid, sources: Any, receivers: Any = None, *, order: int = 2, surface: Any = None
) -> Array:
    """First-arrival times in seconds: the solution of ``|∇t| = 1/v`` with ``t = 0`` at each source.

    Args:
        medium: velocity in m/s, ``[z, x]`` or ``[z, y, x]``; or in 2-D a ``TTI``, whose own equation is
            then solved. Its precision is that of the result.
        grid: the nodes of the medium.
        sources: points ``(z, x)`` in metres anywhere on the grid: ``[n, 2]``, or ``[2]`` for one.
            In 3-D they are ``(z, y, x)``, with 3 in place of 2, as are the receivers.
        receivers: points ``[m, 2]`` for all sources, or ``[n, m, 2]`` for each its own.
        order: 1 or 2, the order of accuracy.
        surface: the depth z of the ground at each column, ``[x]`` or ``[y, x]``. No wave goes through the air.

    Returns:
        ``[n, z, x]`` or ``[n, z, y, x]``, NaN in the air; or ``[n, m]`` with receivers. The first axis is dropped
        for a single source. Differentiable twice, in both modes, by the medium, sources and receivers.
        The times of a source that did not converge are NaN. Bad input raises ``InputError``, or
        gives NaN where it is traced and so cannot be checked.

    >>> t = traveltimes(jnp.full((11, 21), 2000.0), Grid((11, 21), 10.0), [[0.0, 0.0]], [[60.0, 80.0]])
    >>> round(float(t[0, 0]), 5)
    0.05
    """
    return _checked(medium, grid, sources, receivers, order, surface, MAX_ROUNDS, strict=True).times


def solve_traveltimes(
    medium: Any,
    grid: Grid,
    sources: Any,
    receivers: Any = None,
    *,
    order: int = 2,
    surface: Any = None,
    max_rounds: int = MAX_ROUNDS,
) -> Solution:
    """Like ``traveltimes``, but returns the times as they stand after ``max_rounds``, with their status."""
    return _checked(medium, grid, sources, receivers, order, surface, max_rounds, strict=False)


def _checked(
    medium: Any, grid: Grid, sources: Any, receivers: Any, order: int, surface: Any, max_rounds: int, strict: bool
) -> Solution:
    if order not in (1, 2):
        raise InputError(f"order must be 1 or 2, got {order!r}")
    terrain = Terrain.of(grid, surface, volumes=True)
    medium, sources = terrain.check_medium(medium), terrain.locate("sources", sources)
    if sources.ndim > 2:
        raise InputError(f"sources must have shape [n, {grid.ndim}] or [{grid.ndim}], got {sources.shape}")
    single, sources = sources.ndim == 1, sources.reshape(-1, grid.ndim)
    if receivers is not None:
        receivers = terrain.locate("receivers", receivers)
        if receivers.ndim > 3 or (receivers.ndim == 3 and len(receivers) != len(sources)):
            shapes = f"[m, {grid.ndim}] or [{len(sources)}, m, {grid.ndim}]"
            raise InputError(f"receivers must have shape {shapes}, got {receivers.shape}")
    solution = solve_indices(medium, terrain, sources, receivers, order, max_rounds, strict)
    return jax.tree.map(lambda part: part[0], solution) if single else solution


@partial(jax.jit, static_argnames=("order", "max_rounds", "strict"))
def solve_indices(
    given: Any,
    terrain: Terrain,
    sources: Array,
    receivers: Array | None,
    order: int,
    max_rounds: int = MAX_ROUNDS,
    strict: bool = False,
) -> Solution:
    """``solve_traveltimes`` for fractional indices of the grid. If ``strict``, a source that fails has NaN times."""
    medium, valid = terrain.medium(given)
    dtype = medium.scale().dtype
    sources, placed = terrain.hang(sources, dtype)
    own = common = heard = None
    if receivers is not None:
        receivers, heard = terrain.hang(receivers, dtype)
        own, common = (receivers, None) if receivers.ndim == 3 else (None, receivers)

    def chunk(shared: Any, items: Any) -> Solution:
        (medium, common), (sources, own, sound) = shared, items
        fronts = from_points(medium, sources, order, max_rounds)
        if common is not None:
            own = jnp.broadcast_to(common, (len(sources), *common.shape))
        times = on_grid(fronts) if own is None else at_receivers(fronts, own)
        converged = sound & fronts.status.converged
        if strict:
            times *= jnp.expand_dims(jnp.where(converged, 1, jnp.nan).astype(dtype), range(1, times.ndim))
        return Solution(times, converged, jnp.broadcast_to(fronts.status.rounds, len(sources)))

    kept, size = order * medium.scale().nbytes, chunk_size(terrain.grid.shape)
    times, converged, rounds = map_chunks(chunk, (medium, common), (sources, own, valid & placed), kept, size)
    if heard is None and medium.mesh.top is not None:
        heard = per_row(jnp.arange(medium.mesh.shape[0]), terrain.grid.ndim) >= medium.mesh.top - EDGE
    if heard is not None:
        times = jnp.where(heard, times, jnp.nan)
    return Solution(times, converged, rounds)


def at_receivers(fronts: Fronts, receivers: Array) -> Array:
    """The times of a chunk at fractional indices of the mesh ``[lane, ..., axis]``."""
    medium, sources = fronts.medium, fronts.sources
    points, mesh = receivers.reshape(len(sources), -1, sources.shape[1]).swapaxes(0, 1), medium.mesh
    nodes, weights = corners(points, mesh.shape)
    ratio = (weights * fronts.ratio_at(nodes)).sum(0)
    offsets = tuple(map(jnp.subtract, mesh.position(points), mesh.position(sources)))
    return (ratio * medium.uniform(sources).exact(offsets)).T.reshape(receivers.shape[:-1])


def on_grid(fronts: Fronts) -> Array:
    """The times of a chunk on the regular grid, lanes first. In the air they continue smoothly."""
    medium, sources = fronts.medium, fronts.sources
    times, mesh = fronts.times, medium.mesh
    if mesh.top is not None:
        times = unhang(fronts.ratio(), mesh.top) * medium.uniform(sources).exact(mesh.offsets(sources))
    return jnp.moveaxis(times, -1, 0)
