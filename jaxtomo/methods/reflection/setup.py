"""Reflection tomography (Wang and Tsvankin, 2013): migrate, measure residual moveout, update, and repeat."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtomo.config.keys import Config, choose
from jaxtomo.errors import InputError
from jaxtomo.io.models import save_image
from jaxtomo.methods.base import Method, Outcome, Say
from jaxtomo.methods.reflection.events import Found, GivenPicks, Picker
from jaxtomo.methods.reflection.objective import Moveout
from jaxtomo.methods.schedule import Passes, Stage
from jaxtomo.methods.setting import choose_grid, choose_start, given_start, ground_under, tidy
from jaxtomo.methods.shots import Shots, modelled
from jaxtomo.methods.spaces import medium_space
from jaxtomo.methods.synthetic import true_reflectivity
from jaxtomo.model.anisotropy import speed
from jaxtomo.model.layers import smooth_horizon, vertical_time
from jaxtomo.model.medium import Model
from jaxtomo.optimize.driver import on_host
from jaxtomo.optimize.media import MediumSpace
from jaxtomo.report.images import comparison_plots
from jaxtomo.report.models import plain_plot

ROWS, MOST_NODES = 100, 25_000
ITERATIONS_PER_MIGRATION = 15


class Reflection(Method):
    """Each stage measures moveout in the model so far, and moves the horizons to where they are imaged."""

    reads = ("reflection", "migration")
    takes_traces, joins = True, False
    remembers = ("found", "picks")
    found: Found
    #: The gathers of the start, if there are traces.
    before: Any

    def __init__(self, config: Config, table: Any, say: Say, start: Model | None = None) -> None:
        super().__init__(config, table, say)
        if config.start.model is None and config.start.velocity is None and config.start.layers is None:
            raise InputError(
                "start.model: reflection tomography needs a start: a model, start.layers or start.velocity"
            )
        choose(config.model, parameters=["vp0", "epsilon", "delta"], layering="gridded-vp0")
        self.start = self._starting_model()
        if "epsilon" in (config.model.parameters or ()) and self.start.medium.epsilon.min() >= 0:
            choose(config.model, epsilon_range=[0.0, max(0.6, tidy(self.start.medium.epsilon.max() + 0.1))])
        self.picker: Any = (Picker if isinstance(table, Shots) else GivenPicks)(config, table, self.start, say)
        self.found, self.before = self.picker.first()
        self.picks = self._demigrated(self.start)
        depth = self.start.grid.extent[0]
        choose(config.model, scales=[[tidy(depth / 5), tidy(depth / 3)], [tidy(depth / 12), tidy(depth / 8)]])
        choose(config.model, gains=[0.02 / 2**k for k in range(len(config.model.scales or ()))])
        choose(config.regularization, kind="shaping" if config.model.basis == "smoothers" else "laplacian", weight=3.0)
        choose(config.reflection, migrations=10)
        passes = config.reflection.migrations or 1
        choose(config.optimizer, iterations=ITERATIONS_PER_MIGRATION * passes, loss="cauchy", precondition=True)
        choose(config.optimizer, velocity_step=tidy(np.median(speed(self.start.medium)) / 8, 1), thomsen_step=0.06)
        self.schedule = Passes(passes, config.optimizer.iterations or 0, config.regularization.weight or 0)

    def _starting_model(self) -> Model:
        config, given = self.config, given_start(self.config)
        if isinstance(self.table, Shots):
            sensors = np.concatenate([self.table.sources, self.table.receivers])
            depth = 0.45 * self.table.t[-1] * (config.start.velocity or 3000.0)
        else:
            x, half = self.table.numbers("x"), abs(self.table.numbers("offset")) / 2
            sensors, depth = np.c_[0 * np.r_[x, x], np.r_[x - half, x + half]], 1.2 * self.table.numbers("z").max()
        (top, left), right = sensors.min(axis=0), sensors[:, 1].max()
        bottom = top + depth
        if given is not None:
            (top, bottom), left, right = given.grid.z[[0, -1]], min(left, given.grid.x[0]), max(right, given.grid.x[-1])
        (top, bottom), (left, right) = config.grid.z or (top, bottom), config.grid.x or (left, right)
        step = tidy(max(abs(bottom - top) / ROWS, (abs((bottom - top) * (right - left)) / MOST_NODES) ** 0.5))
        grid = choose_grid(config, (top, bottom), (left, right), (step, step), self.say)
        if given is not None and given.surface is not None:
            surface: Any = np.interp(grid.x, given.grid.x, given.surface)
        else:
            surface = ground_under([sensors], grid) if config.data.topography and np.ptp(sensors[:, 0]) > 0 else None
        return choose_start(config, grid, surface, 0.0, 0.0, self.say)

    def _demigrated(self, model: Model) -> Moveout:
        picks = self.picker.demigrated(model, self.found)
        if not picks.weights.any():
            raise InputError(
                f"{self.table.path}: no gather holds a coherent event whose rays reach the line; "
                "check the start, model.horizons and reflection.semblance"
            )
        return picks

    def space(self) -> MediumSpace:
        space = medium_space(self.config, self.start, self.say, self.found.horizons)
        return self._through_horizons(space, self.start.medium)

    def _through_horizons(self, space: Any, medium: Any) -> MediumSpace:
        grid, horizons = self.start.grid, self.found.horizons
        elapsed = np.asarray(vertical_time(speed(medium), grid))
        times = np.stack([np.interp(horizons[:, k], grid.z, elapsed[:, k]) for k in range(grid.shape[1])], axis=1)
        return replace(space, horizons=horizons, times=times)

    def reshape(self, space: Any, coefficients: Any, stage: Stage) -> MediumSpace:
        if stage.number <= 1:
            return space
        medium, horizons = on_host(_medium_and_horizons(space, coefficients))
        self._measure(self.start._replace(medium=medium), horizons)
        return self._through_horizons(space, medium)

    def _measure(self, model: Model, horizons: np.ndarray) -> Any:
        """Pick anew around where the last picks say the horizons are in this model; return the gathers."""
        depths, counted = _depths(self.picks, model.medium), self.picks.weights > 0
        nearest = depths[np.arange(len(depths)), counted.argmax(1)]
        grid, guess = model.grid, []
        for k, horizon in enumerate(horizons):
            events = (self.picker.reflector == k) & counted.any(1)
            columns = np.rint((self.picker.x[events] - grid.x[0]) / grid.spacing[1]).astype(int)
            miss = np.full(grid.shape[1], np.nan)
            miss[columns] = nearest[events] - np.interp(self.picker.x[events], grid.x, horizon)
            within = np.arange(grid.shape[1]).clip(columns.min(initial=grid.shape[1] - 1), columns.max(initial=0))
            guess.append(horizon + smooth_horizon(miss, np.ones(len(miss)), 4.0, grid.spacing[0] / 2)[within])
        self.found, gathers = self.picker.again(model, np.array(guess), self.found)
        if gathers is not None:
            self.picks = self._demigrated(model)
        return gathers

    def refresh(self, medium: Any, unknowns: Any, data: Any, stage: Stage) -> tuple[Any, Moveout]:
        first, second = (np.asarray(self.picks._replace(correction=0.0).tables(medium, order)) for order in (1, 2))
        self.picks = self.picks._replace(correction=second - first)
        return unknowns, self.picks

    def residuals(self, medium: Any, unknowns: Any, data: Moveout) -> tuple[Array, Any]:
        return data.residuals(medium, order=1), data

    def unit(self, data: Moveout) -> Any:
        return (data.weights.size / (data.weights > 0).sum()) ** 0.5

    def conclude(self, model: Model, unknowns: Any, data: Moveout) -> Outcome:
        gathers = self._measure(model, self.found.horizons)
        picks = self.refresh(model.medium, (), None, Stage("end", 0.0, 0))[1]
        depths, used = _depths(picks, model.medium), picks.weights > 0
        flat = np.asarray(picks.mean(depths))[:, None]
        rms = float(np.sqrt(np.mean((depths - flat)[used] ** 2)))
        lost, horizons = int((~used.any(1)).sum()), np.where(self.picker.seen, self.found.horizons, np.nan)
        findings = [
            f"Residual moveout: {rms:.3g} m RMS over {used.sum()} picks on {len(horizons)} reflectors.",
            f"{lost} of {len(used)} events, one for each reflector in each gather, are left out: "
            f"{self.found.incoherent} are not coherent, and the rays of the rest miss the line.",
        ]
        outcome = Outcome(
            self.picker.columns(self.found, {"z_pred": depths, "z_flat": flat + 0 * depths, "used": used}),
            {"rms": rms, "events": len(used), "events_left_out": lost, "incoherent": int(self.found.incoherent)},
            findings,
            [plain_plot(model)],
            {"reflectors": horizons},
        )
        if gathers is not None:
            grid, offsets = self.picker.imaging.grid, self.picker.offsets
            outcome.plots += comparison_plots({"Start": self.before, "Result": gathers}, grid, (model.grid.x, horizons))
            more = {"image": gathers.sum(0), "grid": grid, "gathers": gathers, "offsets": offsets}
            outcome.files["image.npz"] = partial(save_image, **more)
        return outcome

    @classmethod
    def synthesize(cls, model: Model, config: Config) -> Shots:
        assert config.synthetic is not None
        return modelled(model, config.synthetic, true_reflectivity(model, config.synthetic), print)


_medium_and_horizons = jax.jit(lambda space, terms: (space.medium(terms), space.moved(terms)))
_depths_in = jax.jit(Moveout.depths_in)


def _depths(picks: Moveout, medium: Any) -> np.ndarray:
    return np.asarray(_depths_in(picks, np.asarray(picks.tables(medium, 1)), medium), np.float64)
