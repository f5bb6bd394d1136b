"""Point sources anywhere, and second order, as terms added to the engine's update.

Factoring adds to each node what the update gets wrong in a uniform medium, which is then exact.
Second order solves once more, with an estimate of the first solve's truncation error added. Both
solves are monotone, so neither can oscillate.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.eikonal.anisotropic import Anisotropic
from jaxtomo.eikonal.engine import FAR, Seeds, Status, Steps, least_update, solve
from jaxtomo.eikonal.isotropic import Isotropic
from jaxtomo.eikonal.linear import SEED, bearing_at, carry, parents
from jaxtomo.eikonal.lines import interior, widened, with_edges, with_halo
from jaxtomo.eikonal.mesh import Mesh, Vector
from jaxtomo.eikonal.storing import stored
from jaxtomo.model.sampling import clamp, derivative, take

Equation = Isotropic | Anisotropic

# Nodes within this many cells of a source get their time from a straight ray.
SEED_RADIUS = 1.6
# The added term takes at most this share of the shortest step, so that time grows along every path.
MOST_REMOVED = 0.9


class Fronts(NamedTuple):
    """The waves of one chunk of sources; fields are ``[z, x, lane]``."""

    medium: Equation
    #: Fractional indices ``[lane, 2]``.
    sources: Array
    times: Array
    #: The times in the uniform medium.
    exact: Array
    status: Status

    def ratio(self) -> Array:
        """Times over exact times. It is smooth through the source, so this is what to interpolate."""
        near = _near_nodes(self.medium.mesh, self.sources)
        return self._ratio(near, self.times, self.exact, _wide_scale(self.medium, self.sources))

    def ratio_at(self, nodes: Array) -> Array:
        """``ratio`` at places ``[..., lane]`` in the raveled mesh."""
        near, places = _near(self.sources, *_row_and_column(self.medium.mesh, nodes)), _in_lanes(nodes)
        return self._ratio(near, take(self.times, places), take(self.exact, places), take(self.medium.scale(), nodes))

    def _ratio(self, near: Array, times: Array, exact: Array, scale: Array) -> Array:
        return jnp.where(near, _mean_scale(self.medium, self.sources, scale), times / (exact + near))


def from_points(medium: Equation, sources: Array, order: int, max_rounds: int) -> Fronts:
    """Solve for sources at fractional indices ``[lane, 2]``."""
    mesh, uniform, scale = medium.mesh, medium.uniform(sources), _wide_scale(medium, sources)
    exact = stored(uniform.exact(stored(_offsets(mesh, sources))))
    seeds, floor = _seeds(medium, sources, interior(exact)), -MOST_REMOVED * medium.least_step()

    # The halo of `exact` holds true times, so that the term never leads a wave through the air.
    extra = interior(exact) - least_update(uniform, exact)
    t, status = solve(medium, scale * jnp.where(extra > floor, extra, floor), seeds, max_rounds)
    if order == 2:
        steps = Steps.of(uniform, exact)
        extra += truncation(medium, t, _sag(mesh, interior(exact), steps, steps.weight(uniform)))
        t, second = solve(medium, scale * jnp.where(extra > floor, extra, floor), seeds, max_rounds)
        status = Status(status.converged & second.converged, status.rounds + second.rounds)
    return Fronts(medium, sources, interior(t), interior(exact), status)


def _offsets(mesh: Mesh, sources: Array) -> Vector:
    """From the sources to every node and to the halo."""
    (z, x), (source_z, source_x) = mesh.node_positions(sources.dtype), mesh.position(sources)
    return z - source_z, x - source_x


def _row_and_column(mesh: Mesh, nodes: Array) -> tuple[Array, Array]:
    columns = jnp.asarray(mesh.shape[1], nodes.dtype)
    return lax.div(nodes, columns), lax.rem(nodes, columns)


def _in_lanes(nodes: Array) -> Array:
    """Places ``[..., lane]`` in the raveled mesh as places in a raveled field."""
    return nodes * nodes.shape[-1] + np.arange(nodes.shape[-1], dtype=np.int32)


def _near(sources: Array, row: Any, column: Any, hold: Any = tuple) -> Array:
    """Whether nodes, with lanes on their last axis, get their time from a straight ray."""
    down, across = hold(((row - sources[:, 0]) ** 2, (column - sources[:, 1]) ** 2))
    return down + across < SEED_RADIUS**2


def _near_nodes(mesh: Mesh, sources: Array) -> Array:
    row, column, _ = np.indices((*mesh.shape, 1), np.int32, sparse=True)
    return _near(sources, row, column, hold=stored)


def _wide_scale(medium: Equation, sources: Array) -> Array:
    return widened(medium.scale(), len(sources))


def _mean_scale(medium: Equation, sources: Array, scale: Array) -> Array:
    """Along the straight rays to nodes of this scale."""
    return (scale + stored(medium.scale_at(sources))) / 2


def _seeds(medium: Equation, sources: Array, exact: Array) -> Seeds:
    """Of the four by four nodes around each source, those that are near it."""
    (rows, columns), (down, across) = medium.mesh.shape, np.indices((4, 4), np.int32).reshape(2, 16, 1) - 1
    first = jnp.floor(sources).astype(jnp.int32)
    row, column = first[:, 0] + down, first[:, 1] + across
    seeded = _near(sources, row, column) & (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
    nowhere = (rows + 3) * (columns + 2) + np.arange(16, dtype=np.int32)[:, None]
    nodes = jnp.where(seeded, row * columns + column, nowhere)
    places = _in_lanes(nodes)
    return Seeds(places, take(exact, places) * _mean_scale(medium, sources, take(medium.scale(), nodes)))


def source_slopes(fronts: Fronts, dips: Array) -> Array:
    """The derivative of the times as each source moves by ``(dip, 1)`` metres (Li, 2014, eqs. 4.4 and 4.5).

    Moving a source is moving both source and node, less moving the node. The first is the same as
    moving the medium back, which the linearised eikonal equation sums along the rays. Differentiable.
    """
    medium, sources = fronts.medium, fronts.sources
    mesh, uniform, ratio = medium.mesh, medium.uniform(sources), fronts.ratio()
    offset, near = _offsets(mesh, sources), _near_nodes(mesh, sources)
    offset, (dz, dx) = (_inside(offset[0]), _inside(offset[1])), mesh.spacing
    across_rows = dips if mesh.top is None else dips - derivative(mesh.top, 0)[:, None] * dz / dx

    def rate(field: Array) -> Array:
        return derivative(field, 1) / dx + across_rows * derivative(field, 0) / dz

    steps = Steps.of(medium, with_halo(fronts.times, FAR))
    weight, step = steps.weight(medium), []
    for position, direct in zip(jnp.broadcast_arrays(*mesh.node_positions(sources.dtype)), offset, strict=True):
        straight, diagonal = parents(steps.middle, position)
        step.append(jnp.where(near, direct, interior(position) - straight - weight * (diagonal - straight)))
    bearing = jnp.where(near, SEED, bearing_at(steps.middle, weight))
    pz, px = uniform.exact_gradient(offset)
    by_node = ratio * (dips * pz + px) + fronts.exact * rate(ratio)
    return carry(bearing, medium.change((step[0], step[1]), rate)) - by_node


def _inside(field: Array) -> Array:
    return field[tuple(slice(1, -1) if size > 1 else slice(None) for size in field.shape[:2])]


def truncation(medium: Equation, t: Array, factored: Any) -> Array:
    """What first order misses, over the medium's scale, less the ``factored`` part that is made good already."""
    steps, lanes = Steps.of(medium, t), t.shape[2]
    missed = _sag(medium.mesh, interior(t), steps, steps.weight(medium)) + medium.missed(steps)
    limit = 0.25 * max(medium.mesh.spacing)
    return clamp(missed * widened(1 / medium.scale(), lanes) - factored, -limit, limit)


