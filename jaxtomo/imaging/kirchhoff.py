"""Kirchhoff depth migration with first arrivals, and modelling as its adjoint."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.eikonal.source_tables import SCHEMES, Squares, solve_stations
from jaxtomo.eikonal.tables import stations_along
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.errors import InputError, suggestion
from jaxtomo.imaging.summation import Batch, Plan, migrate_batch
from jaxtomo.model.grid import Grid

# A batch holds about this many samples, whatever the size of the survey.
BATCH_SAMPLES = 2**21


@dataclass(frozen=True, eq=False)
class Kirchhoff:
    """A survey and an image, joined by ``image(x) = Σ w · D trace(t(source, x) + t(x, receiver))``.

    D is the half-derivative and w the tapers. Build it with ``Kirchhoff.on``, and close over it in ``jit``.

    >>> grid, line = Grid((21, 21), 10.0), np.c_[np.zeros(21), np.arange(21) * 10.0]
    >>> survey = Kirchhoff.on(grid, line, line, np.arange(100) * 0.002)
    >>> traces = survey.model(2000.0, jnp.zeros(grid.shape).at[12, 8].set(1))
    >>> divmod(int(survey.migrate(2000.0, traces).argmax()), 21)
    (12, 8)
    """

    terrain: Terrain
    plan: Plan
    #: Metres from the grid's origin.
    sources: np.ndarray
    receivers: np.ndarray
    stations: np.ndarray
    delays: np.ndarray
    classes: np.ndarray
    samples: int
    gathered: bool
    order: int

    @classmethod
    def on(
        cls,
        grid: Grid,
        sources: Any,
        receivers: Any,
        t: Any,
        *,
        image: Grid | None = None,
        offsets: Any = None,
        aperture: float = math.inf,
        angle: float = math.radians(70),
        mute: float = math.inf,
        antialias: bool = True,
        interpolation: str = "hermite",
        station_spacing: float | None = None,
        delays: Any = 0.0,
        order: int = 2,
        surface: Any = None,
    ) -> "Kirchhoff":
        """The operator for traces from ``sources [n, 2]`` to ``receivers [n, 2]``, in metres.

        Args:
            grid: the nodes of the medium.
            sources: one for each trace.
            receivers: the same points for zero-offset data. They and the sources follow one line.
            t: the evenly spaced two-way times of the samples, in s.
            image: the nodes of the image, by default those of the medium.
            offsets: rising edges of classes of absolute offset; the image is then gathers ``[class, z, x]``.
                Traces beyond the edges join the end classes.
            aperture: the greatest distance in x from a midpoint to an image point.
            angle: the same as an angle from the vertical, in radians.
            mute: the greatest offset over depth.
            antialias: whether to low-pass each trace by the operator's slope, from the source derivatives.
            interpolation: between stations; see ``SourceTables.at``.
            station_spacing: metres between the eikonal solves, by default four columns.
            delays: added to ``t``, for each trace.
            order: of the eikonal solver.
            surface: the depth of the ground at each column.
        """
        terrain, t, image = Terrain.of(grid, surface), np.asarray(t, np.float64), image or grid
        ends = [terrain.locate(*end) * grid.spacing for end in (("sources", sources), ("receivers", receivers))]
        if ends[0].ndim != 2 or ends[0].shape != ends[1].shape:
            raise InputError("sources and receivers must both have shape [n, 2]")
        if t.ndim != 1 or len(t) < 2 or not t[1] > t[0] or np.ptp(np.diff(t)) > 1e-2 * (t[1] - t[0]):
            raise InputError("t must be at least two times that rise in even steps")
        if interpolation not in SCHEMES:
            raise InputError(f"unknown interpolation '{interpolation}': {suggestion(interpolation, SCHEMES)}")
        if not (aperture > 0 and 0 < angle <= math.pi / 2 and mute > 0):
            raise InputError("aperture and mute must be positive, and angle in radians from 0 to pi/2")
        if offsets is not None and (np.ndim(offsets) != 1 or len(offsets) < 2 or (np.diff(offsets) <= 0).any()):
            raise InputError("offsets must be at least two rising edges")
        Terrain(grid).locate("image", [image.origin, np.add(image.origin, image.extent)])
        edges, step = [0, 1] if offsets is None else offsets, float(t[-1] - t[0]) / (len(t) - 1)
        relative = Grid(image.shape, image.spacing, np.subtract(image.origin, grid.origin))
        steps = trace_steps(*ends) if antialias else None
        plan = Plan(relative, len(edges) - 1, step, aperture, min(angle, 1.57), min(mute, 1e9), steps, interpolation)
        classes = np.searchsorted(edges[1:-1], abs(ends[0] - ends[1])[:, 1], "right")
        stations = sensor_line(np.concatenate(ends), terrain, station_spacing or 4 * grid.spacing[1])
        delays = np.broadcast_to((t[0] + np.asarray(delays)) / step, len(classes))
        return cls(terrain, plan, ends[0], ends[1], stations, delays, classes, len(t), offsets is not None, order)

    def migrate(self, medium: Any, traces: Any) -> Array:
        """The image ``[z, x]``, or the gathers, of ``traces [n, t]``. Differentiable by both arguments."""
        if np.shape(traces) != (len(self.sources), self.samples):
            raise InputError(f"traces must have shape {(len(self.sources), self.samples)}, got {np.shape(traces)}")
        return self.stream(medium, lambda rows: traces[rows])

    def stream(self, medium: Any, read: Callable[[slice], Any]) -> Array:
        """``migrate`` for traces that ``read(rows)`` gives a few shots at a time."""
        tables = self._tables(medium)
        # Times that failed read as silence, so the failure is added back.
        image = 0 * tables.squares[:, 0, 0].sum()
        for rows, batch in self._batches():
            traces = jnp.asarray(read(rows))
            traces = jnp.pad(traces, ((0, batch.rows.size - len(traces)), (0, 0)))
            image = jax.block_until_ready(image) + migrate_batch(self.plan, tables, batch, traces)
        return image if self.gathered else image[0]

    def model(self, medium: Any, image: Any) -> Array:
        """The adjoint of ``migrate``: the traces ``[n, t]`` of a reflectivity. Convolve them with a wavelet."""
        tables, shape = self._tables(medium), (self.plan.classes,) * self.gathered + self.plan.image.shape
        if np.shape(image) != shape:
            raise InputError(f"image must have shape {shape}, got {np.shape(image)}")
        image = jnp.asarray(image, tables.squares.dtype).reshape(-1, *self.plan.image.shape)
        image += 0 * tables.squares[:, 0, 0].sum()
        batches = ((rows.stop - rows.start, batch) for rows, batch in self._batches())
        return jnp.concatenate([_model(self.plan, tables, batch, image, self.samples)[:n] for n, batch in batches])

    def _tables(self, medium: Any) -> Squares:
        return _squares(solve_stations(self.terrain.check_medium(medium), self.terrain, self.stations, self.order))

    def _batches(self) -> Iterator[tuple[slice, Batch]]:
        count = len(self.sources)
        edges = np.linspace(0, count, min(count, math.ceil(count * self.samples / BATCH_SAMPLES)) + 1).astype(int)
        for rows in map(slice, edges[:-1].tolist(), edges[1:].tolist()):
            yield rows, Batch.of(self.sources[rows], self.receivers[rows], self.delays[rows], self.classes[rows])


_squares = jax.jit(Squares.of)


def _transposed(plan: Plan, tables: Squares, batch: Batch, image: Array, samples: int) -> Array:
    silence = jnp.zeros((batch.rows.size, samples), image.dtype)
    return jax.vjp(lambda traces: migrate_batch(plan, tables, batch, traces), silence)[1](image)[0]


_model = jax.jit(_transposed, static_argnums=4)


def sensor_line(points: np.ndarray, terrain: Terrain, spacing: float) -> np.ndarray:
    """Stations in the ground along sensors ``[n, 2]``, all in metres from the grid's origin."""
    grid = terrain.grid
    if np.ptp(points[:, 1]) == 0:
        points = (points[:1] + [[0, -spacing], [0, spacing]]).clip(0, grid.extent)
    stations = stations_along(points, spacing)
    if terrain.top is not None:
        ground = np.interp(stations[:, 1], grid.x - grid.x[0], terrain.top * grid.spacing[0])
        stations[:, 0] = np.maximum(stations[:, 0], ground)
    stray = abs(points[:, 0] - np.interp(points[:, 1], stations[:, 1], stations[:, 0])).max()
    if stray > max(spacing, 4 * grid.spacing[0]):
        raise InputError(f"sources and receivers must follow one line, but stray {stray:.3g} m in z from it")
    return stations


def distinct_spacing(x: np.ndarray) -> float:
    """The median step between distinct positions; infinite if there is only one."""
    return float(np.median(steps)) if len(steps := np.diff(np.unique(x))) else math.inf


def _gather_spacing(fixed: np.ndarray, moving: np.ndarray) -> float:
    """The median step in ``moving`` among traces that share ``fixed``; infinite if most share it with none."""
    order = np.lexsort((moving, fixed))
    steps = np.diff(moving[order])[np.diff(fixed[order]) == 0]
    return float(np.median(steps[steps > 0])) if (steps > 0).sum() > len(fixed) / 4 else math.inf


def trace_steps(sources: np.ndarray, receivers: np.ndarray) -> tuple[float, float]:
    """How far source and receiver move from trace to trace, in the most finely sampled kind of gather."""
    s, r = sources[:, 1], receivers[:, 1]
    by_source, by_receiver = _gather_spacing(r, s), _gather_spacing(s, r)
    if math.isfinite(min(by_source, by_receiver)):
        return (by_source, 0.0) if by_source < by_receiver else (0.0, by_receiver)
    both = distinct_spacing(s + r) / 2
    return (both, both) if math.isfinite(both) else (0.0, 0.0)
