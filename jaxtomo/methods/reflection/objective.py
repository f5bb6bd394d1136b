"""Reflection tomography in the migrated domain (Wang and Tsvankin, 2013): flatten common-image gathers."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.eikonal.rules import constant
from jaxtomo.eikonal.source_tables import Squares, solve_stations
from jaxtomo.eikonal.tables import Arrival, Sensors, arrival, place, slowness_tables, stations_along
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.errors import InputError
from jaxtomo.imaging.demigration import on_line, specular_sources
from jaxtomo.model.anisotropy import TTI, speed
from jaxtomo.model.grid import Grid
from jaxtomo.model.layers import vertical_time
from jaxtomo.model.sampling import interpolate

# Times are read this many cells above a reflector and continued down to it, since velocity may jump there.
LIFT = 2.0
# A pick is left out if its rays are nearer than this cosine to grazing the reflector or to running level,
# or if their sine is this near to critical.
FLATTEST, CRITICAL = 0.4, 0.9


class Moveout(NamedTuple):
    """Migrated depths ``[event, offset]`` as a function of the medium. A pytree; build it with ``Moveout.on``.

    Each pick is demigrated to a source, a receiver and a time t. In another medium its depth is
    ``z + (t - T) / (∂T/∂z)``, where T is the time to the reflector at z and back: eq. A-1, with the
    derivatives of T from the eikonal adjoint. The reflector keeps its vertical time.

    >>> grid, offsets = Grid((21, 41), 50.0), np.array([0.0, 400, 800])
    >>> picked = np.sqrt(1.02**2 * (600**2 + offsets**2 / 4) - offsets**2 / 4)  # 2 % too fast
    >>> picks = Moveout.on(2040.0, grid, [1000.0], picked[None], offsets)
    >>> picked.round().tolist(), bool(abs(picks.depths(2000.0) - 600).max() < 1)
    ([612.0, 613.0, 617.0], True)
    """

    terrain: Terrain
    #: Lengths are metres from the grid's origin.
    stations: Any
    sources: Sensors
    receivers: Sensors
    #: For each event: where times are read, the way from there to the reflector, and vertical time and velocity.
    probes: Any
    lifts: Any
    vertical: Any
    speeds: Any
    #: For each pick: its time, ∂T/∂z, and its weight over its error, which is zero if it is left out.
    times: Any
    rates: Any
    weights: Any
    #: What the time between the probe and the reflector has beyond its tangent.
    bends: Any
    #: Added to the tables: what a higher order gave in a nearby model.
    correction: Any = 0.0

    @classmethod
    def on(
        cls,
        medium: Any,
        grid: Grid,
        x: Any,
        z: Any,
        offsets: Any,
        dips: Any = 0.0,
        *,
        error: Any = 1.0,
        line: Any = None,
        station_spacing: float | None = None,
        surface: Any = None,
    ) -> "Moveout":
        """Events picked in the gathers that ``medium`` gave.

        Args:
            medium: the velocity or ``TTI`` of the migration.
            grid: its nodes.
            x: the position of each event's gather in metres, ``[event]``.
            z: migrated depths in metres, ``[event, offset]``; NaN where there is no pick.
            offsets: source-to-receiver distances in metres, rising: ``[offset]`` or ``[event, offset]``.
            dips: of each event's reflector in radians, positive where z grows with x.
            error: of a depth at zero offset, in metres. It grows with the stretch of the wavelet.
            line: points ``[n, 2]`` that the sensors follow, by default the whole of the ground.
            station_spacing: metres between the eikonal solves, by default four columns.
            surface: the depth of the ground at each column.

        A pick whose rays miss the line, graze the reflector or are beyond critical gets no weight.
        """
        terrain, z = Terrain.of(grid, surface), np.asarray(z, np.float64)
        if z.ndim != 2 or np.shape(x) != z.shape[:1] or np.shape(offsets) not in (z.shape, z.shape[1:]):
            raise InputError("z must have shape [event, offset], x [event], and offsets [offset]")
        picked = np.isfinite(z)
        near = np.where(picked.any(1), z[np.arange(len(z)), picked.argmax(1)], grid.z[-1])
        points = np.stack(np.broadcast_arrays(np.where(picked, z, near[:, None]), np.c_[x]), axis=-1)
        points = terrain.locate("picks", points) * grid.spacing
        line = np.c_[0 * grid.x + (grid.z[0] if surface is None else terrain.surface), grid.x] if line is None else line
        stations = stations_along(terrain.locate("line", line) * grid.spacing, station_spacing or 4 * grid.spacing[1])
        given = points, near - grid.origin[0], *np.broadcast_arrays(offsets, np.c_[dips + 0 * near], picked / error)
        medium = constant(terrain.check_medium(medium), "Moveout.on has no derivative by the medium of the migration")
        solved = slowness_tables(medium, terrain, stations, 2), Squares.of(solve_stations(medium, terrain, stations, 2))
        return _demigrated(medium, terrain, solved, *given)

    def tables(self, medium: Any, order: int) -> Array:
        """Time over distance from the stations, ``[z, x, station]``."""
        medium = self.terrain.check_medium(medium)
        return slowness_tables(medium, self.terrain, self.stations, order) + self.correction

    def depths(self, medium: Any, order: int = 2) -> Array:
        """The depth ``[event, offset]`` in metres at which a medium would image each pick."""
        return self.depths_in(self.tables(medium, order), medium)

    def depths_in(self, tables: Array, medium: Any) -> Array:
        """``depths``, given the medium's tables."""
        grid, count = self.terrain.grid, self.times.shape[1]
        elapsed = interpolate(vertical_time(speed(medium), grid), self.probes / np.array(grid.spacing))
        probes = self.probes + ((self.vertical - elapsed) * self.speeds)[:, None] * np.array([1.0, 0.0])
        both = _both_ways(tables, grid, self.sources, self.receivers, jnp.repeat(probes, count, 0))
        time = both.time + (both.time_gradient * jnp.repeat(self.lifts, count, 0)).sum(1)
        late = self.times - self.bends - time.reshape(-1, count)
        return grid.origin[0] + (probes + self.lifts)[:, :1] + late / self.rates

    def mean(self, depths: Any) -> Array:
        """The weighted mean depth of each event."""
        return (self.weights**2 * depths).sum(1) / ((self.weights**2).sum(1) + 1e-30)

    def residuals(self, medium: Any, order: int = 2) -> Array:
        """Each depth less its event's mean, over its error: the objective (eq. A-2), ``[event, offset]``."""
        depths = self.depths(medium, order)
        depths -= jax.lax.stop_gradient(depths[:, :1])  # for the digits of float32
        return self.weights * (depths - self.mean(depths)[:, None])


