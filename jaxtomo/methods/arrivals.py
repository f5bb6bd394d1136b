"""First-break tomography, from a table of picks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.config.keys import Config, choose
from jaxtomo.errors import InputError
from jaxtomo.io.columns import SECONDS
from jaxtomo.io.table import Table
from jaxtomo.methods.base import Method, Outcome, Say
from jaxtomo.methods.compiled import remembered
from jaxtomo.methods.first_break.objective import FirstBreaks
from jaxtomo.methods.schedule import FitToError, Stage
from jaxtomo.methods.setting import SLOWEST, choose_grid, choose_start, given_start, require_within, tidy
from jaxtomo.methods.survey import estimate_error, fit_gradient, ground_line, sensor_spacing
from jaxtomo.methods.synthetic import add_noise, spread
from jaxtomo.model.anisotropy import speed, with_speed
from jaxtomo.model.medium import Model
from jaxtomo.model.surface import through
from jaxtomo.report import first_breaks as figures
from jaxtomo.report.models import model_plot
from jaxtomo.report.page import duration

# The default grid has at most about this many nodes times sources, within these limits on nodes.
WORK = 1.2e6
NODES = (6000, 20000)
# In m/s: seismic waves, and radar.
SEISMIC, RADAR = (SLOWEST, 2e4), (1e7, 3.2e8)
UNDERFITTED, OVERFITTED = 1.25, 0.5


class Picks(NamedTuple):
    """The columns of a table, and which rows an inversion can use."""

    sources: np.ndarray
    receivers: np.ndarray
    times: np.ndarray
    used: np.ndarray

    @classmethod
    def of(cls, table: Table, say: Callable[[str], None]) -> "Picks":
        (sources, receivers), times = table.ends(), table.numbers("t")
        reasons = {
            "have zero offset": (sources == receivers).all(axis=1),
            "have a time that is not positive": times <= 0,
        }
        return cls(sources, receivers, times, table.usable(reasons, say))

    def usable(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.sources[self.used], self.receivers[self.used], self.times[self.used]


def check_units(table: Table, picks: Picks, config: Config) -> None:
    """Refuse picks that are neither seismic nor radar in metres and seconds, and name the likely unit."""
    if not picks.used.any():
        raise InputError(f"{table.path}: no pick is left")
    sources, receivers, times = picks.usable()
    typical = float(np.median(np.linalg.norm(sources - receivers, axis=1) / times))
    if any(low <= typical <= high for low, high in (SEISMIC, RADAR)):
        return
    speeds = {unit: typical * SECONDS[config.data.time_unit or "s"] / factor for unit, factor in SECONDS.items()}
    likely = [
        f"If they are in {unit}, which gives {kind} at {speed:.3g} m/s, set data.time_unit={unit}. "
        for unit, speed in speeds.items()
        for kind, (low, high) in (("seismic waves", (SLOWEST, 9000)), ("radar", (3e7, 3e8)))
        if low <= speed <= high
    ]
    raise InputError(
        f"{table.path}: distance over time is about {typical:.2g} m/s, so the times are likely in another unit. "
        f"{''.join(likely)}For positions there is data.length_unit"
    )


class FirstBreak(Method):
    """Iterates at first order. Each stage corrects the picks by what second order adds in its model."""

    scatter: Any = staticmethod(estimate_error)
    survey = staticmethod(spread)

    def __init__(self, config: Config, table: Table, say: Say, start: Model | None = None) -> None:
        super().__init__(config, table, say)
        table.name_unread(("s", "g", "sx", "sz", "rx", "rz", "t", "err", "valid"), say)
        self.picks = Picks.of(table, say)
        check_units(table, self.picks, config)
        sources, receivers, times = self.picks.usable()
        self.error = self._error()
        self.gap = min(map(sensor_spacing, (sources, receivers)))
        # Rows that are left out get a prediction too, unless they lie far from the rest.
        low, high = (extreme(np.concatenate([sources, receivers]), axis=0) for extreme in (np.min, np.max))
        ends, slack = np.stack(self.picks[:2]), 0.1 * (high - low)
        self.near = ((ends >= low - slack) & (ends <= high + slack)).all(axis=(0, 2))
        self.start = start or self.starting_model()
        self.all_picks = self.gather(self.start, *(column[self.near] for column in self.picks[:3]), 1.0)
        self.data = self.observed = self.gather(self.start, sources, receivers, times, self.error)

        self.defaults()
        choose(config.regularization, kind="shaping" if config.model.basis == "smoothers" else "tikhonov")
        self.schedule = FitToError.of(len(times), config)

    def defaults(self) -> None:
        """Choose the model's scales and the optimiser's keys."""
        config, (depth, _), (dz, dx) = self.config, self.start.grid.extent, self.start.grid.spacing
        # From the whole section down to one cell; and thin layers, which the ground often has.
        widths = [
            *np.geomspace((depth / 4, depth), (dz, dx), 4),
            (2 * dz, depth / 2),
        ]
        choose(
            config.model, gains=[0.3] * len(config.model.scales) if config.model.scales else [0.3, 0.3, 0.3, 0.45, 0.3]
        )
        choose(config.model, scales=[[tidy(z), tidy(x)] for z, x in widths])
        choose(config.optimizer, iterations=300, loss="huber", precondition=False)

    def gather(self, model: Model, *picks: Any) -> Any:
        """The objective's pytree for sources, receivers, times and errors."""
        return FirstBreaks.on(model.grid, *picks, surface=model.surface)  # type: ignore[misc]

    def _error(self) -> np.ndarray:
        sources, receivers, times = self.picks.usable()
        if self.config.data.error is None and self.table.has("err"):
            error = self.table.numbers("err")
            self.table.require((error > 0) | ~self.picks.used, "err must be positive; or set data.error")
            error, origin = error[self.picks.used], "from the file"
        else:
            origin = "estimated from their scatter" if self.config.data.error is None else "from data.error"
            choose(self.config.data, error=tidy(self.scatter(sources, receivers, times)))
            error = np.full(len(times), self.config.data.error)
        if np.median(error) > np.median(times):
            key = f"{self.table.path}: err" if origin == "from the file" else "data.error"
            raise InputError(
                f"{key}: {np.median(error):g} s is more than the median time; is it in ms? Give data.error in s"
            )
        shots = len(np.unique(sources, axis=0))
        self.say(f"Picks: {len(times)} from {shots} shots; error {duration(np.median(error))}, {origin}.")
        if origin == "from the file" and np.median(error) > 5 * (scatter := self.scatter(sources, receivers, times)):
            self.say(f"The picks scatter by only {duration(scatter)}: a smaller data.error would resolve more.")
        return error

    def starting_model(self) -> Model:
        """The grid, the ground and the medium, as the config and the picks suggest them."""
        sources, receivers, times = self.picks.usable()
        sensors = np.concatenate([self.picks.sources, self.picks.receivers])[np.tile(self.near, 2)]
        ground = np.array([[sensors[:, 0].min(), 0.0]])
        if self.config.data.topography:
            ground = ground_line(sources, receivers, sensors if self.table.positions is None else self.table.positions)
        if np.ptp(ground[:, 0]) > 0:
            self.say(
                f"Ground: through {len(ground)} sensors, z from {ground[:, 0].min():g} to {ground[:, 0].max():g} m; "
                "data.topography=false would level it."
            )
        depths = [np.maximum(end[:, 0] - through(ground, end[:, 1]), 0) for end in (sources, receivers)]
        distance = np.linalg.norm(sources - receivers, axis=1)
        linear = fit_gradient(distance, (depths[0], depths[1]), times)

        (top, left), (deepest, right) = sensors.min(axis=0), sensors.max(axis=0)
        offset = abs(sources - receivers)[(depths[0] == 0) | (depths[1] == 0), 1].max(initial=0)
        bottom = deepest + max(np.clip(1.1 * linear.reach, offset / 5, offset / 3), 0.1 * (deepest - top))
        if (given := given_start(self.config)) is not None:
            bottom = max(deepest, given.grid.z[-1])
            require_within(sensors, given)
        margin = 0.1 * (deepest - top) if max(depths[0].max(), depths[1].max()) > 0 else 0.0
        left, right = left - margin, right + margin
        top = min(top, through(ground, np.linspace(left, right, 1000)).min())
        spacing = self.spacing(bottom - top, right - left)
        grid = choose_grid(self.config, (top, bottom), (left, right), spacing, self.say)
        surface = through(ground, grid.x) if self.config.data.topography else np.full(1, grid.z[0])
        level = np.ptp(surface) == 0 and (surface[0] <= grid.z[0] or given is not None)
        return choose_start(
            self.config,
            grid,
            None if level else surface.clip(grid.z[0], grid.z[-1]),
            linear.velocity,
            linear.gradient,
            self.say,
        )

    def spacing(self, depth: float, length: float) -> tuple[float, float]:
        """Two columns and four rows per sensor gap, or as near as the limit on work allows."""
        sources, receivers, _ = self.picks.usable()
        solves = min(len(np.unique(end, axis=0)) for end in (sources, receivers))
        dx = max(min(self.gap / 2, length / 100), (2 * depth * length / np.clip(WORK / solves, *NODES)) ** 0.5)
        return tidy(dx) / 2, tidy(dx)

    def residuals(self, medium: Any, unknowns: Any, data: Any) -> tuple[Array, Any]:
        return data.residuals(medium, order=1), data

    def refresh(self, medium: Any, unknowns: Any, data: Any, stage: Stage) -> tuple[Any, Any]:
        if self.config.grid.order == 1:
            return unknowns, data
        first, second = np.asarray(_both_orders(self.all_picks, medium))[:, self.picks.used[self.near]]
        return unknowns, data._replace(times=self.observed.times - (second - first))

    def times(self, model: Model) -> np.ndarray:
        """The predicted time of every row that is near the line."""
        return np.asarray(_both_orders(self.all_picks, model.medium))[(self.config.grid.order or 2) - 1]

    def rows(self, data: Any) -> np.ndarray:
        return np.flatnonzero(self.picks.used)

    def conclude(self, model: Model, unknowns: Any, data: Any) -> Outcome:
        picks, predicted = self.picks, np.full(len(self.near), np.nan, np.float32)
        predicted[self.near] = self.times(model)
        residual = (picks.times - predicted)[picks.used]
        rms, chi = np.sqrt(np.mean(residual**2)), np.sqrt(np.mean((residual / self.error) ** 2))
        fit = "underfitted" if chi > UNDERFITTED else "overfitted" if chi < OVERFITTED else "fitted"
        findings = [f"RMS residual {duration(rms)}, {chi:.2f} times the pick error: {_VERDICTS[fit]}"]
        if outliers := int((abs(residual) > 4 * self.error).sum()):
            findings.append(f"{outliers} picks miss by more than four times their error.")
        coverage, sensors = self.coverage(model), picks.usable()[:2]
        return Outcome(
            self.table.columns | {"t_pred": predicted, "used": picks.used},
            {"rms": float(rms), "chi2": float(chi**2), "fit": fit, "error": float(np.median(self.error))},
            findings,
            [
                model_plot(model, coverage=coverage, sensors=sensors),
                figures.curves(*picks.usable(), predicted[picks.used]),
                figures.residuals(*picks.usable()[:2], residual, self.error),
            ],
            {"coverage": coverage},
        )

    def coverage(self, model: Model) -> np.ndarray:
        """The length of ray that each node answers for, in metres."""
        return np.asarray(_ray_lengths(self.observed, model.medium)).clip(0)

    @classmethod
    def predict(cls, model: Model, table: Table, config: Config, say: Callable[[str], None]) -> dict[str, np.ndarray]:
        sources, receivers = table.ends()
        picks = FirstBreaks.on(model.grid, sources, receivers, np.zeros(len(table)), surface=model.surface)
        predicted = np.asarray(_second_order(picks, model.medium))
        used = Picks.of(table, say).used if table.has("t") else np.ones(len(table), bool)
        return {"t_pred": predicted, "used": used}

    @classmethod
    def synthesize(cls, model: Model, config: Config) -> dict[str, np.ndarray]:
        assert config.synthetic is not None
        sources, receivers = cls.survey(model, config.synthetic)
        picks = FirstBreaks.on(model.grid, sources, receivers, np.zeros(len(sources)), surface=model.surface)
        times = add_noise(np.asarray(_second_order(picks, model.medium), np.float64), config.synthetic)
        return {"sx": sources[:, 1], "sz": sources[:, 0], "rx": receivers[:, 1], "rz": receivers[:, 0], "t": times}


_VERDICTS = {
    "fitted": "the picks are fitted to their error.",
    "underfitted": "the picks are underfitted. Their error may be larger than stated, some may be wrong, "
    "or the model may be too smooth.",
    "overfitted": "the picks are overfitted, unless their error is smaller than stated.",
}

_second_order = remembered(FirstBreaks.predict, "first breaks")
_both_orders = remembered(lambda picks, v: jnp.stack([picks.predict(v, 1), picks.predict(v, 2)]), "both orders")


def _by_slowness(picks: FirstBreaks, medium: Any) -> Array:
    return jax.grad(lambda s: picks.predict(with_speed(medium, 1 / s), 1).sum())(1 / speed(medium))


_ray_lengths = remembered(_by_slowness, "ray lengths")
