"""Inversion with held rays: each stage solves for the times once, finds the rays, and iterates along them."""

from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtomo.config.keys import Config
from jaxtomo.eikonal.descent import Descent, descend
from jaxtomo.methods.compiled import remembered
from jaxtomo.methods.first_break.objective import FirstBreaks, HeldRays
from jaxtomo.methods.schedule import OUT_OF_ITERATIONS, SETTLED, Done, FitToError, Stage
from jaxtomo.model.medium import Model, values_at

# A ray has a step for so many cells of the grid's longest side, within limits, and fewer if all would be too many.
CELLS_PER_STEP, STEPS, MOST_POINTS = 1.5, (12, 64), 2**25
#: The iterations of a stage, and of a whole run.
STAGE_ITERATIONS, ITERATIONS = 50, 1000
# The stages after the search for the weight, and those of a weight that is given.
SETTLING, WITH_HELD_WEIGHT = 2, 6


class Tracer:
    """Finds the rays of picks. It remembers the last, since a stage and a report ask for them several times."""

    def __init__(self, order: int) -> None:
        self.order = order
        self._last: tuple[list[np.ndarray], Descent] | None = None

    def __call__(self, picks: FirstBreaks, velocity: Any) -> Descent:
        """The ray of each pick. Its source is the end that ``picks`` solves from."""
        asked = [np.asarray(each) for each in (velocity, picks.sources, picks.receivers, picks.place)]
        if self._last is None or not all(map(np.array_equal, asked, self._last[0])):
            steps = min(max(picks.terrain.grid.shape) / CELLS_PER_STEP, MOST_POINTS / len(picks.place))
            program = _program(self.order, int(np.clip(steps, *STEPS)))
            self._last = asked, jax.tree.map(np.asarray, program(picks, velocity))
        return self._last[1]

    def held(self, picks: FirstBreaks, velocity: Any, rows: Any = slice(None)) -> HeldRays:
        """Some of the picks, with their rays in this model."""
        found, given = self(picks, velocity), (picks.times[rows], picks.error[rows])
        return HeldRays(picks.terrain, velocity, found.times[rows], found.points[rows], *given)


@cache
def _program(order: int, steps: int) -> Any:
    def by_pick(picks: FirstBreaks, velocity: Any) -> Descent:
        found = descend(velocity, picks.terrain, picks.sources, picks.receivers, order, steps)
        return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[picks.place], found)

    return remembered(by_pick, f"descent {order} {steps}", lambda *_: Descent(0, 0, 0))


def ray_lengths(rays: HeldRays) -> np.ndarray:
    """The length of ray that each node answers for, in metres."""
    return np.asarray(_by_slowness(rays)).clip(0)


_by_slowness = remembered(lambda rays: jax.grad(lambda s: rays.predict(1 / s).sum())(1 / rays.velocity), "held lengths")


def paths_of(model: Model, points: np.ndarray, sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """The ``points`` of some held rays in metres, from their sources to their receivers."""
    paths = model.grid.place(points)
    if model.surface is not None:
        paths[..., 0] += values_at(model.surface, points[..., 1:]) - model.grid.z[0]
    backwards = np.sum((paths[:, -1] - paths[:, 0]) * (receivers - sources), axis=1) < 0
    paths[backwards] = paths[backwards, ::-1]
    return np.concatenate([sources[:, None], paths, receivers[:, None]], axis=1)


class Retracing(NamedTuple):
    """The search of ``FitToError``, and then stages at its last weight, in which the rays come to rest."""

    search: FitToError

    @classmethod
    def of(cls, picks: int, config: Config) -> "Retracing":
        """For a config whose keys are chosen."""
        return cls(FitToError.of(picks, config, STAGE_ITERATIONS))

    def next(self, start: float, done: list[Done]) -> Stage | str:
        search, left = self.search, self.search.iterations - sum(stage.iterations for stage in done)
        if search.weight is not None:
            return self._again(search.next(start, []), left) if len(done) < WITH_HELD_WEIGHT else SETTLED
        for count in range(len(done) + 1):
            if isinstance(reason := search.next(start, done[:count]), str):
                return self._again(done[-1].stage, left) if count and len(done) < count + SETTLING else reason
        return reason

    def _again(self, stage: Stage | str, left: int) -> Stage | str:
        if left <= 0 or isinstance(stage, str):
            return OUT_OF_ITERATIONS
        return stage._replace(iterations=min(left, self.search.stage_iterations))
