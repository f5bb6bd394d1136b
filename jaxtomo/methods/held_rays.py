"""Inversion with held rays: each stage solves for the times once, finds the rays, and iterates along them."""

from functools import cache
from typing import Any

import jax
import numpy as np

from jaxtomo.eikonal.descent import Descent, descend
from jaxtomo.methods.compiled import remembered
from jaxtomo.methods.first_break.objective import FirstBreaks, HeldRays
from jaxtomo.model.medium import Model, values_at

# A ray has a step for so many cells of the grid's longest side, within limits, and fewer if all would be too many.
CELLS_PER_STEP, STEPS, MOST_POINTS = 1.5, (12, 64), 2**25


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
