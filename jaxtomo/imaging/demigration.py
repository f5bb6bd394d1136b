"""Demigration: the slope picks that reflectors would give in a model."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.eikonal.tables import Arrival, arrival, place, slowness_tables, stations_along
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.errors import InputError
from jaxtomo.model.grid import Grid

BISECTIONS = 20
# The cosine of the widest angle of incidence that gives a pick (about 60 degrees).
WIDEST = 0.5


class Demigrated(NamedTuple):
    """The arguments of ``SlopePicks.on``, and the ``rows`` of the input that gave a pick."""

    sources: np.ndarray
    receivers: np.ndarray
    t: np.ndarray
    ps: np.ndarray
    pr: np.ndarray
    rows: np.ndarray


def demigrate(
    medium: Any, grid: Grid, points: Any, dips: Any, offsets: Any, *, surface: Any = None, snap: Any = None
) -> Demigrated:
    """First-arrival reflections from facets, recorded on the ground.

    Args:
        medium: velocity in m/s, ``[z, x]``, or a ``TTI``.
        grid: its nodes.
        points: of the facets, ``[n, 2]`` in metres.
        dips: their angles in radians, positive where z grows with x.
        offsets: ``sx - rx`` in metres for each.
        surface: the depth of the ground at each column; by default the grid's top.
        snap: the spacings of shots and of receivers. Each end moves to the nearest such position.

    A facet whose reflection misses the line, or is wider than 60 degrees, gives no pick.
    """
    terrain = Terrain.of(grid, surface)
    velocity, points = terrain.check_medium(medium), terrain.locate("points", points) * grid.spacing
    if points.ndim != 2 or any(np.shape(given) not in ((), points.shape[:1]) for given in (dips, offsets)):
        raise InputError("points must have shape [n, 2], and dips and offsets one value for each")
    x = grid.x - grid.origin[1]
    ground = np.stack([0 * x if terrain.top is None else terrain.top * grid.spacing[0], x], axis=-1)
    stations = stations_along(ground, 2 * grid.spacing[1])
    facets = points, *np.broadcast_arrays(dips, offsets, points[:, 0])[:2]
    *picks, found = jax.device_get(_specular(velocity, terrain, ground, stations, facets, snap))
    sources, receivers, t, ps, pr = (np.asarray(column, np.float64)[found] for column in picks)
    return Demigrated(sources + grid.origin, receivers + grid.origin, t, ps, pr, np.flatnonzero(found))


def on_line(line: Array, x: Array) -> Array:
    """The points ``(z, x)`` at positions x of the line that joins points ``[n, 2]``."""
    return jnp.stack([jnp.interp(x, line[:, 1], line[:, 0]), x], axis=-1)


def specular_sources(
    slowness: Callable[[Array], Array], line: Array, dips: Array, offsets: Array
) -> tuple[Array, Array]:
    """The x of the source whose reflection obeys Snell's law, and whether it and its receiver lie on a line.

    ``slowness(x)`` is the sum ``[n, 2]`` of both rays' slowness at each facet, for a source at x.
    """

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        total = slowness(middle := (ends[0] + ends[1]) / 2)
        left = total[:, 0] * jnp.sin(dips) + total[:, 1] * jnp.cos(dips) > 0
        return jnp.where(left, middle, ends[0]), jnp.where(left, ends[1], middle)

    low, high = line[0, 1] + jnp.maximum(offsets, 0.0), line[-1, 1] + jnp.minimum(offsets, 0.0)
    source, beyond = lax.fori_loop(0, BISECTIONS, halve, (low, high))
    return source, (low < high) & (source > low) & (beyond < high)


@jax.jit
def _specular(velocity: Any, terrain: Terrain, ground: Array, stations: Array, facets: Any, snap: Any) -> Any:
    (points, dips, offsets), grid, on_ground = facets, terrain.grid, partial(on_line, ground)
    tables = slowness_tables(velocity, terrain, stations, 2)

    def rays(x: Array) -> Arrival:
        return arrival(tables, grid, place(on_ground(x), stations), points)

    source, found = specular_sources(
        lambda x: rays(x).time_gradient + rays(x - offsets).time_gradient, ground, dips, offsets
    )
    receiver = source - offsets
    if snap is not None:
        source, receiver = (jnp.round(x / step) * step for x, step in zip((source, receiver), snap, strict=True))
        found &= jnp.maximum(source, receiver) <= grid.extent[1]
    down, up = rays(source), rays(receiver)
    total, single = (jnp.linalg.norm(g, axis=1) for g in (down.time_gradient + up.time_gradient, up.time_gradient))
    return (
        on_ground(source),
        on_ground(receiver),
        down.time + up.time,
        down.slope,
        up.slope,
        found & (total > 2 * WIDEST * single),
    )
