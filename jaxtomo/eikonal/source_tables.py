"""Times from sparse sources with their derivatives by source position, and the times between them (Li, 2014, ch. 4)."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.eikonal.batching import map_chunks
from jaxtomo.eikonal.factored import from_points, source_slopes
from jaxtomo.eikonal.lines import MAX_ROUNDS
from jaxtomo.eikonal.storing import stored
from jaxtomo.eikonal.terrain import Terrain, traced
from jaxtomo.eikonal.traveltimes import on_grid
from jaxtomo.errors import InputError, suggestion
from jaxtomo.model.grid import Grid
from jaxtomo.model.surface import unhang

SCHEMES = ("hermite", "linear", "shift")


class SourceTables(NamedTuple):
    """Times in s from stations on a line, and their derivatives in s/m along it, by x. Both are ``[station, z, x]``.

    >>> tables = SourceTables.of(2000.0, Grid((11, 21), 10.0), [[0.0, 0.0], [0.0, 200.0]])
    >>> times, slopes = tables.at([[0.0, 40.0]])
    >>> round(float(times[0, 8, 10]), 5), round(float(slopes[0, 8, 10]), 6)
    (0.05, -0.0003)
    """

    grid: Grid
    #: Metres ``(z, x)`` from the grid's origin.
    stations: Any
    times: Array
    slopes: Array

    @classmethod
    def of(cls, medium: Any, grid: Grid, stations: Any, *, order: int = 2, surface: Any = None) -> "SourceTables":
        """Solve from ``stations [n, 2]`` in metres, in order of x. Differentiable by the medium.

        Each derivative comes from its own station's linearised eikonal equation, ``∇t·∇u = ½ ∂(1/v²)/∂x``,
        as ``∂t/∂xs = u - ∂t/∂x``.
        Above the ``surface`` the tables continue smoothly. They are NaN if a solve fails.
        """
        terrain = Terrain.of(grid, surface)
        points = terrain.locate("stations", stations) * np.array(grid.spacing)
        if points.ndim != 2 or not (traced(points) or (np.diff(points[:, 1]) > 0).all()):
            raise InputError("stations must have shape [n, 2], with x rising")
        return solve_stations(terrain.check_medium(medium), terrain, points, order)

    def at(self, sources: Any, scheme: str = "hermite") -> tuple[Array, Array]:
        """Times and their derivatives ``[n, z, x]`` for ``sources [n, 2]`` between the stations.

        ``hermite`` is the cubic in the square of time, which is exact in a uniform medium. ``linear``
        holds the node still, and ``shift`` its offset from the source.
        """
        if scheme not in SCHEMES:
            raise InputError(f"unknown scheme '{scheme}': {suggestion(scheme, SCHEMES)}")
        if len(self.stations) < 2:
            raise InputError("interpolating needs at least two stations")
        points = Terrain(self.grid).locate("sources", sources).reshape(-1, 2) * np.array(self.grid.spacing)
        return _on_nodes(self, points, scheme)


@partial(jax.jit, static_argnums=3)
def solve_stations(given: Any, terrain: Terrain, stations: Array, order: int) -> SourceTables:
    """``SourceTables.of`` for stations measured from the grid's origin."""
    medium, valid = terrain.medium(given)
    stations = stations.astype(dtype := medium.scale().dtype)
    sources, _ = terrain.hang(stations / jnp.asarray(terrain.grid.spacing, dtype), dtype)
    dips = jnp.zeros(1, dtype) if len(stations) < 2 else jnp.gradient(stations[:, 0]) / jnp.gradient(stations[:, 1])  # type: ignore[operator]

    def chunk(medium: Any, items: tuple[Array, Array]) -> tuple[Array, Array]:
        fronts = from_points(medium, items[0], order, MAX_ROUNDS)
        slopes = source_slopes(fronts, items[1])
        slopes = slopes if medium.mesh.top is None else unhang(slopes, medium.mesh.top)
        failed = jnp.where(fronts.status.converged, 0, jnp.nan)
        return on_grid(fronts) + failed, jnp.moveaxis(slopes, 2, 0)

    times, slopes = map_chunks(chunk, medium, (sources, dips), order * medium.scale().nbytes)
    return SourceTables(terrain.grid, stations, times + jnp.where(valid, 0, jnp.nan), slopes)


