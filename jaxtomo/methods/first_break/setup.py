"""First-break tomography, from a table of picks."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from jax import Array

from jaxtomo.config.choices import Choices, Say
from jaxtomo.config.keys import Config
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.eikonal.traveltimes import solve_indices
from jaxtomo.io.rays_out import write_rays
from jaxtomo.io.table import Table
from jaxtomo.methods import volume_start
from jaxtomo.methods.arrival_picks import COLUMNS, checked_picks, choose_errors
from jaxtomo.methods.arrivals import Arrivals, choose_rays, synthetic_times
from jaxtomo.methods.base import Held, Outcome
from jaxtomo.methods.compiled import remembered
from jaxtomo.methods.first_break import delays, figures, refractors, stages
from jaxtomo.methods.first_break.config import choose_rule
from jaxtomo.methods.first_break.objective import FirstBreaks, Triggered
from jaxtomo.methods.first_break.rescue import rescued
from jaxtomo.methods.first_break.search import Search
from jaxtomo.methods.first_break.shared import SharedSolver
from jaxtomo.methods.first_break.weighing import Balance, State
from jaxtomo.methods.held_rays import paths_of
from jaxtomo.methods.line_start import choose_scales, starting_model
from jaxtomo.methods.schedule import Stage
from jaxtomo.methods.survey import estimate_error
from jaxtomo.methods.synthetic import spread
from jaxtomo.model.medium import Model
from jaxtomo.optimize.media import MediumSpace
from jaxtomo.optimize.refractors import RefractorSpace
from jaxtomo.rays.paths import Solve, paths_in
from jaxtomo.report.near_surface import some_rays

# Where no evidence weighs them, delays are expected to be at least so many pick errors.
DELAY = 3.0


class FirstBreak(Arrivals):
    """Refraction lines, boreholes and radar."""

    volumes = True

    @classmethod
    def set_up(cls, table: Table, choices: Choices, start: Model | None = None) -> Self:
        table.name_unread(COLUMNS, choices.say)
        picks = checked_picks(table, choices.config, choices.say)
        error = choose_errors(table, picks, choices, estimate_error)
        given, joins = choices.config.start, start is not None
        if table.ndim == 3:
            start = start or volume_start.starting_model(table, picks, choices)
            volume_start.choose_scales(choices, start.grid)
        else:
            start = start or starting_model(table, picks, choices)
            choose_scales(choices, start.grid)
        choose_rays(choices, start)
        choose_rule(choices, start, len(error))
        gather = partial(FirstBreaks.on, start.grid, surface=start.surface)
        method = cls.gathered(table, choices, start, picks, error, gather)
        if not joins and (given.model or given.layers or given.velocity or given.gradient is not None):
            method = replace(method, start=rescued(start, picks, method._late, choices))
        by_evidence = choices.config.regularization.rule == "evidence"
        return replace(method, schedule=stages.ByEvidence.of(choices.config)) if by_evidence else method

    def space(self, choices: Choices) -> MediumSpace:
        space, tried = super().space(choices), stages.tried(choices.config)
        ground = self.start.grid.z[0] - self.start.depth()[0] if self.start.surface is None else self.start.surface
        return RefractorSpace.of(space, max(tried), ground) if tried else space

    @cached_property
    def _shared(self) -> tuple[SharedSolver, SharedSolver] | None:
        """Under the rule of the evidence, the solvers of ``observed`` and of ``predicted``."""
        by_evidence = self.config.regularization.rule == "evidence"
        return (SharedSolver(self.observed), SharedSolver(self.predicted)) if by_evidence else None

    def solver_apart(self) -> SharedSolver | None:
        return self._shared[0] if self._shared and self._shared[0].iterates else None

    def orders(self, predicted: FirstBreaks, medium: Any) -> np.ndarray:
        return self._shared[1].orders(medium) if self._shared else super().orders(predicted, medium)

    def coverage(self, model: Model) -> np.ndarray:
        solver = self.solver_apart()
        return solver.ray_lengths(model.medium).clip(0) if solver else super().coverage(model)

    def first(self) -> Held:
        if not self.config.model.shot_delays and self.config.regularization.rule != "evidence":
            return super().first()
        return delays.untimed(self.observed, self.picks.usable()[0])

    def residuals(self, medium: Any, unknowns: Any, data: Any) -> tuple[Array, Any]:
        if isinstance(data, Triggered):
            return data.residuals(medium, unknowns), data
        return super().residuals(medium, unknowns, data)

    def prior(self, unknowns: Any, data: Any) -> Any:
        return data.prior(unknowns) if isinstance(data, Triggered) else ()

    def unit(self, data: Any) -> Any:
        return data.noise if isinstance(data, Triggered) else 1.0

    def loosened(self, data: Any, factor: float) -> Any:
        if isinstance(data, Triggered):
            return data._replace(noise=np.float32(factor * data.noise))
        return data._replace(error=factor * data.error)

    def refresh(self, medium: Any, held: Held, stage: Stage) -> Held:
        if not isinstance(held.data, Triggered):
            return super().refresh(medium, held, stage)
        data = held.data._replace(picks=self.corrected(held.data.picks, self.predicted, medium))
        held, wanted = held._replace(data=data), self.config.model.shot_delays
        if wanted and self.tracer is not None:
            return delays.on_trial(held, stage.number, float(np.median(self.error)), optional=wanted == "auto")
        if stage.task is not None or data.size > 0 or not wanted:
            return held
        error, scaled = float(np.median(self.error)), self.config.optimizer.name == "momentum"
        sources, receivers, times = (column[self._kept] for column in self.picks.usable())
        size = DELAY * error if wanted is True else 0.0
        if wanted == "auto" and stage.number > 0:
            late = self._late(self.start._replace(medium=medium))[self._kept]
            size = delays.size_by_reciprocity(sources, receivers, times, error)
            size = size or delays.size_shown(late, sources, receivers)
        return delays.with_delays(held, 0.0, size and max(size, DELAY * error), 1.0, scaled and not stage.last)

    def reshape(self, space: Any, coefficients: Any, held: Held, stage: Stage) -> tuple[MediumSpace, Any, Held]:
        state = State(space, coefficients, held)
        return self._search.begin(state, stage) if self._shared else state

    def ended(self, space: Any, coefficients: Any, held: Held) -> Held:
        return self._search.end(State(space, coefficients, held)).held if self._shared else held

    @property
    def _kept(self) -> np.ndarray:
        """The usable picks that are not hidden."""
        return np.flatnonzero(~self.hidden(np.flatnonzero(self.picks.used)))

    @property
    def _search(self) -> Search:
        assert self._shared is not None
        balance = Balance(self.config, self._kept, self.picks.usable()[2], self._shared[0])
        return Search(balance, self.start, self._late, self.coverage)

    def _late(self, model: Model) -> np.ndarray:
        return (self.picks.times - self.times(self.predicted, model))[self.picks.used]

    def conclude(self, model: Model, held: Held) -> Outcome:
        (sources, receivers, times), predicted = self.picks.usable(), self.times(self.predicted, model)
        found = delays.stored(sources, held)
        delay = np.nan_to_num(delays.of_sources(found, self.picks.sources))
        paths = self._paths(model, some := some_rays(len(times)))
        outcome = self.judged(model, predicted + delay if found else predicted)
        if self.config.model.shot_delays:
            delays.add_to(outcome, found, delay)
        if self.config.model.refractors:
            refractors.add_to(outcome, held.memory, model.grid, np.r_[sources, receivers])
        values = {"t": times[some], "residual": (times - outcome.columns["t_pred"][self.picks.used])[some]}
        outcome.files["rays.vtk"] = partial(write_rays, paths=paths, values=values)
        return replace(outcome, plots=figures.plots(model, outcome, self.picks, self.error, paths))

    def _paths(self, model: Model, rows: np.ndarray) -> np.ndarray:
        sources, receivers, _ = (column[rows] for column in self.picks.usable())
        if self.tracer is not None:
            return paths_of(model, self.held_rays(model.medium).points[rows], sources, receivers)
        return paths_in(model, sources, receivers, self._solve_in(model))

    def _solve_in(self, model: Model) -> Solve:
        if self._shared:
            return partial(self._shared[0].fields, model.medium)
        return partial(_fields, model, self.observed.terrain)

    @classmethod
    def synthesize(cls, model: Model, config: Config, say: Say) -> dict[str, np.ndarray]:
        assert config.synthetic is not None
        return synthetic_times(model, *spread(model, config.synthetic), config.synthetic)


def _fields(model: Model, terrain: Terrain, sources: np.ndarray) -> Array:
    return _whole_fields(model.medium, terrain, model.grid.locate(sources))


_whole_fields = remembered(lambda medium, terrain, at: solve_indices(medium, terrain, at, None, 1).times, "fields")
