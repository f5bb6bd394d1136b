"""Reflection tomography: migrate, measure residual moveout, update, and repeat."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import jax
import numpy as np
from jax import Array

from jaxtomo.config.choices import Choices, Say
from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.io.models import save_image
from jaxtomo.io.table import Table
from jaxtomo.methods.base import Held, Method, Outcome
from jaxtomo.methods.layering import LAYER_KEYS
from jaxtomo.methods.reflection import figures
from jaxtomo.methods.reflection.config import ReflectionKeys
from jaxtomo.methods.reflection.events import GivenPicks, Measured, corrected, depths_of, require_events
from jaxtomo.methods.reflection.facets import is_layered
from jaxtomo.methods.reflection.objective import Moveout
from jaxtomo.methods.reflection.picker import Imaged, Picker
from jaxtomo.methods.reflection.refining import Refining
from jaxtomo.methods.schedule import Passes, Stage
from jaxtomo.methods.setting import (
    anisotropic,
    choose_grid,
    choose_penalty,
    choose_start,
    flooded,
    given_start,
    ground_under,
    tidy,
)
from jaxtomo.methods.shots import Shots, modelled
from jaxtomo.methods.spaces import medium_space
from jaxtomo.methods.synthetic import true_reflectivity
from jaxtomo.model.anisotropy import speed
from jaxtomo.model.layers import smooth_horizon, vertical_time
from jaxtomo.model.medium import Model
from jaxtomo.optimize.driver import on_host
from jaxtomo.optimize.media import MediumSpace
from jaxtomo.report.text import span

ROWS, MOST_NODES = 100, 25_000
ITERATIONS_PER_MIGRATION = 15


@dataclass(frozen=True, eq=False)
class Reflection(Method):
    """Each stage measures moveout in the model so far, and moves the horizons to where they are imaged."""

    takes_traces, joins = True, False

    #: A ``Picker`` or ``GivenPicks``, and what it measured in the start.
    picker: Any
    before: Measured

    @classmethod
    def set_up(cls, table: Any, choices: Choices, start: Model | None = None) -> Self:
        given = choices.config.start
        if given.model is None and given.velocity is None and given.layers is None:
            raise InputError(
                "start.model: reflection tomography needs a start: a model, start.layers or start.velocity"
            )
        start = _starting_model(table, choices)
        imaged = Imaged.of(table, start, choices) if isinstance(table, Shots) else None
        if _takes_facets(choices, imaged, start):
            assert imaged is not None
            return Refining.set_up(imaged, choices, start)  # type: ignore[return-value]
        keys = choices.fill("model", parameters=["vp0", "epsilon", "delta"], layering="gridded-vp0")
        start = flooded(choices.config, anisotropic(choices.config, start), lambda _: None)
        if "epsilon" in keys.parameters and start.medium.epsilon.min() >= 0:
            choices.fill("model", epsilon_range=[0.0, max(0.6, tidy(start.medium.epsilon.max() + 0.1))])
        picker, before = GivenPicks.of(table, start, choices) if imaged is None else Picker.of(imaged, start, choices)
        _require_events(before, table)
        depth = start.grid.extent[0]
        keys = choices.fill("model", scales=[[tidy(depth / 5), tidy(depth / 3)], [tidy(depth / 12), tidy(depth / 8)]])
        choices.fill("model", gains=[0.02 / 2**k for k in range(len(keys.scales))])
        choose_penalty(choices, "laplacian", weight=3.0)
        passes = choices.fill("reflection", migrations=10).migrations
        choices.fill("optimizer", iterations=ITERATIONS_PER_MIGRATION * passes, loss="cauchy", precondition=True)
        keys = choices.fill("optimizer", velocity_step=tidy(np.median(speed(start.medium)) / 8, 1), thomsen_step=0.06)
        rescale = bool(ReflectionKeys.of(choices.config).rescale)
        schedule = Passes(passes, keys.iterations, choices.config.regularization.weight or 0, rescale)
        return cls(choices.config, table, start, schedule, picker, before)

    def space(self, choices: Choices) -> MediumSpace:
        horizons = self.before.found.horizons
        return self._through(horizons, medium_space(choices, self.start, horizons), self.start.medium)

    def first(self) -> Held:
        return Held(memory={"found": self.before.found, "picks": self.before.picks})

    def _through(self, horizons: np.ndarray, space: Any, medium: Any) -> MediumSpace:
        grid = self.start.grid
        elapsed = np.asarray(vertical_time(speed(medium), grid))
        times = np.stack([np.interp(horizons[:, k], grid.z, elapsed[:, k]) for k in range(grid.shape[1])], axis=1)
        return replace(space, horizons=horizons, times=times)

    def reshape(self, space: Any, coefficients: Any, held: Held, stage: Stage) -> tuple[MediumSpace, Any, Held]:
        if stage.number <= 1:
            return space, coefficients, held
        medium, horizons = on_host(_medium_and_horizons(space, coefficients))
        found, picks, _ = self._measure(self.start._replace(medium=medium), horizons, Measured(**held.memory))
        held = held._replace(memory={"found": found, "picks": picks})
        return self._through(found.horizons, space, medium), coefficients, held

    def _measure(self, model: Model, horizons: np.ndarray, last: Measured) -> Measured:
        """Pick anew around where the last picks say the horizons are in this model."""
        depths, counted = depths_of(last.picks, model.medium), last.picks.weights > 0
        nearest = depths[np.arange(len(depths)), counted.argmax(1)]
        grid, guess = model.grid, []
        for k, horizon in enumerate(horizons):
            events = (self.picker.reflector == k) & counted.any(1)
            columns = np.rint((self.picker.x[events] - grid.x[0]) / grid.spacing[1]).astype(int)
            miss = np.full(grid.shape[1], np.nan)
            miss[columns] = nearest[events] - np.interp(self.picker.x[events], grid.x, horizon)
            within = np.arange(grid.shape[1]).clip(columns.min(initial=grid.shape[1] - 1), columns.max(initial=0))
            guess.append(horizon + smooth_horizon(miss, np.ones(len(miss)), 4.0, grid.spacing[0] / 2)[within])
        return _require_events(self.picker.again(model, np.array(guess), last), self.table)

    def refresh(self, medium: Any, held: Held, stage: Stage) -> Held:
        picks = corrected(held.memory["picks"], medium)
        return Held((), picks, held.memory | {"picks": picks})

    def residuals(self, medium: Any, unknowns: Any, data: Moveout) -> tuple[Array, Any]:
        return data.residuals(medium, order=1), data

    def unit(self, data: Moveout) -> Any:
        return (data.weights.size / (data.weights > 0).sum()) ** 0.5

    def conclude(self, model: Model, held: Held) -> Outcome:
        found, picks, gathers = self._measure(model, held.memory["found"].horizons, Measured(**held.memory))
        picks = corrected(picks, model.medium)
        depths, used = depths_of(picks, model.medium), picks.weights > 0
        flat = np.asarray(picks.mean(depths))[:, None]
        rms = float(np.sqrt(np.mean((depths - flat)[used] ** 2)))
        lost, horizons = int((~used.any(1)).sum()), np.where(self.picker.seen, found.horizons, np.nan)
        findings = [
            f"Residual moveout: {rms:.3g} m RMS over {used.sum()} picks on {len(horizons)} reflectors.",
            f"{lost} of {len(used)} events, one for each reflector in each gather, are left out: "
            f"{found.incoherent} are not coherent, and the rays of the rest miss the line.",
        ]
        outcome = Outcome(
            self.picker.columns(found, {"z_pred": depths, "z_flat": flat + 0 * depths, "used": used}),
            {"rms": rms, "events": len(used), "events_left_out": lost, "incoherent": int(found.incoherent)},
            findings,
            figures.plots(
                model,
                None if gathers is None else self.picker.view.imaging.grid,
                self.before.gathers,
                gathers,
                horizons,
            ),
            {"reflectors": horizons},
        )
        if gathers is not None:
            more = {"gathers": gathers, "offsets": self.picker.offsets}
            outcome.files["image.npz"] = partial(
                save_image, image=gathers.sum(0), grid=self.picker.view.imaging.grid, **more
            )
        return outcome

    @classmethod
    def synthesize(cls, model: Model, config: Config, say: Say) -> Shots:
        assert config.synthetic is not None
        return modelled(model, config.synthetic, true_reflectivity(model, config.synthetic), say)

    @classmethod
    def describe(cls, table: Table, config: Config, say: Say) -> None:
        say(f"Horizons: {table.labels('horizon').max() + 1}.")
        for name in ("x", "offset", "z"):
            say(span(name, table.numbers(name), " m"))


def _takes_facets(choices: Choices, imaged: Imaged | None, start: Model) -> bool:
    """As ``reflection.events`` says; else where a given model images more than a few layers and no key names any."""
    config, own = choices.config, ReflectionKeys.of(choices.config)
    layered = [f"model.{key}" for key in ("layering", *LAYER_KEYS) if getattr(config.model, key) is not None]
    layered += [f"reflection.{key}" for key in ("reflectors", "rescale") if getattr(own, key) is not None]
    if own.events == "facets" and (layered or imaged is None):
        cause = f"have no horizons for {layered[0]}" if layered else "are picked in traces, and the data are a table"
        raise InputError(f"reflection.events: facets {cause}")
    if own.events is not None or imaged is None or layered or config.start.model is None:
        return own.events == "facets"
    if is_layered(imaged.view, imaged.near, start):
        return False
    choices.fill("reflection", events="facets")
    return True


def _starting_model(table: Any, choices: Choices) -> Model:
    config, given = choices.config, given_start(choices.config)
    if isinstance(table, Shots):
        sensors = np.concatenate([table.sources, table.receivers])
        depth = 0.45 * table.t[-1] * (config.start.velocity or 3000.0)
    else:
        x, half = table.numbers("x"), abs(table.numbers("offset")) / 2
        sensors, depth = np.c_[0 * np.r_[x, x], np.r_[x - half, x + half]], 1.2 * table.numbers("z").max()
    (top, left), right = sensors.min(axis=0), sensors[:, 1].max()
    bottom = top + depth
    if given is not None:
        (top, bottom), left, right = given.grid.z[[0, -1]], min(left, given.grid.x[0]), max(right, given.grid.x[-1])
    (top, bottom), (left, right) = config.grid.z or (top, bottom), config.grid.x or (left, right)
    step = tidy(max(abs(bottom - top) / ROWS, (abs((bottom - top) * (right - left)) / MOST_NODES) ** 0.5))
    grid = choose_grid(choices, (top, bottom), (left, right), (step, step))
    if given is not None and given.surface is not None:
        surface: Any = np.interp(grid.x, given.grid.x, given.surface)
    else:
        surface = ground_under([sensors], grid) if config.data.topography and np.ptp(sensors[:, 0]) > 0 else None
    return choose_start(choices, grid, surface, 0.0, 0.0)


def _require_events(measured: Measured, table: Any) -> Measured:
    require_events(measured.picks, table.path, "the start, model.horizons and reflection.semblance")
    return measured


_medium_and_horizons = jax.jit(lambda space, terms: (space.medium(terms), space.moved(terms)))
