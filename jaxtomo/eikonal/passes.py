"""The solve of one chunk of sources in 2-D, as three passes that can be compiled apart.

Each kind of sweep occurs in one pass only. Times of both orders, gradients, rays and the rows of the Jacobian are then
all made of the same three programs, where ``solve_indices`` would compile its sweeps again for each of them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtomo.eikonal.engine import FAR, as_solved, solve
from jaxtomo.eikonal.factored import Factored
from jaxtomo.eikonal.lines import MAX_ROUNDS, interior
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.eikonal.traveltimes import at_receivers, on_grid
from jaxtomo.eikonal.triangles import Triangles
from jaxtomo.model.sampling import corners, take


class Chunk(NamedTuple):
    """Sources ``[lane, 2]`` and their receivers ``[lane, slot, 2]``, as fractional indices of the grid."""

    terrain: Terrain
    sources: Any
    receivers: Any

    def factored(self, velocity: Array) -> tuple[Factored, Array, Array]:
        """Its equation; its receivers on the mesh; and whether the velocity is valid."""
        medium, valid = self.terrain.medium(velocity)
        sources, receivers = (self.terrain.hang(end, velocity.dtype)[0] for end in (self.sources, self.receivers))
        return Factored.of(medium, sources), receivers, valid


def forward(chunk: Chunk, velocity: Array, correction: Array) -> tuple[Array, Array]:
    """The times ``[lane, slot]``, NaN if the solve failed; and the field of times that the other passes take.

    A ``correction`` of zeros ``[z, x, lane]`` gives first order, and that from ``refine`` second order.
    """
    factored, receivers, valid = chunk.factored(velocity)
    t, status = solve(factored.medium, factored.added(correction), factored.seeds, MAX_ROUNDS)
    return jnp.where(valid & status.converged, at_receivers(factored.fronts(t), receivers), jnp.nan), t


def refine(chunk: Chunk, velocity: Array, t: Array) -> tuple[Array, Array]:
    """From a field of first order: the correction for second order, and its times on the grid ``[lane, z, x]``."""
    factored = chunk.factored(velocity)[0]
    return factored.correction(t), on_grid(factored.fronts(t))


def backward(chunk: Chunk, velocity: Array, t: Array, by_times: Array, heard: Array) -> tuple[Array, Array]:
    """The adjoint of a field of first order, for two kinds of weights ``[lane, slot]``. One of them should be zero.

    ``by_times`` is a cotangent, and gives the exact gradient by the velocity, summed over the lanes. ``heard`` gives
    each lane's kernel ``[z, x, lane]``: the seconds that its rays spend at each node of the mesh. That is the
    derivative by the node's log slowness, but for the factoring, which moves a small share between neighbours.
    """

    def times(velocity: Array, slower: Array) -> tuple[Array, Array]:
        factored, receivers, _ = chunk.factored(velocity)
        medium, seeds, lanes = factored.medium, factored.seeds, t.shape[-1]
        seeds = seeds._replace(times=seeds.times * (1 + take(slower, seeds.places)))
        added = factored.added() + slower * _durations(jax.lax.stop_gradient(medium), t)
        solved = as_solved(medium, added, seeds, t)
        nodes, shares = corners(receivers.swapaxes(0, 1), medium.mesh.shape)
        plain = (shares * take(interior(solved), nodes * lanes + jnp.arange(lanes, dtype=nodes.dtype))).sum(0)
        return at_receivers(factored.fronts(solved), receivers), plain.T

    return jax.vjp(times, velocity, jnp.zeros_like(interior(t)))[1]((by_times, heard))


def _durations(medium: Any, t: Array) -> Array:
    """That of the last step to each node."""
    steps = Triangles.of(medium, t)
    # A parent beyond the mesh has no weight but for rounding, which its time would magnify.
    straight, diagonal = (jnp.where(parent < FAR / 2, parent, 0) for parent in (steps.straight, steps.diagonal))
    return interior(t) - (1 - steps.weight) * straight - steps.weight * diagonal
