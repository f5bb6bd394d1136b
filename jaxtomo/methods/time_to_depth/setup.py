"""Time-to-depth conversion, from RMS velocities."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxtomo.config.keys import VELOCITY_KEYS, Config, choose
from jaxtomo.eikonal.image_rays import ImageRays, image_rays
from jaxtomo.errors import InputError
from jaxtomo.imaging.time_depth import crossed, rms_along, time_migration_velocity
from jaxtomo.io.table import Table
from jaxtomo.methods.base import Method, Outcome, Say
from jaxtomo.methods.compiled import remembered
from jaxtomo.methods.schedule import FitToError, Stage
from jaxtomo.methods.setting import choose_grid, choose_start, flooded, tidy
from jaxtomo.methods.time_to_depth import figures
from jaxtomo.methods.time_to_depth.objective import DixSection
from jaxtomo.methods.time_to_depth.section import Section, Velocities, dix_section
from jaxtomo.model.dix import vertical_depth
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model
from jaxtomo.optimize.media import MediumSpace

ROWS, COLUMNS = 80, 240
# The grid is this share of its depth wider on each side than the data, for the rays that come in there.
PADDING = 0.4
# The error of eq. 5.20 is this share of its size at the start, and at least the second number. Nor is it less than the
# input's relative scatter: a closer fit would bend the deep model to explain errors of picking.
ERROR_SHARE, LEAST_ERROR = 0.01, 2e-4
# A result that is further than this share from Dix velocity gets a warning.
DOUBTFUL = 0.25


class State(NamedTuple):
    section: DixSection
    #: One over the error where a node counts, and zero elsewhere.
    weights: Any


class TimeToDepth(Method):
    """Works on a padded grid that is measured from its own origin, and reports the part under the data."""

    reads = ("time_to_depth", *VELOCITY_KEYS)
    anisotropic, joins = False, False
    #: Multiplies every change of the model.
    taper: Any = 1.0

    def __init__(self, config: Config, table: Table, say: Say, start: Model | None = None) -> None:
        super().__init__(config, table, say)
        self.read = Velocities.of(table, config.data)
        self.given = given = dix_section(table, self.read, config.data, config.time_to_depth, say)
        reached = vertical_depth(given.dix, given.t)[-1]
        depth, length = float(min(reached.max(), 1.2 * np.median(reached))), float(np.ptp(given.x))
        columns = min(COLUMNS, len(given.x) - 1)
        spacing = tidy(depth / ROWS), length / max(columns, min(COLUMNS, round(20 * length / depth)))
        pad = np.ceil(PADDING * depth / spacing[1]) * spacing[1]
        grid = choose_grid(config, (0, 1.03 * depth), (given.x[0] - pad, given.x[-1] + pad), spacing, say)
        if grid.origin[0] != 0:
            raise InputError("grid.z: must begin at 0, the datum of time migration")
        wide = _extended(given, pad)
        self.dix = DixSection.on(Grid(grid.shape, grid.spacing), wide.dix, wide.t, wide.x - grid.origin[1])
        self.vertical = Model(self.dix.vertical(), grid)
        if config.start.model_dump(exclude_none=True):
            self.start = choose_start(config, grid, None, given.dix[0].mean(), 0.0, say)
        else:
            say("Start: vertical Dix conversion.")
            self.start = flooded(config, self.vertical, say)
            # Dix conversion errs as the square of depth. Changes that did not would grow exponentially downwards.
            self.taper = (grid.z[:, None] / depth) ** 2

        self.before = self._look(self.vertical.medium)
        start = np.mean(abs(self.before.residuals[self.before.valid]))
        choose(config.time_to_depth, error=tidy(max(ERROR_SHARE * start, given.scatter(self.read), LEAST_ERROR)))
        say(f"The spreading equation is fitted to an error of {config.time_to_depth.error:g}.")
        dz, dx = grid.spacing
        scales = [[depth / 4, depth], [depth / 10, depth / 3], [depth / 30, depth / 10], [dz, depth / 4]]
        choose(
            config.model, gains=[0.03] * len(config.model.scales) if config.model.scales else [0.05, 0.03, 0.01, 0.01]
        )
        choose(config.model, scales=[[tidy(z), tidy(max(x, dx))] for z, x in scales])
        choose(config.model, min_velocity=tidy(given.dix.min() / 1.5), max_velocity=tidy(1.5 * given.dix.max()))
        choose(config.regularization, kind="shaping" if config.model.basis == "smoothers" else "tikhonov")
        choose(config.optimizer, iterations=400, loss="huber", precondition=True)
        self.schedule = FitToError.of(grid.shape[1], config, 80)

    def space(self) -> MediumSpace:
        space = super().space()
        return replace(space, space=space.space._replace(taper=np.asarray(self.taper)))

    def _look(self, velocity: np.ndarray) -> "Look":
        rays, residuals = jax.device_get(_rays_and_residuals(self.dix, velocity))
        grid, x0 = self.dix.grid, rays.x0.astype(np.float64) + self.vertical.grid.origin[1]
        crossing, timely = crossed(rays, grid), 2 * rays.t0 <= self.given.t[-1]
        half = grid.spacing[1] / 2
        under_data = (x0 >= self.given.x[0] - half) & (x0 <= self.given.x[-1] + half)
        return Look(rays, residuals, timely & under_data & ~crossing, crossing & timely)

    def residuals(self, velocity: Array, unknowns: Any, data: State) -> tuple[Array, State]:
        return data.weights * data.section.residuals(velocity), data

    def refresh(self, velocity: np.ndarray, unknowns: Any, data: Any, stage: Stage) -> tuple[Any, State]:
        return unknowns, State(self.dix, self._look(velocity).valid / self.config.time_to_depth.error)

    def shown(self, model: Model) -> Model:
        columns, grid = self._columns(), model.grid
        return Model(
            model.medium[:, columns], Grid((grid.shape[0], len(columns)), grid.spacing, (0, grid.x[columns[0]]))
        )

    def _columns(self) -> np.ndarray:
        x, step = self.start.grid.x, self.start.grid.spacing[1]
        return np.flatnonzero((x > self.given.x[0] - 0.999 * step) & (x < self.given.x[-1] + 0.999 * step))

    def conclude(self, model: Model, unknowns: Any, data: State) -> Outcome:
        after, columns, rows = self._look(model.medium), self._columns(), self.read
        t = np.linspace(0, self.given.t[-1], len(self.given.t))
        predicted = _at_rows(rms_along(model.medium, model.grid, after.rays, t), t, model.grid, rows)
        used = self.given.used & np.isfinite(predicted)
        costs = [0.5 * float((look.residuals[look.valid] ** 2).sum()) for look in (self.before, after)]
        rms, valid = float(np.sqrt(np.mean((predicted - rows.v)[used] ** 2))), after.valid[:, columns]
        change = abs(model.medium / self.vertical.medium - 1)[after.valid]
        findings = [
            f"The cost fell from {costs[0]:.3g} to {costs[1]:.3g}, {100 * costs[1] / max(costs[0], 1e-30):.2g} % of "
            f"vertical Dix conversion's. Velocity differs from that by {100 * np.sqrt(np.mean(change**2)):.1f} % RMS "
            f"and {100 * change.max():.0f} % at most.",
            f"The model's time-migration velocity is within {rms:.3g} m/s RMS of the input.",
            f"Masked: {100 * (1 - valid.mean()):.0f} % of the model, where image rays leave the data or cross "
            f"({100 * after.crossing[:, columns].mean():.1f} % cross). There valid is false in model.npz.",
        ]
        result, dix = self.shown(model), self.shown(self.vertical)
        if (doubtful := valid & (abs(result.medium / dix.medium - 1) > DOUBTFUL)).any():
            findings.append(
                f"Warning: from z = {result.grid.z[doubtful.any(axis=1)][0]:.0f} m down, velocity differs from Dix's "
                f"by over {100 * DOUBTFUL:.0f} % in places. Conversion amplifies lateral errors of the input with "
                "depth; compare a run with a larger time_to_depth.lateral_smoothing."
            )
        t0, x0 = np.asarray(after.rays, np.float64)[..., columns]
        x0 += model.grid.origin[1]
        maps = [np.where(look.valid, look.residuals, np.nan)[:, columns] for look in (self.before, after)]
        return Outcome(
            self.table.columns | {"v_pred": predicted * rows.unit, "used": used},
            {"rms": rms, "cost_start": costs[0], "cost": costs[1], "masked": float(1 - valid.mean())},
            findings,
            [figures.models(result, dix, valid, x0), figures.costs(result.grid, *maps)],
            {"valid": valid, "v_dix": dix.medium, "t0": t0, "x0": x0},
        )

    @classmethod
    def predict(cls, model: Model, table: Table, config: Config, say: Callable[[str], None]) -> dict[str, np.ndarray]:
        rows = Velocities.of(table, config.data)
        t = np.linspace(0, rows.t.max(), 1001)
        predicted = _at_rows(time_migration_velocity(model.medium, model.grid, t), t, model.grid, rows)
        if outside := int(np.isnan(predicted).sum()):
            say(f"{outside} of {len(table)} rows lie on image rays that have left the model; they have used = 0.")
        return {"v_pred": predicted * rows.unit, "used": np.isfinite(predicted)}


class Look(NamedTuple):
    """Image rays in one model, and masks ``[z, x]``."""

    rays: ImageRays
    residuals: np.ndarray
    #: The nodes that the objective counts: their rays start within the data, and have not crossed.
    valid: np.ndarray
    crossing: np.ndarray


_rays_and_residuals = remembered(
    lambda section, v: (image_rays(v, section.grid, order=1), section.residuals(v)),
    "image rays",
    lambda *_: (ImageRays(0, 0), 0),  # type: ignore[arg-type]
)


def _extended(section: Section, pad: float) -> Section:
    """The section continued sideways by a parabola through each end, which levels off across the padding."""
    step, logs = section.x[1] - section.x[0], np.log(section.dix)
    beyond, count = step * np.arange(1, np.ceil(pad / step) + 2), max(3, round(0.5 * pad / step))
    reach, sides = np.tanh(beyond / pad), []
    for edge in (logs[:, :count], logs[:, ::-1][:, :count]):
        inward = -step / pad * np.arange(edge.shape[1])
        bend, slope = np.linalg.lstsq(np.stack([inward**2, inward], axis=1), (edge - edge[:, :1]).T)[0]
        sides.append(edge[:, :1] + 0.5 * np.tanh((slope[:, None] * reach + bend[:, None] * reach**2) / 0.5))
    x = np.r_[section.x[0] - beyond[::-1], section.x, section.x[-1] + beyond]
    return section._replace(dix=np.exp(np.concatenate([sides[0][:, ::-1], logs, sides[1]], axis=1)), x=x)


def _at_rows(rms: np.ndarray, t: np.ndarray, grid: Grid, rows: Velocities) -> np.ndarray:
    from scipy.interpolate import RegularGridInterpolator

    axes, points = Grid(rms.shape, (t[1], grid.spacing[1]), (0, grid.origin[1])), np.stack([rows.t, rows.x], axis=-1)
    values = RegularGridInterpolator(axes.axes, rms, bounds_error=False, fill_value=None)(points)
    return np.where(axes.holds(axes.locate(points)), values, np.nan)
