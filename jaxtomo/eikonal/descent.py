"""The rays of first arrivals as points at equal steps of time, found by going down each source's field."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtomo.eikonal.batching import chunk_size, map_chunks
from jaxtomo.eikonal.factored import from_points
from jaxtomo.eikonal.lines import MAX_ROUNDS
from jaxtomo.eikonal.mesh import Mesh
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.model.sampling import clamp, corners, derivative, interpolate
from jaxtomo.model.surface import hang_points


class Descent(NamedTuple):
    """Rays, by pair. Each step takes the same share of its ray's time."""

    times: Any
    #: The middle of each step ``[step, axis]``, from the receiver to the source, as fractional indices of the mesh.
    points: Any
    #: The derivatives ``[end, axis]`` of the time as the source and as the receiver moves, in s/m along the grid.
    slopes: Any


def descend(velocity: Array, terrain: Terrain, sources: Array, receivers: Array, order: int, steps: int) -> Descent:
    """For ``sources [n, axis]`` and ``receivers [n, m, axis]`` as fractional indices, in an isotropic medium.

    The times are those of ``traveltimes``. Nothing here has a derivative that means anything.
    """
    medium, valid = terrain.medium(velocity)
    ends = [terrain.hang(end, velocity.dtype)[0] for end in (sources, receivers)]

    def chunk(medium: Any, ends: list[Array]) -> Descent:
        fronts = from_points(medium, ends[0], order, MAX_ROUNDS)
        down = partial(_from_receivers, medium.mesh, medium.scale()[..., 0], steps)
        found = jax.vmap(down, in_axes=(-1, 0, 0))(fronts.ratio(), *ends)
        return found._replace(times=jnp.where(fronts.status.converged, found.times, jnp.nan))

    found = map_chunks(chunk, medium, ends, None, chunk_size(terrain.grid.shape))
    return found._replace(times=jnp.where(valid, found.times, jnp.nan))


def _from_receivers(mesh: Mesh, slowness: Array, steps: int, ratio: Array, source: Array, receivers: Array) -> Descent:
    """By the midpoint rule. Time over distance is smooth through the source, so that ``ratio`` is differenced."""
    fields = jnp.stack([ratio, slowness, *_gradient(mesh, ratio)], axis=-1).reshape(ratio.size, -1)

    def position(index: Array) -> Array:
        return jnp.stack(mesh.position(index), axis=-1)

    def look(index: Array) -> tuple[Array, Array, Array]:
        """The time, the slowness and the ray's direction."""
        nodes, weights = corners(index, mesh.shape)
        values = (weights[..., None] * fields.at[nodes].get(mode="clip", wrap_negative_indices=False)).sum(0)
        offset = position(index) - position(source)
        distance = jnp.linalg.norm(offset, axis=-1, keepdims=True)
        return values[:, :1] * distance, values[:, 1:2], _unit(offset + distance**2 * values[:, 2:] / values[:, :1])

    def moved(index: Array, metres: Array) -> Array:
        new = (position(index) + metres) / jnp.asarray(mesh.spacing, index.dtype)
        new = new if mesh.top is None else hang_points(new, mesh.top)
        return clamp(new, 0, jnp.asarray(mesh.shape, index.dtype) - 1)

    def step(here: Array, left: Array) -> tuple[Array, Array]:
        time, slowness, way = look(here)
        middle = moved(here, -0.5 * time / left / slowness * way)
        _, slowness, way = look(middle)
        return moved(here, -time / left / slowness * way), middle

    points = lax.scan(step, receivers, jnp.arange(steps, 0, -1, dtype=receivers.dtype))[1]
    times, at_receivers, arriving = look(receivers)
    leaving = interpolate(slowness, source) * _unit(position(source) - position(points[-1]))
    return Descent(times[:, 0], points.swapaxes(0, 1), jnp.stack([leaving, at_receivers * arriving], axis=1))


def _gradient(mesh: Mesh, field: Array) -> list[Array]:
    """Per metre. The rows of a hanging mesh slope with the ground."""
    down, *along = (derivative(field, axis) for axis in range(field.ndim))
    if mesh.top is not None:
        along = [each - derivative(mesh.top, axis) * down for axis, each in enumerate(along)]
    return [each / step for each, step in zip((down, *along), mesh.spacing, strict=True)]


def _unit(vectors: Array) -> Array:
    return vectors / (jnp.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-30)
