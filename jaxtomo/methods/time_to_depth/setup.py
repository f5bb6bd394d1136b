"""Time-to-depth conversion, from RMS velocities."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from jaxtomo.config.choices import Choices, Say
from jaxtomo.config.keys import Config
from jaxtomo.eikonal.image_rays import ImageRays, image_rays
from jaxtomo.errors import InputError
from jaxtomo.imaging.time_depth import crossed, rms_along, time_migration_velocity
from jaxtomo.io.table import Table
from jaxtomo.methods.base import Held, Method, Outcome
from jaxtomo.methods.compiled import remembered
from jaxtomo.methods.schedule import FitToError, Stage
from jaxtomo.methods.setting import choose_grid, choose_penalty, choose_start, flooded, tidy
from jaxtomo.methods.time_to_depth import figures
from jaxtomo.methods.time_to_depth.config import TimeToDepthKeys
from jaxtomo.methods.time_to_depth.objective import DixSection
from jaxtomo.methods.time_to_depth.section import Section, Velocities, dix_section
from jaxtomo.model.dix import vertical_depth
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model
from jaxtomo.optimize.media import MediumSpace
from jaxtomo.report.text import span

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


class Look(NamedTuple):
    """Image rays in one model, and masks ``[z, x]``."""

    rays: ImageRays
    residuals: np.ndarray
    #: The nodes that the objective counts: their rays start within the data, and have not crossed.
    valid: np.ndarray
    crossing: np.ndarray

    @classmethod
    def at(cls, model: Model, dix: DixSection, given: Section) -> "Look":
        rays, residuals = jax.device_get(_rays_and_residuals(dix, model.medium))
        x0, half = rays.x0.astype(np.float64) + model.grid.origin[1], dix.grid.spacing[1] / 2
        crossing, timely = crossed(rays, dix.grid), 2 * rays.t0 <= given.t[-1]
        under_data = (x0 >= given.x[0] - half) & (x0 <= given.x[-1] + half)
        return cls(rays, residuals, timely & under_data & ~crossing, crossing & timely)


@dataclass(frozen=True, eq=False)
class TimeToDepth(Method):
    """Works on a padded grid that is measured from its own origin, and reports the part under the data."""

    anisotropic, joins = False, False

    read: Velocities
    given: Section
    dix: DixSection
    #: Vertical Dix conversion, and its image rays.
    vertical: Model
    before: Look
    #: Multiplies every change of the model.
    taper: Any

    @classmethod
    def set_up(cls, table: Table, choices: Choices, start: Model | None = None) -> Self:
        read = Velocities.of(table, choices.config.data)
        given = dix_section(table, read, choices)
        reached = vertical_depth(given.dix, given.t)[-1]
        depth, length = float(min(reached.max(), 1.2 * np.median(reached))), float(np.ptp(given.x))
        columns = min(COLUMNS, len(given.x) - 1)
        spacing = tidy(depth / ROWS), length / max(columns, min(COLUMNS, round(20 * length / depth)))
        pad = np.ceil(PADDING * depth / spacing[1]) * spacing[1]
        grid = choose_grid(choices, (0, 1.03 * depth), (given.x[0] - pad, given.x[-1] + pad), spacing)
        if grid.origin[0] != 0:
            raise InputError("grid.z: must begin at 0, the datum of time migration")
        wide = _extended(given, pad)
        dix = DixSection.on(Grid(grid.shape, grid.spacing), wide.dix, wide.t, wide.x - grid.origin[1])
        vertical, taper = Model(dix.vertical(), grid), np.asarray(1.0)
        if choices.config.start.model_dump(exclude_none=True):
            start = choose_start(choices, grid, None, given.dix[0].mean(), 0.0)
        else:
            choices.say("Start: vertical Dix conversion.")
            start = flooded(choices.config, vertical, choices.say)
            # Dix conversion errs as the square of depth. Changes that did not would grow exponentially downwards.
            taper = (grid.z[:, None] / depth) ** 2

        before = Look.at(vertical, dix, given)
        error = max(ERROR_SHARE * np.mean(abs(before.residuals[before.valid])), given.scatter(read), LEAST_ERROR)
        keys = choices.fill("time_to_depth", error=tidy(error))
        choices.say(f"The spreading equation is fitted to an error of {keys.error:g}.")
        _choose_model(choices, grid, depth, given)
        schedule = FitToError.of(grid.shape[1], choices.config, 80)
        return cls(choices.config, table, start, schedule, read, given, dix, vertical, before, taper)

    def space(self, choices: Choices) -> MediumSpace:
        space = super().space(choices)
        return replace(space, space=space.space._replace(taper=self.taper))

    def residuals(self, velocity: Array, unknowns: Any, data: State) -> tuple[Array, State]:
        return data.weights * data.section.residuals(velocity), data

    def refresh(self, velocity: np.ndarray, held: Held, stage: Stage) -> Held:
        valid = Look.at(self.start._replace(medium=velocity), self.dix, self.given).valid
        return Held(data=State(self.dix, valid / TimeToDepthKeys.of(self.config).error))

    def shown(self, model: Model) -> Model:
        columns, grid = self._columns(), model.grid
        return Model(
            model.medium[:, columns], Grid((grid.shape[0], len(columns)), grid.spacing, (0, grid.x[columns[0]]))
        )

    def _columns(self) -> np.ndarray:
        x, step = self.start.grid.x, self.start.grid.spacing[1]
        return np.flatnonzero((x > self.given.x[0] - 0.999 * step) & (x < self.given.x[-1] + 0.999 * step))

    def conclude(self, model: Model, held: Held) -> Outcome:
        after, columns, rows = Look.at(model, self.dix, self.given), self._columns(), self.read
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
    def describe(cls, table: Table, config: Config, say: Say) -> None:
        try:
            rows, units = list(Velocities.of(table, config.data)[:3]), [" m", " s two-way", " m/s"]
        except InputError as error:
            say(f"{error}. Until then, in the file's own units:")
            across = next((name for name in ("cmp", "cdp") if table.has(name)), "x")
            rows, units = [table.numbers(name) for name in (across, "t", "v")], [""] * 3
        say(f"Velocity functions: {len(np.unique(rows[0]))}.")
        for name, values, unit in zip(("Position", "Time", "RMS velocity"), rows, units, strict=True):
            say(span(name, values, unit))

    @classmethod
    def standard(cls, table: Table, config: Config) -> Table:
        if not table.has("t"):
            return table
        rows = Velocities.of(table, config.data)
        others = {name: values for name, values in table.columns.items() if name not in ("x", "t", "v")}
        return Table(table.path, {"x": rows.x, "t": rows.t, "v": rows.v} | others, table.lines, section=table.section)

    @classmethod
    def predict(cls, model: Model, table: Table, config: Config, say: Say) -> dict[str, np.ndarray]:
        rows = Velocities.of(table, config.data)
        t = np.linspace(0, rows.t.max(), 1001)
        predicted = _at_rows(time_migration_velocity(model.medium, model.grid, t), t, model.grid, rows)
        if outside := int(np.isnan(predicted).sum()):
            say(f"{outside} of {len(table)} rows lie on image rays that have left the model; they have used = 0.")
        return {"v_pred": predicted * rows.unit, "used": np.isfinite(predicted)}


_rays_and_residuals = remembered(
    lambda section, v: (image_rays(v, section.grid, order=1), section.residuals(v)),
    "image rays",
    lambda *_: (ImageRays(0, 0), 0),  # type: ignore[arg-type]
)


def _choose_model(choices: Choices, grid: Grid, depth: float, given: Section) -> None:
    (dz, dx), own = grid.spacing, choices.config.model.scales
    scales = [[depth / 4, depth], [depth / 10, depth / 3], [depth / 30, depth / 10], [dz, depth / 4]]
    gains = [0.03] * len(own) if own else [0.05, 0.03, 0.01, 0.01]
    choices.fill("model", scales=[[tidy(z), tidy(max(x, dx))] for z, x in scales], gains=gains)
    choices.fill("model", min_velocity=tidy(given.dix.min() / 1.5), max_velocity=tidy(1.5 * given.dix.max()))
    choose_penalty(choices, "tikhonov")
    choices.fill("optimizer", iterations=400, loss="huber", precondition=True)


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