class Squares(NamedTuple):
    """``t²`` and ``t ∂t/∂xs``, as ``[station, x, z]``. Unlike time, they are smooth through the source."""

    grid: Grid
    stations: Array
    squares: Array
    rates: Array

    @classmethod
    def of(cls, tables: SourceTables) -> "Squares":
        times, slopes = tables.times.swapaxes(1, 2), tables.slopes.swapaxes(1, 2)
        return cls(tables.grid, tables.stations, times * times, times * slopes)

    def between(self, sources: Array, z: np.ndarray, x: Array, scheme: str) -> tuple[Array, Array]:
        """Times and slopes ``[source, x, z]`` on any columns and rows. All is in metres from the grid's origin."""
        line, (dz, dx) = self.stations[:, 1], self.grid.spacing
        first = jnp.clip(jnp.searchsorted(line, sources[:, 1], method="compare_all") - 1, 0, len(line) - 2)
        width = (line[first + 1] - line[first])[:, None, None]
        a = (sources[:, 1] - line[first])[:, None, None] / width

        def read(table: Array, end: int) -> Array:
            index = (x + (end - a[:, 0]) * width[:, 0] * (scheme == "shift")) / dx
            column = jnp.clip(jnp.floor(index), 0, table.shape[1] - 2)
            left, right = (table[first[:, None] + end, column.astype(jnp.int32) + k] for k in (0, 1))
            return left + (index - column)[..., None] * (right - left)

        near, far, near_rate, far_rate = (read(table, end) for table in (self.squares, self.rates) for end in (0, 1))
        if scheme == "hermite":
            start, end = 2 * width * near_rate, 2 * width * far_rate
            second, third = 3 * (far - near) - 2 * start - end, start + end - 2 * (far - near)
            square = near + a * (start + a * (second + a * third))
            rate = (start + a * (2 * second + 3 * a * third)) / (2 * width)
        else:
            near, far = _root(near), _root(far)
            time = near + a * (far - near)
            slope = (far - near) / width if scheme == "linear" else (1 - a) * near_rate / near + a * far_rate / far
            square, rate = time * time, time * slope
        # A source that lies off the line of stations is that much nearer or further.
        on_line = (1 - a) * self.stations[first, 0, None, None] + a * self.stations[first + 1, 0, None, None]
        rows, apart = dz * np.arange(self.grid.shape[0]), (x[:, None] - sources[:, 1, None, None]) ** 2 + dz * dz
        square *= (apart + (rows - sources[:, 0, None, None]) ** 2) / (apart + (rows - on_line) ** 2)
        time = _root(_on_rows(square, z / dz))
        return time, _on_rows(rate, z / dz) / time


def _root(square: Array) -> Array:
    return jnp.sqrt(jnp.where(square < 1e-20, 1e-20, square))


def _on_rows(field: Array, index: np.ndarray) -> Array:
    if len(index) == field.shape[-1] and np.allclose(index, np.arange(len(index))):
        return field
    row = np.clip(np.floor(index), 0, field.shape[-1] - 2).astype(np.int32)
    # With depth first, each row is one contiguous read.
    field = jnp.moveaxis(stored(field), -1, 0)
    share = jnp.asarray(index - row, field.dtype)[:, None, None]
    return jnp.moveaxis(stored(field[row] + share * (field[row + 1] - field[row])), 0, -1)


@partial(jax.jit, static_argnums=2)
def _on_nodes(tables: SourceTables, sources: Array, scheme: str) -> tuple[Array, Array]:
    (z, x), dtype = Grid(tables.grid.shape, tables.grid.spacing).axes, tables.times.dtype
    times, slopes = Squares.of(tables).between(sources.astype(dtype), z, jnp.asarray(x, dtype), scheme)
    return times.swapaxes(1, 2), slopes.swapaxes(1, 2)
