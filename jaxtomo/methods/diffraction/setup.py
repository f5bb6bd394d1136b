"""Diffraction tomography, from a table of one-way times."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from jax import Array

from jaxtomo.config.choices import Choices, Say
from jaxtomo.config.keys import Config, Synthetic
from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.methods.arrival_picks import COLUMNS, checked_picks, choose_errors
from jaxtomo.methods.arrivals import Arrivals, synthetic_times
from jaxtomo.methods.base import Held, Outcome
from jaxtomo.methods.diffraction import figures, objective
from jaxtomo.methods.diffraction.config import DiffractionKeys
from jaxtomo.methods.diffraction.located import Located
from jaxtomo.methods.diffraction.start import starting_section
from jaxtomo.methods.first_break.objective import FirstBreaks
from jaxtomo.methods.schedule import Stage
from jaxtomo.methods.setting import tidy
from jaxtomo.methods.survey import diffraction_error
from jaxtomo.methods.synthetic import spread
from jaxtomo.model.anisotropy import speed
from jaxtomo.model.medium import Model
from jaxtomo.model.points import labels_of


class Diffraction(Arrivals):
    """Times from buried sources, in a TI medium. To ``relocate`` them, their shifts are the unknowns.

    In 3-D, and with unknown origin times, the medium is isotropic and the set-up gives a ``Located``.
    """

    volumes = True

    @classmethod
    def set_up(cls, table: Table, choices: Choices, start: Model | None = None) -> Any:
        keys, given = choices.fill("diffraction", relocate=False), choices.config.start
        if keys.position_error is not None and not keys.relocate:
            raise InputError("diffraction.position_error: applies only with diffraction.relocate=true")
        if table.ndim == 3 or keys.origin_times:
            choices.fill("diffraction", origin_times="auto")
            return Located.set_up(table, choices, start)
        if choices.config.optimizer.hold_rays:
            raise InputError("optimizer.hold_rays: goes with diffraction only in 3-D, or with diffraction.origin_times")
        parameters = choices.fill("model", parameters=["vnmo", "vhor"]).parameters
        if (start or given.model or given.layers or given.velocity) is None and "vp0" not in parameters:
            raise InputError("start.model: diffraction holds vp0 fixed, so it needs a model, or start.velocity")
        table.name_unread(COLUMNS, choices.say)
        picks = checked_picks(table, choices.config, choices.say)
        error = choose_errors(table, picks, choices, diffraction_error)
        start = start or starting_section(table, picks, choices)
        depth = start.grid.extent[0]
        scales = choices.fill("model", scales=[[tidy(depth / n), tidy(2 * depth / n)] for n in (3, 8, 20)]).scales
        choices.fill("model", gains=[0.1] * len(scales))
        if keys.relocate:
            keys = choices.fill("diffraction", position_error=tidy(depth / 50, 1))
            choices.say(
                f"Scatterers: relocated too, with an error of {keys.position_error:g} m in their given positions."
            )
        gather = partial(FirstBreaks.on, start.grid, surface=start.surface, reciprocity=not keys.relocate)
        method = cls.gathered(table, choices, start, picks, error, gather)
        # Only the scatterers of usable picks are relocated, so no other row gets a prediction.
        return replace(method, predicted=method.observed, near=picks.used) if keys.relocate else method

    @property
    def relocates(self) -> bool:
        return bool(DiffractionKeys.of(self.config).relocate)

    def first(self) -> Held:
        if not self.relocates:
            return super().first()
        # The unknowns are scaled as the model's are: by their prior, or by what the picks can just detect.
        shifts, error = (
            np.zeros(self.observed.sources.shape, np.float32),
            DiffractionKeys.of(self.config).position_error or 1.0,
        )
        each = len(self.error) / len(shifts)
        detected = float(np.median(self.error) * np.median(speed(self.start.medium)) / each**0.5)
        step = detected if self.config.optimizer.precondition else error
        return Held(shifts, (self.observed, np.array([step, step / error])))

    def residuals(self, medium: Any, unknowns: Any, data: Any) -> tuple[Array, Any]:
        picks = objective.moved(data, unknowns) if self.relocates else data
        return picks.residuals(medium, order=1), data

    def prior(self, unknowns: Any, data: Any) -> Any:
        return objective.prior(data, unknowns) if self.relocates else ()

    def _located(self, held: Held) -> FirstBreaks:
        return objective.moved(self.first().data, held.unknowns) if self.relocates else self.predicted

    def refresh(self, medium: Any, held: Held, stage: Stage) -> Held:
        if not self.relocates:
            return super().refresh(medium, held, stage)
        picks, units = held.data
        return held._replace(data=(self.corrected(picks, self._located(held), medium), units))

    def conclude(self, model: Model, held: Held) -> Outcome:
        located, used = self._located(held), self.picks.used
        outcome = self.judged(model, self.times(located, model))
        outcome.plots = figures.plots(model, outcome, self.picks, self.error, self.times(self.predicted, self.start))
        if self.relocates:
            event, found = located.place // located.receivers.shape[1], self.picks.sources.copy()
            found[used] = np.asarray(located.sources, np.float64)[event] * model.grid.spacing + model.grid.origin
            outcome.columns |= {"z_scatterer": found[:, 0], "x_scatterer": found[:, 1]}
            shift = np.median(np.linalg.norm(found - self.picks.sources, axis=1)[used])
            outcome.findings.append(f"The scatterers moved by a median of {shift:.3g} m.")
        return outcome

    @classmethod
    def synthesize(cls, model: Model, config: Config, say: Say) -> dict[str, np.ndarray]:
        assert config.synthetic is not None
        keys = config.synthetic
        columns = synthetic_times(model, *_scattered(model, keys), keys)
        event = np.unique(columns["sx"], return_inverse=True)[1]
        grid, random = model.grid, np.random.default_rng(keys.seed + 1)
        true = np.stack([columns[f"s{name}"] for name in grid.names], axis=-1)
        given = true + keys.mislocation * random.standard_normal((grid.ndim, keys.shots)).T[event]
        on_grid = grid.place(grid.locate(given).clip(0, np.array(grid.shape) - 1))
        given = np.where(grid.holds(grid.locate(given))[:, None], given, on_grid)
        for k, name in enumerate(grid.names):
            columns[f"{name}_true"], columns[f"s{name}"] = true[:, k], given[:, k]
        return columns


def _scattered(model: Model, keys: Synthetic) -> tuple[np.ndarray, np.ndarray]:
    """The scatterer and the receiver of each trace: ``shots`` scatterers, even in x and at random depths."""
    grid, random = model.grid, np.random.default_rng(keys.seed)
    depths = keys.scatterer_depths or grid.z[0] + np.array([0.2, 0.95]) * grid.extent[0]
    shots, receivers = spread(model, keys)
    which = labels_of(shots[:, 1:])
    return np.c_[random.uniform(min(depths), max(depths), keys.shots)[which], shots[:, 1:]], receivers
