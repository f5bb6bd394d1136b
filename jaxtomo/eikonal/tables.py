"""Times and slopes from any position on a line of sensors, at a cost that does not depend on their number.

The eikonal equation is solved from regularly spaced stations on the line. Time over distance is
smooth, so it is what is interpolated: by cubics between stations, and by quadratic B-splines between
nodes, whose continuous gradient lets Newton's method settle. Lengths are metres from the grid's origin.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.eikonal.anisotropic import Anisotropic
from jaxtomo.eikonal.batching import map_chunks
from jaxtomo.eikonal.factored import from_points
from jaxtomo.eikonal.lines import MAX_ROUNDS
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.model.grid import Grid
from jaxtomo.model.sampling import norm
from jaxtomo.model.surface import unhang

STENCIL = 4


class Sensors(NamedTuple):
    """Positions on a line of stations; every field has one row for each."""

    z: Any
    x: Any
    #: dz/dx of the line.
    tilt: Any
    #: The first of the four stations around it, and their weights for a value and for its x-derivative.
    first: Any
    weights: Any
    rates: Any


def stations_along(points: np.ndarray, spacing: float) -> np.ndarray:
    """Evenly spaced points ``(z, x)``, at most ``spacing`` apart, on the line that sensors follow."""
    low, high = points[:, 1].min(), points[:, 1].max()
    x = np.linspace(low, high, max(STENCIL, math.ceil((high - low) / spacing - 1e-9) + 1))
    distinct, which = np.unique(points[:, 1], return_inverse=True)
    return np.stack([np.interp(x, distinct, np.bincount(which, points[:, 0]) / np.bincount(which)), x], axis=-1)


def place(points: Any, stations: Any, offset: int = 0) -> Sensors:
    """Sensors ``[n, 2]`` among ``stations``, which begin at ``offset`` in the tables."""
    xp = points.__array_namespace__()
    step = (stations[-1, 1] - stations[0, 1]) / (len(stations) - 1)
    index = (points[:, 1] - stations[0, 1]) / step
    first = xp.clip(xp.floor(index) - 1, 0, len(stations) - STENCIL).astype("int32")
    a, b, c, d = (index - first - k for k in range(STENCIL))
    weights = xp.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], axis=-1)
    pairs = -(b * c + b * d + c * d) / 6, (a * c + a * d + c * d) / 2, -(a * b + a * d + b * d) / 2
    rates = xp.stack([*pairs, (a * b + a * c + b * c) / 6], axis=-1) / step
    tilt = (rates * stations[first[:, None] + xp.arange(STENCIL), 0]).sum(-1)
    return Sensors(points[:, 0], points[:, 1], tilt, first + offset, weights, rates)


@partial(jax.jit, static_argnums=3)
def slowness_tables(given: Any, terrain: Terrain, stations: Array, order: int) -> Array:
    """Time over distance from each station to each node, ``[z, x, station]``. NaN if a solve fails."""
    medium, valid = terrain.medium(given)
    dtype = medium.scale().dtype
    sources, _ = terrain.hang(stations / jnp.asarray(terrain.grid.spacing, dtype), dtype)

    def chunk(medium: Any, sources: Array) -> Array:
        fronts = from_points(medium, sources, order, MAX_ROUNDS)
        ratio = fronts.ratio() if medium.mesh.top is None else unhang(fronts.ratio(), medium.mesh.top)
        if isinstance(medium, Anisotropic):  # its ratio is to the times of the medium at the source
            offset = medium.mesh.offsets(sources)
            offset = offset[0] + jnp.where(norm(*offset) > 0, 0, 1), offset[1]
            ratio *= medium.uniform(sources).exact(offset) / norm(*offset)
        return jnp.moveaxis(ratio, 2, 0) + jnp.where(fronts.status.converged, 0, jnp.nan)

    tables = map_chunks(chunk, medium, sources, order * medium.scale().nbytes)
    return jnp.moveaxis(tables, 0, 2) + jnp.where(valid, 0, jnp.nan)


class Arrival(NamedTuple):
    """The time from a sensor to a point and its slope along the line; each with its gradient at the point."""

    time: Array
    slope: Array
    time_gradient: Array
    slope_gradient: Array


def arrival(tables: Array, grid: Grid, sensors: Sensors, points: Array) -> Arrival:
    """The arrival from each sensor at its point ``[n, 2]``."""
    spacing = jnp.asarray(grid.spacing, points.dtype)
    centre = jnp.clip(jnp.round(lax.stop_gradient(points) / spacing), 1, jnp.asarray(grid.shape, points.dtype) - 2)
    corner = jnp.concatenate([centre.astype(jnp.int32) - 1, sensors.first[:, None]], axis=1)
    numbers = lax.GatherDimensionNumbers((0, 1, 2), (), (0, 1, 2))
    block = lax.gather(tables, corner, numbers, (3, 3, STENCIL), mode="promise_in_bounds")
    # Differences from one station keep float32's digits for the slope.
    base = block[:, :, 1]
    others = [block[:, :, k] - base for k in (0, 2, 3)]
    ratio, rate = (_weigh([w[:, k] for k in (0, 2, 3)], others) for w in (sensors.weights, sensors.rates))

    def at(points: Array) -> tuple[Array, Array]:
        rows, columns = (_quadratic(points[:, axis] / spacing[axis] - centre[:, axis]) for axis in (0, 1))
        slowness, change = (_weigh(rows, [_weigh(columns, row) for row in nine]) for nine in (base + ratio, rate))
        dz, dx = points[:, 0] - sensors.z, points[:, 1] - sensors.x
        distance = jnp.sqrt(dz * dz + dx * dx + (1e-3 * spacing[0]) ** 2)
        return distance * slowness, distance * change - slowness * (dx + sensors.tilt * dz) / distance

    values, along = jax.linearize(at, points)
    down, across = (along(jnp.zeros_like(points).at[:, axis].set(1)) for axis in (0, 1))
    return Arrival(*values, *(jnp.stack(pair, axis=-1) for pair in zip(down, across, strict=True)))


def _weigh(weights: Any, values: Any) -> Array:
    return weights[0] * values[0] + weights[1] * values[1] + weights[2] * values[2]


def _quadratic(u: Array) -> tuple[Array, Array, Array]:
    return 0.5 * (0.5 - u) ** 2, 0.75 - u * u, 0.5 * (0.5 + u) ** 2
