"""Point sources anywhere, and second order, as terms added to the engine's update.

Factoring adds to each node what the update gets wrong in a uniform medium, which is then exact.
Second order solves once more, with an estimate of the first solve's truncation error added. Both
solves are monotone, so neither can oscillate.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxtomo.eikonal.anisotropic import Anisotropic
from jaxtomo.eikonal.engine import FAR, Status, least_update, solve, upwind, winning_triangle
from jaxtomo.eikonal.isotropic import Isotropic
from jaxtomo.eikonal.linear import Stencil, carry
from jaxtomo.eikonal.lines import interior, stored, with_halo
from jaxtomo.eikonal.mesh import Mesh, Vector
from jaxtomo.model.sampling import derivative

Equation = Isotropic | Anisotropic

# Nodes within this many cells of a source get their time from a straight ray.
SEED_RADIUS = 1.6
# The added term takes at most this share of the shortest step, so that time grows along every path.
MOST_REMOVED = 0.9


class Fronts(NamedTuple):
    """The waves of one chunk of sources; fields are ``[z, x, lane]``."""

    times: Array
    #: Times over those of the uniform medium. Smooth through the source, so this is what to interpolate.
    ratio: Array
    status: Status


def from_points(medium: Equation, sources: Array, order: int, max_rounds: int) -> Fronts:
    """Solve for sources at fractional indices ``[lane, 2]``."""
    mesh, uniform, scale = medium.mesh, medium.uniform(sources), medium.scale()
    offset, near, near_ratio = _around(medium, sources)
    exact = stored(uniform.exact(offset))
    seed = jnp.where(near, interior(exact) * near_ratio, FAR)

    # The halo of `exact` holds true times, so that the term never leads a wave through the air.
    extra = scale * stored(interior(exact) - least_update(uniform, exact))

    floor = -MOST_REMOVED * medium.least_step()
    t, status = solve(medium, jnp.maximum(extra, floor), seed, max_rounds)
    if order == 2:
        stencil = upwind(uniform, exact)
        weight = winning_triangle(uniform, stencil).weight(*stencil.parents(exact))
        extra += truncation(medium, t, scale * _sag(mesh, interior(exact), stencil, weight))
        t, second = solve(medium, jnp.maximum(extra, floor), seed, max_rounds)
        status = Status(status.converged & second.converged, status.rounds + second.rounds)
    times = interior(t)
    return Fronts(times, jnp.where(near, near_ratio, times / jnp.where(near, 1, interior(exact))), status)


def _around(medium: Equation, sources: Array) -> tuple[Vector, Array, Array]:
    """The offset of every node and of the halo; the nodes that are seeded; and their ratio."""
    mesh = medium.mesh
    (z, x), (source_z, source_x) = mesh.node_positions(sources.dtype), mesh.position(sources)
    row, column = jnp.indices((*mesh.shape, 1), sources.dtype, sparse=True)[:2]
    down, across = stored(((row - sources[:, 0]) ** 2, (column - sources[:, 1]) ** 2))
    near = down + across < SEED_RADIUS**2
    return (z - source_z, x - source_x), near, (medium.scale() + stored(medium.scale_at(sources))) / 2


def source_slopes(medium: Equation, sources: Array, dips: Array, fronts: Fronts) -> Array:
    """The derivative of the times as each source moves by ``(dip, 1)`` metres (Li, 2014, eqs. 4.4 and 4.5).

    Moving a source is moving both source and node, less moving the node. The first is the same as
    moving the medium back, which the linearised eikonal equation sums along the rays. Differentiable.
    """
    mesh, uniform, (offset, near, _) = medium.mesh, medium.uniform(sources), _around(medium, sources)
    offset, (dz, dx) = (_inside(offset[0]), _inside(offset[1])), mesh.spacing
    across_rows = dips if mesh.top is None else dips - derivative(mesh.top, 0)[:, None] * dz / dx

    def rate(field: Array) -> Array:
        return derivative(field, 1) / dx + across_rows * derivative(field, 0) / dz

    t = with_halo(fronts.times, FAR)
    stencil = upwind(medium, t, near)
    weight, step = winning_triangle(medium, stencil).weight(*stencil.parents(t)), []
    for position, direct in zip(jnp.broadcast_arrays(*mesh.node_positions(sources.dtype)), offset, strict=True):
        straight, diagonal = stencil.parents(position)
        step.append(jnp.where(near, direct, interior(position) - straight - weight * (diagonal - straight)))
    stencil = stencil._replace(weight=jnp.where(near, 0, jnp.where(stencil.weight > 0, weight, -weight)))
    pz, px = uniform.exact_gradient(offset)
    by_node = fronts.ratio * (dips * pz + px) + uniform.exact(offset) * rate(fronts.ratio)
    return carry(stencil, medium.change((step[0], step[1]), rate)) - by_node


def _inside(field: Array) -> Array:
    return field[tuple(slice(1, -1) if size > 1 else slice(None) for size in field.shape[:2])]


def truncation(medium: Equation, t: Array, factored: Array) -> Array:
    """What first order misses, less the ``factored`` part that is made good already."""
    stencil = upwind(medium, t)
    triangle, parents = winning_triangle(medium, stencil), stencil.parents(t)
    missed = _sag(medium.mesh, interior(t), stencil, triangle.weight(*parents)) - factored
    missed += medium.missed(stencil, triangle, *parents)
    limit = 0.25 * max(medium.mesh.spacing) * medium.scale()
    return jnp.clip(missed, -limit, limit)


def _sag(mesh: Mesh, t: Array, stencil: Stencil, weight: Array) -> Array:
    """How far times between two parents lie from the straight line through them."""
    along_rows, along_columns = _second_difference(t, 1), _second_difference(t, 0)
    if mesh.top is not None:  # rows bend with the ground, but the edge between two parents is straight
        bend = _second_difference(mesh.top[None, :, None], 1)
        along_rows -= bend * jnp.pad(jnp.asarray(jnp.gradient(t, axis=0)), ((1, 1), (1, 1), (0, 0)), mode="edge")
    first, second = stencil.parents(along_rows, along_columns)
    # The cubic through four nodes, faded out where its two halves disagree, as they do where fronts meet.
    alike = first * second > 0
    balance = (first - second) / jnp.where(alike, first + second, 1)
    curvature = jnp.where(alike, ((2 - weight) * first + (1 + weight) * second) / 3 * (1 - balance**2) ** 2, 0)
    return -0.5 * weight * (1 - weight) * curvature


def _second_difference(t: Array, axis: int) -> Array:
    """With a halo; nodes on the edge take their neighbour's value."""
    if t.shape[axis] < 3:
        return jnp.zeros((t.shape[0] + 2, t.shape[1] + 2, t.shape[2]), t.dtype)
    widths = [(1, 1) if n > 1 else (0, 0) for n in t.shape[:2]] + [(0, 0)]
    widths[axis] = (2, 2)
    return jnp.pad(jnp.diff(t, 2, axis), widths, mode="edge")