def _both_ways(tables: Array, grid: Grid, sources: Sensors, receivers: Sensors, points: Array) -> Arrival:
    return jax.tree.map(jnp.add, arrival(tables, grid, sources, points), arrival(tables, grid, receivers, points))


def _continued(tables: Array, grid: Grid, sensors: Sensors, points: Array, lift: Array) -> tuple[Array, Array]:
    """Time and its gradient at points, from those one and two lifts above. The square of time is nearly a parabola."""
    high, low = (arrival(tables, grid, sensors, points - k * lift) for k in (2, 1))
    upper, lower = (2 * each.time[:, None] * each.time_gradient for each in (high, low))
    time = jnp.sqrt(jnp.maximum(low.time**2 + ((1.5 * lower - 0.5 * upper) * lift).sum(1), 1e-12))
    return time, (lower - upper / 2) / time[:, None]


@jax.jit
def _demigrated(
    medium: Any, terrain: Terrain, solved: Any, points: Array, near: Array, offsets: Array, dips: Array, trust: Array
) -> Moveout:
    grid, shape, spacing, (tables, squares) = terrain.grid, offsets.shape, np.array(terrain.grid.spacing), solved
    stations = squares.stations
    normal = jnp.stack([jnp.cos(dips[:, 0]), -jnp.sin(dips[:, 0])], axis=-1)
    reach = jnp.minimum(LIFT * jnp.linalg.norm(normal * spacing, axis=1), near / 3)
    lifts = reach[:, None] * normal
    probes = jnp.stack([near, points[:, 0, 1]], axis=-1) - lifts
    lift, probe, normal = (jnp.repeat(each, shape[1], axis=0) for each in (lifts, probes, normal))
    points, offsets = points.reshape(-1, 2), offsets.ravel()

    def lean(x: Array) -> Array:
        ends = (place(on_line(stations, end), stations) for end in (x, x - offsets))
        return jnp.add(*(_continued(tables, grid, end, points, lift)[1] for end in ends))

    source, found = specular_sources(lean, stations, dips.ravel(), offsets)
    positions = [on_line(stations, x) for x in (source, source - offsets)]
    ends = [place(position, stations) for position in positions]

    def migrated(position: Array, point: Array) -> Array:
        rows = grid.z - grid.origin[0]
        return (
            jnp.interp(point[0], rows, squares.between(position[None], rows, point[1:], "hermite")[0][0, 0] ** 2) ** 0.5
        )

    times = sum(jax.vmap(migrated)(position, points) for position in positions)
    (there, down), (back, up) = (_continued(tables, grid, end, probe + lift, lift) for end in ends)
    above = _both_ways(tables, grid, ends[0], ends[1], probe)
    bends = there + back - above.time - (above.time_gradient * lift).sum(1)
    cosines = [(ray * normal).sum(1) / jnp.linalg.norm(ray, axis=1) for ray in (down, up)]
    fastest = jnp.broadcast_to(medium.vhor if isinstance(medium, TTI) else medium, grid.shape)
    gain = interpolate(fastest, (probe + 2 * lift) / spacing) / interpolate(fastest, probe / spacing)
    along = abs(down[:, 1] * normal[:, 0] - down[:, 0] * normal[:, 1]) * interpolate(fastest, probe / spacing)
    found &= (jnp.minimum(*cosines) > FLATTEST) & ((along * gain < CRITICAL) | (gain < 1.03))
    found &= jnp.minimum(*(ray[:, 0] / jnp.linalg.norm(ray, axis=1) for ray in (down, up))) > FLATTEST
    weights = trust * jnp.where(found, (cosines[0] + cosines[1]) / 2 * normal[:, 0], 0).reshape(shape)
    weights *= (weights > 0).sum(1, keepdims=True) > 1
    velocity = jnp.broadcast_to(speed(medium), grid.shape)
    vertical, speeds = [interpolate(field, probes / spacing) for field in (vertical_time(velocity, grid), velocity)]
    times, rates, bends = (each.reshape(shape) for each in (times, jnp.where(found, (down + up)[:, 0], 1), bends))  # type: ignore[union-attr]
    return Moveout(terrain, stations, ends[0], ends[1], probes, lifts, vertical, speeds, times, rates, weights, bends)
