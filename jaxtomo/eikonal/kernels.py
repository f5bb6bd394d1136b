"""Sensitivity kernels: the rows of the Jacobian of first-arrival times, each in a lane of its own."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxtomo.eikonal.engine import FAR
from jaxtomo.eikonal.factored import from_points, near_nodes
from jaxtomo.eikonal.linear import SEED, adjoint_state, bearing_at
from jaxtomo.eikonal.lines import MAX_ROUNDS, with_halo
from jaxtomo.eikonal.triangles import Triangles
from jaxtomo.model.sampling import corners


def kernels(medium: Any, sources: Array, receivers: Array) -> Array:
    """The seconds ``[lane, z, x]`` that each pair's first arrival spends at each node of the mesh.

    That is its derivative by the node's log slowness, but for the factoring, which moves a small share between
    neighbours. A pullback would sum over the pairs, and so need a sweep of all sources for each row.
    """
    fronts = from_points(medium, sources, 1, MAX_ROUNDS)
    steps, near = Triangles.of(medium, with_halo(fronts.times, FAR)), near_nodes(medium.mesh, sources)
    weight, lanes = steps.weight(medium), len(sources)
    # A parent beyond the mesh has no weight but for rounding, which its time would magnify.
    straight, diagonal = (jnp.where(parent < FAR / 2, parent, 0) for parent in (steps.straight, steps.diagonal))
    durations = jnp.where(near, fronts.times, fronts.times - (1 - weight) * straight - weight * diagonal)
    nodes, shares = corners(receivers, medium.mesh.shape)
    heard = jnp.zeros((fronts.times.size // lanes, lanes), shares.dtype).at[nodes, jnp.arange(lanes)].add(shares)
    state = adjoint_state(jnp.where(near, SEED, bearing_at(steps.middle, weight)), heard.reshape(durations.shape))
    return jnp.moveaxis(state * durations, 2, 0)
