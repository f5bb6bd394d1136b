"""Point sources anywhere, and second order, as terms added to the engine's update.

Factoring adds to each node what the update gets wrong in a uniform medium, which is then exact.
Second order solves once more, with an estimate of the first solve's truncation error added. Both
solves are monotone, so neither can oscillate.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.eikonal.anisotropic import Anisotropic
from jaxtomo.eikonal.engine import FAR, Seeds, Status, least_update, solve
from jaxtomo.eikonal.facets import Vector
from jaxtomo.eikonal.isotropic import Isotropic
from jaxtomo.eikonal.linear import SEED, bearing_at, carry, parents
from jaxtomo.eikonal.lines import interior, widened, with_halo
from jaxtomo.eikonal.mesh import Mesh
from jaxtomo.eikonal.storing import stored
from jaxtomo.eikonal.triangles import Triangles
from jaxtomo.eikonal.truncation import missed
from jaxtomo.model.sampling import clamp, derivative, take

Equation = Isotropic | Anisotropic

# Nodes within this many cells of a source get their time from a straight ray, in 2-D and in 3-D.
SEED_RADIUS = {2: 1.6, 3: 1.8}
# The added term takes at most this share of the shortest step, so that time grows along every path.
MOST_REMOVED = 0.9


class Fronts(NamedTuple):
    """The waves of one chunk of sources; fields have the lanes on their last axis."""

    medium: Equation
    #: Fractional indices ``[lane, axis]``.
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
        near, places = _near(self.sources, _indices(self.medium.mesh, nodes)), _in_lanes(nodes)
        return self._ratio(near, take(self.times, places), take(self.exact, places), take(self.medium.scale(), nodes))

    def _ratio(self, near: Array, times: Array, exact: Array, scale: Array) -> Array:
        return jnp.where(near, _mean_scale(self.medium, self.sources, scale), times / (exact + near))


class Factored(NamedTuple):
    """The equation that the engine solves for one chunk of sources."""

    medium: Equation
    sources: Array
    #: The times in the uniform medium. Their halo holds true times, so that no term leads a wave through the air.
    exact: Array
    #: What the update of the uniform medium misses.
    extra: Array
    scale: Array
    seeds: Seeds

    @classmethod
    def of(cls, medium: Equation, sources: Array) -> "Factored":
        """For sources at fractional indices ``[lane, axis]``."""
        uniform = medium.uniform(sources)
        exact = stored(uniform.exact(stored(_offsets(medium.mesh, sources))))
        extra, seeds = interior(exact) - least_update(uniform, exact), _seeds(medium, sources, interior(exact))
        return cls(medium, sources, exact, extra, _wide_scale(medium, sources), seeds)

    def added(self, correction: Array | None = None) -> Array:
        """The time that is added to the update of each node, with any ``correction``."""
        extra = self.extra if correction is None else self.extra + correction
        floor = -MOST_REMOVED * self.medium.least_step()
        return self.scale * jnp.where(extra > floor, extra, floor)

    def correction(self, t: Array) -> Array:
        """What makes a solve second order, from the times of first order with their halo."""
        medium, mesh = self.medium, self.medium.mesh
        if isinstance(medium, Isotropic) and len(mesh.shape) == 3:
            offsets = tuple(map(_inside, _offsets(mesh, self.sources)))
            return _limited(mesh, missed(medium, t, self.fronts(t).ratio(), offsets) - self.extra)
        uniform = medium.uniform(self.sources)
        return truncation(medium, t, Triangles.of(uniform, self.exact).sag(mesh, interior(self.exact)))

    def fronts(self, t: Array, status: Any = None) -> Fronts:
        """The waves whose times, with a halo, are these."""
        return Fronts(self.medium, self.sources, interior(t), interior(self.exact), status)


def from_points(medium: Equation, sources: Array, order: int, max_rounds: int) -> Fronts:
    """Solve for sources at fractional indices ``[lane, axis]``."""
    factored = Factored.of(medium, sources)
    t, status = solve(medium, factored.added(), factored.seeds, max_rounds)
    if order == 2:
        t, second = solve(medium, factored.added(factored.correction(t)), factored.seeds, max_rounds)
        status = Status(status.converged & second.converged, status.rounds + second.rounds)
    return factored.fronts(t, status)


def _offsets(mesh: Mesh, sources: Array) -> Vector:
    """From the sources to every node and to the halo."""
    return tuple(map(jnp.subtract, mesh.node_positions(sources.dtype), mesh.position(sources)))


def _indices(mesh: Mesh, nodes: Array) -> list[Array]:
    """Along each axis, of places in the raveled mesh."""
    later: list[Array] = []
    for size in np.array(mesh.shape[:0:-1], nodes.dtype):
        nodes, later = lax.div(nodes, size), [lax.rem(nodes, size), *later]
    return [nodes, *later]


def _in_lanes(nodes: Array) -> Array:
    """Places ``[..., lane]`` in the raveled mesh as places in a raveled field."""
    return nodes * nodes.shape[-1] + np.arange(nodes.shape[-1], dtype=np.int32)


def _near(sources: Array, indices: Sequence[Any], hold: Any = tuple) -> Array:
    """Whether nodes, with lanes on their last axis, get their time from a straight ray."""
    squares = hold(tuple((index - sources[:, axis]) ** 2 for axis, index in enumerate(indices)))
    return reduce(jnp.add, squares) < SEED_RADIUS[len(indices)] ** 2


def _near_nodes(mesh: Mesh, sources: Array) -> Array:
    return _near(sources, np.indices((*mesh.shape, 1), np.int32, sparse=True)[:-1], hold=stored)


def _wide_scale(medium: Equation, sources: Array) -> Array:
    return widened(medium.scale(), len(sources))


def _mean_scale(medium: Equation, sources: Array, scale: Array) -> Array:
    """Along the straight rays to nodes of this scale."""
    return (scale + stored(medium.scale_at(sources))) / 2


def _seeds(medium: Equation, sources: Array, exact: Array) -> Seeds:
    """Of the block of nodes around each source, four wide, those that are near it."""
    shape = medium.mesh.shape
    block = np.indices((4,) * len(shape), np.int32).reshape(len(shape), -1, 1) - 1
    indices = [first + step for first, step in zip(jnp.floor(sources).astype(jnp.int32).T, block, strict=True)]
    seeded, nodes = _near(sources, indices), jnp.int32(0)
    for index, size in zip(indices, shape, strict=True):
        seeded, nodes = seeded & (index >= 0) & (index < size), nodes * size + index
    nowhere = (shape[0] + 3) * math.prod(shape[1:]) + np.arange(block.shape[1], dtype=np.int32)[:, None]
    nodes = jnp.where(seeded, nodes, nowhere)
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

    steps = Triangles.of(medium, with_halo(fronts.times, FAR))
    weight, step = steps.weight, []
    for position, direct in zip(jnp.broadcast_arrays(*mesh.node_positions(sources.dtype)), offset, strict=True):
        straight, diagonal = parents(steps.middle, position)
        step.append(jnp.where(near, direct, interior(position) - straight - weight * (diagonal - straight)))
    bearing = jnp.where(near, SEED, bearing_at(steps.middle, weight))
    pz, px = uniform.exact_gradient(offset)
    by_node = ratio * (dips * pz + px) + fronts.exact * rate(ratio)
    return carry(bearing, medium.change((step[0], step[1]), rate)) - by_node


def _inside(field: Array) -> Array:
    return field[tuple(slice(1, -1) if size > 1 else slice(None) for size in field.shape[:-1])]


def truncation(medium: Equation, t: Array, factored: Any) -> Array:
    """What first order misses in 2-D, over the medium's scale, less the ``factored`` part that is made good already."""
    steps, lanes = Triangles.of(medium, t), t.shape[-1]
    time = stored(steps.sag(medium.mesh, interior(t)) + medium.missed(steps))
    return _limited(medium.mesh, stored(time * widened(1 / medium.scale(), lanes) - factored))


def _limited(mesh: Mesh, correction: Array) -> Array:
    return clamp(correction, -0.25 * max(mesh.spacing), 0.25 * max(mesh.spacing))
