"""Slope tomography (Sambolian et al., 2019): fit each event's two-way time and its slopes at source and receiver."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.eikonal.batching import map_chunks
from jaxtomo.eikonal.rules import held
from jaxtomo.eikonal.tables import place, slowness_tables, stations_along
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.errors import InputError
from jaxtomo.methods.slope import scatterers as local
from jaxtomo.methods.slope.scatterers import Events, Fit
from jaxtomo.model.grid import Grid

PICKS_PER_CHUNK = 16384
STEPS = 30


class Focused(NamedTuple):
    """One residual for each pick, its scatterer ``(z, x)``, and whether that was found; if not, the residual is 0."""

    residuals: Array
    scatterers: Array
    focused: Array


class SlopePicks(NamedTuple):
    """Slope picks on a grid. A pytree; build it with ``SlopePicks.on``."""

    terrain: Terrain
    stations: Any
    events: Events
    guess: Any
    #: Added to the tables: what a higher order gave in a nearby model.
    correction: Any = 0.0

    @classmethod
    def on(
        cls,
        grid: Grid,
        sources: Any,
        receivers: Any,
        t: Any,
        ps: Any,
        pr: Any,
        *,
        time_error: Any = 0.004,
        slope_error: Any = 5e-6,
        station_spacing: float | None = None,
        surface: Any = None,
    ) -> "SlopePicks":
        """Events from ``sources [n, 2]`` to ``receivers [n, 2]``, in metres.

        ``t`` is two-way time in s. ``ps`` and ``pr`` are its derivatives in s/m by the source's and the
        receiver's x, along the line of sensors. Sources lie on one line and receivers on one, at any
        depth. The eikonal equation is solved every ``station_spacing`` metres along them, by default
        every second column.
        """
        terrain = Terrain.of(grid, surface)
        if min(grid.shape) < 3:
            raise InputError(f"grid needs at least 3 nodes on each axis, got {grid.shape}")
        ends = [terrain.locate(*end) * grid.spacing for end in (("sources", sources), ("receivers", receivers))]
        if any(np.shape(column) != (len(ends[0]),) for column in (t, ps, pr)) or ends[0].shape != ends[1].shape:
            raise InputError("sources and receivers must have shape [n, 2], and t, ps and pr shape [n]")
        values = np.stack([t, ps, pr], axis=-1).astype(np.float64)
        if not (np.isfinite(values).all() and (values[:, 0] > 0).all()):
            raise InputError("t must be positive, and t, ps and pr finite")
        errors = np.stack(np.broadcast_arrays(time_error, slope_error, slope_error, t)[:3], axis=-1)
        lines = _lines(ends, grid, station_spacing or 2 * grid.spacing[1])
        sensors = place(ends[0], lines[0]), place(ends[1], lines[-1], len(lines[0]) * (len(lines) - 1))
        velocity = local.velocity_by_time(ends[0][:, 1] - ends[1][:, 1], values)
        velocity = np.where(np.isfinite(velocity), velocity, grid.extent[0] / values[:, 0].max())
        guess = local.straight_ray_points(ends[0], ends[1], values, velocity).clip(0, grid.extent)
        return cls(terrain, np.concatenate(lines), Events(*sensors, values, errors), guess + grid.origin)

    def ast(self, medium: Any, scatterers: Any, order: int = 2) -> Array:
        """Adjoint slope tomography: the residuals ``[n, 3]`` of (t, ps, pr) over their errors.

        Differentiable by the medium and by ``scatterers [n, 2]``; ``localize`` gives their start.
        """
        return self.fit(self.tables(medium, order), scatterers).residuals

    def past(self, medium: Any, guess: Any = None, order: int = 2, steps: Any = STEPS) -> Focused:
        """Parsimonious slope tomography: the residual of ps, where the scatterer fits t and pr exactly.

        Scatterers are sought in at most ``steps`` Newton steps from ``guess``, such as the last result's.
        """
        return self.focus(self.tables(medium, order), guess, steps, exact=True)

    def weighted(self, medium: Any, guess: Any = None, order: int = 2, steps: Any = STEPS) -> Focused:
        """Like ``past``, but each scatterer fits all three values by least squares. The residual is their length."""
        return self.focus(self.tables(medium, order), guess, steps, exact=False)

    def localize(self, medium: Any, order: int = 2, steps: Any = STEPS) -> Array:
        """Scatterers ``[n, 2]``: placed by straight rays, then moved to fit in this medium."""
        return self.weighted(medium, None, order, steps).scatterers

    def tables(self, medium: Any, order: int) -> Array:
        """Time over distance from the stations, ``[z, x, station]``."""
        medium = self.terrain.check_medium(medium)
        return slowness_tables(medium, self.terrain, self.stations, order) + self.correction

    def fit(self, tables: Array, scatterers: Any) -> Fit:
        """The three residuals and their derivatives by position, in given tables."""
        grid = self.terrain.grid
        return self._map(lambda tables, events, points: local.fit(tables, grid, events, points), tables, scatterers)

    def focus(self, tables: Array, guess: Any, steps: Any, exact: bool) -> Focused:
        """``past`` or ``weighted`` in given tables."""
        grid = self.terrain.grid

        def chunk(shared: Any, events: Events, guess: Array) -> Focused:
            tables, steps = shared
            if exact:
                points, focused = local.focus(tables, grid, events, guess, steps)
                residuals = local.fit(tables, grid, events, points).residuals[:, 1]
            else:
                points, focused = local.settle(tables, grid, events, guess, steps)
                residuals = local.unexplained(local.fit(tables, grid, events, held(points)))
            # A failed solve must not pass for a perfect fit.
            return Focused(
                residuals * focused + 0 * residuals, points + jnp.asarray(grid.origin, points.dtype), focused
            )

        # A scatterer that is found does not depend on where the search began.
        return self._map(chunk, (tables, steps), lax.stop_gradient(self.guess if guess is None else guess))

    def _map(self, function: Callable[..., Any], shared: Any, points: Any) -> Any:
        dtype = jax.tree.leaves(shared)[0].dtype
        events = jax.tree.map(lambda a: jnp.asarray(a, dtype if a.dtype.kind == "f" else None), self.events)
        items = events, jnp.asarray(points - np.asarray(self.terrain.grid.origin), dtype)
        return map_chunks(lambda shared, chunk: function(shared, *chunk), shared, items, 0, PICKS_PER_CHUNK)


def _lines(ends: list[np.ndarray], grid: Grid, spacing: float) -> list[np.ndarray]:
    """The stations of one line for both ends if they share one, or else of one for each."""

    def stray(points: np.ndarray, stations: np.ndarray) -> float:
        return abs(points[:, 0] - np.interp(points[:, 1], stations[:, 1], stations[:, 0])).max()

    both = np.concatenate(ends)
    if np.ptp(both[:, 1]) > 0 and stray(both, shared := stations_along(both, spacing)) < 0.05 * grid.spacing[0]:
        return [shared]
    lines = []
    for name, points in zip(("sources", "receivers"), ends, strict=True):
        if np.ptp(points[:, 1]) == 0:  # one position has no slope of its own: give it level neighbours
            around = points[:1] + [[0, -1.5 * spacing], [0, 1.5 * spacing]]
            lines.append(stations_along(around.clip(0, grid.extent), spacing))
        else:
            lines.append(stations_along(points, spacing))
        if stray(points, lines[-1]) > max(grid.spacing):
            raise InputError(f"{name} must follow one line, but stray {stray(points, lines[-1]):.3g} m in z from it")
    return lines