def _sag(mesh: Mesh, t: Array, steps: Steps, weight: Array) -> Array:
    """How far times between two parents lie from the straight line through them."""
    along_rows, along_columns = _second_difference(t, 1), _second_difference(t, 0)
    if mesh.top is not None:  # rows bend with the ground, but the edge between two parents is straight
        bend = _second_difference(mesh.top[None, :, None], 1)
        along_rows -= bend * with_edges(jnp.asarray(jnp.gradient(t, axis=0)), 1, 1)
    both = zip(parents(steps.middle, along_columns), parents(steps.middle, along_rows), strict=True)
    first, second = (jnp.where(steps.sideways(), *pair) for pair in both)
    # The cubic through four nodes, faded out where its two halves disagree, as they do where fronts meet.
    alike = first * second > 0
    balance = (first - second) / jnp.where(alike, first + second, 1)
    curvature = jnp.where(alike, ((2 - weight) * first + (1 + weight) * second) / 3 * (1 - balance**2) ** 2, 0)
    return -0.5 * weight * (1 - weight) * curvature


def _second_difference(t: Array, axis: int) -> Array:
    """With a halo; nodes on the edge take their neighbour's value."""
    if t.shape[axis] < 3:
        return jnp.zeros((t.shape[0] + 2, t.shape[1] + 2, t.shape[2]), t.dtype)
    return with_edges(jnp.diff(t, 2, axis), *(2 if k == axis else int(t.shape[k] > 1) for k in (0, 1)))
