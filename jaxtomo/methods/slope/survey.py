"""Slope picks: reading them, what they say of depth and velocity, and making them in a true model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxtomo.config.choices import Choices
from jaxtomo.config.keys import Synthetic
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.errors import InputError
from jaxtomo.imaging.demigration import demigrate
from jaxtomo.io.table import Table
from jaxtomo.methods.setting import (
    REFLECTED,
    choose_grid,
    choose_start,
    given_start,
    ground_under,
    linear_start,
    require_within,
    tidy,
)
from jaxtomo.methods.slope.objective import SlopePicks
from jaxtomo.methods.slope.scatterers import straight_ray_points, velocity_by_time
from jaxtomo.methods.synthetic import add_noise, facets
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model

# The default grid has this many rows, and fewer where a long line would pass the limit on nodes.
ROWS, MOST_NODES = 66, 30_000
SLOWEST, FASTEST = REFLECTED
ERRORS = ("err", "ps_err", "pr_err")


class SlopeTable(NamedTuple):
    """The usable rows of a table: both ends, and (t, ps, pr)."""

    sources: np.ndarray
    receivers: np.ndarray
    values: np.ndarray
    #: The effective velocity at each pick's time.
    velocity: np.ndarray
    usable: np.ndarray
    #: Each pick's own errors of (t, ps, pr), if the table has all three; and the first break on its trace, or zero.
    errors: np.ndarray | None
    first_breaks: np.ndarray

    @classmethod
    def of(cls, table: Table, say: Callable[[str], None]) -> "SlopeTable":
        values = np.stack([table.numbers(name) for name in ("t", "ps", "pr")], axis=-1)
        usable = table.usable({"have a time that is not positive": values[:, 0] <= 0}, say)
        if not usable.any():
            raise InputError(f"{table.path}: no pick is left")
        sources, receivers, values = (column[usable] for column in (*table.ends(), values))
        offset = sources[:, 1] - receivers[:, 1]
        velocity = velocity_by_time(offset, values)
        if problem := _impossible(offset, values, velocity):
            raise InputError(f"{table.path}: {problem}")
        errors = None
        if table.has(*ERRORS):
            errors = np.stack([table.numbers(name) for name in ERRORS], axis=-1)
            table.require((errors >= 0).all(axis=1) | ~usable, f"{', '.join(ERRORS)} must not be negative")
            errors = errors[usable]
        first_breaks = np.nan_to_num(table.gappy("t_first")) if table.has("t_first") else np.zeros(len(table))
        return cls(sources, receivers, values, velocity, usable, errors, first_breaks[usable])

    def default_errors(self) -> tuple[float, float]:
        """Typical of a picker: 0.2 % of the median time, and the slope of about half a degree."""
        return tidy(0.002 * np.median(self.values[:, 0]), 1), tidy(0.01 / np.median(self.velocity), 1)

    def on(self, model: Model, time_error: Any, slope_error: Any, station_spacing: float | None) -> SlopePicks:
        """The objective's pytree, measured from the grid's origin so that float32 holds any coordinates.

        The errors that are given add to each pick's own, since no smooth model explains a real event exactly.
        """
        grid = model.grid
        Terrain.of(grid, model.surface).locate("picks", np.concatenate([self.sources, self.receivers]))
        picks = SlopePicks.on(
            Grid(grid.shape, grid.spacing),
            self.sources - grid.origin,
            self.receivers - grid.origin,
            *self.values.T,
            time_error=time_error,
            slope_error=slope_error,
            station_spacing=station_spacing,
            surface=None if model.surface is None else model.surface - grid.origin[0],
        )
        if self.errors is None:
            return picks
        return picks._replace(events=picks.events._replace(errors=np.hypot(picks.events.errors, self.errors)))


def _impossible(offset: np.ndarray, values: np.ndarray, velocity: np.ndarray) -> str | None:
    """The likely mistake in units, if the picks cannot be in s, m and s/m."""
    slope, t = np.quantile(abs(values[:, 1:]), 0.9), np.median(values[:, 0])
    if not offset.any():
        return "all picks have zero offset, so their slopes say nothing of velocity"
    speed = np.quantile(abs(offset) / values[:, 0], 0.9)
    late = t > 30 or (speed < SLOWEST / 5 and slope * speed < 0.02)
    if slope > 1 / SLOWEST:
        also = f"; times of {t:.3g} are likely in ms, not s" if t > 30 else ""
        return f"slopes reach {slope:.2g}, impossible in s/m: they are likely in s/km (ms/m), so divide by 1000{also}"
    if t > 30:
        return f"the median time is {t:.4g}, impossible in s: times are likely in ms; set data.time_unit=ms"
    if late:
        return "offsets are too short for these times and slopes: positions are likely in km, or times in ms"
    if np.median((values[:, 1] - values[:, 2]) * offset) <= 0:
        return "times fall with offset; ps must be dt/d(sx) and pr dt/d(rx): check their signs and order"
    if not SLOWEST < np.median(velocity) < FASTEST:
        return f"the picks imply a velocity of {np.median(velocity):.3g} m/s; they must be in s, m and s/m"
    return None


def starting_model(choices: Choices, read: SlopeTable) -> Model:
    """A grid that holds the sensors and where straight rays put the scatterers, and a linear velocity on it."""
    sensors = np.concatenate([read.sources, read.receivers])
    points = straight_ray_points(read.sources, read.receivers, read.values, read.velocity)
    (top, left), right = sensors.min(axis=0), sensors[:, 1].max()
    bottom = max(top + 1.2 * (np.quantile(points[:, 0], 0.99) - top), sensors[:, 0].max())
    level = all(np.ptp(end[:, 0]) == 0 or end[:, 0].min() > top for end in (read.sources, read.receivers))
    if level and 0 < top < 0.05 * bottom:
        top = 0.0
    margin = 0.03 * (bottom - top)
    reached = np.quantile(points[:, 1], (0.002, 0.998))
    left, right = min(left, reached[0]) - margin, max(right, reached[1]) + margin
    if (given := given_start(choices.config)) is not None:
        bottom = max(bottom, given.grid.z[-1])
        require_within(sensors, given)
    step = tidy(max((bottom - top) / ROWS, ((bottom - top) * (right - left) / MOST_NODES) ** 0.5))
    grid = choose_grid(choices, (top, bottom), (left, right), (step, step))

    surface = None
    if choices.config.data.topography and not level:
        surface = ground_under([read.sources, read.receivers], grid)
    linear = linear_start(read.values[:, 0], points[:, 0] - read.receivers[:, 0], read.velocity)
    return choose_start(choices, grid, surface, *linear)


def slope_picks(model: Model, keys: Synthetic) -> dict[str, np.ndarray]:
    """Demigrated picks at random offsets behind the source, with their true scatterers for scoring."""
    (points, dips), random = facets(model, keys), np.random.default_rng(keys.seed + 1)
    length = model.grid.extent[1]
    longest = np.minimum(keys.max_offset or length / 3, 2.5 * (points[:, 0] - model.grid.z[0]))
    snap = None if keys.receiver_spacing is None else (length / (keys.shots - 1), keys.receiver_spacing)
    offsets = longest * random.uniform(0.05, 1, len(points))
    picks = demigrate(model.medium, model.grid, points, dips, offsets, surface=model.surface, snap=snap)
    if not len(picks.rows):
        raise InputError("synthetic: no reflection reaches the line")
    ps, pr = (slope + keys.slope_noise * random.standard_normal(len(slope)) for slope in (picks.ps, picks.pr))
    ends = dict(zip(("sz", "sx", "rz", "rx"), (*picks.sources.T, *picks.receivers.T), strict=True))
    truth = {"x_true": points[picks.rows, 1], "z_true": points[picks.rows, 0]}
    return ends | {"t": add_noise(picks.t, keys), "ps": ps, "pr": pr} | truth
