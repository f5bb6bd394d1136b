"""The stages of an inversion that holds its rays. They are few, since each costs a solve and its iterations little."""

from typing import NamedTuple

import numpy as np

from jaxtomo.config.keys import Config
from jaxtomo.methods.schedule import FIRST_WEIGHT, OUT_OF_ITERATIONS, SETTLED, TOLERANCE, Done, Stage

#: Of a whole run, and of a stage.
ITERATIONS, STAGE_ITERATIONS = 1000, 60
# Each stage divides the weight by this, down to the misfit, at which the model's gains are a Gaussian prior.
RELAXATION, LEAST_WEIGHT = 4.0, 0.5
# A lower weight pays if it takes this share off the misfit.
WORTHWHILE = 0.05
# This share of the picks is held back, if there are so many in all.
HELD_BACK, FEWEST = 0.1, 300
#: Picks whose errors are shared with their neighbours predict each other too well, so a stated error sets this limit.
LEAST_MISFIT = 0.5
# The rays are at rest when a stage lowers the cost by less than this share; or after so many stages.
AT_REST, MOST_SETTLING = 0.08, 5


def held_back(picks: int) -> np.ndarray:
    """Which of so many picks judge the stages that validate."""
    return np.random.default_rng(2**31).permutation(picks) < HELD_BACK * picks


class Retracing(NamedTuple):
    """Relax the regularisation while that pays, and then let the rays come to rest.

    Rays avoid what a step has made slow, so each step overshoots. The last stages are ever shorter, which damps that.
    """

    picks: int
    iterations: int
    #: A weight to hold, in place of the search.
    weight: float | None
    stage_iterations: int
    #: Whether a weight is judged by picks that its stage has not seen. If not, the search ends at the picks' error.
    validates: bool
    #: The search ends at this misfit in any case.
    least_misfit: float = 0.0

    @classmethod
    def of(cls, picks: int, config: Config) -> "Retracing":
        """For a config whose keys are chosen. A Gauss-Newton iteration does the work of several others."""
        keys, penalty = config.optimizer, config.regularization
        each = STAGE_ITERATIONS // (keys.inner_iterations if keys.name in ("gauss-newton", "newton") else 1)
        enough = picks * (1 - (config.trust.hidden or 0)) >= FEWEST
        validates = enough and penalty.weight is None and penalty.rule != "discrepancy"
        return cls(picks, keys.iterations or 0, penalty.weight, max(each, 3), validates, penalty.least_misfit or 0.0)

    def next(self, start: float, done: list[Done]) -> Stage | str:
        ends = (count for count in range(1, len(done) + 1) if self._why_relaxed(done[:count]))
        relaxing, iterations = next(ends, None), self.stage_iterations
        if relaxing is None:
            weight = self._next_weight(start, done)
        else:
            settling = done[relaxing:]
            if len(settling) > 1 and (settling[-1].fall < AT_REST or len(settling) == MOST_SETTLING):
                return str(self._why_relaxed(done[:relaxing]))
            weight, iterations = self._last_weight(done[:relaxing]), max(iterations // 2 ** (len(settling) + 1), 2)
        if (left := self.iterations - sum(stage.iterations for stage in done)) <= 0:
            return OUT_OF_ITERATIONS
        validates = self.validates and relaxing is None
        return Stage(f"weight {weight:.3g}", weight, min(iterations, left), tolerance=TOLERANCE, validates=validates)

    def _next_weight(self, start: float, done: list[Done]) -> float:
        if self.weight is not None:
            return self.weight
        if not done:
            return max(FIRST_WEIGHT * self.picks**0.5, 1) * max(start, LEAST_WEIGHT)
        return max(done[-1].stage.weight / RELAXATION, done[-1].misfit, LEAST_WEIGHT)

    def _gain(self, done: list[Done]) -> float:
        before, after = (stage.validation if self.validates else stage.misfit for stage in done[-2:])
        return 1 - after / before if before > 0 else 0.0

    def _last_weight(self, done: list[Done]) -> float:
        """Between the last two that were tried: half way if they predict equally well."""
        if not self.validates or len(done) < 2:
            return done[-1].stage.weight
        before, last = done[-2:]
        by_gain = 0.5 - 0.5 * self._gain(done) / WORTHWHILE
        by_misfit = (self.least_misfit - last.misfit) / max(before.misfit - last.misfit, 1e-9)
        share = float(np.clip(max(by_gain, by_misfit), 0, 1))
        return last.stage.weight * (before.stage.weight / last.stage.weight) ** share

    def _why_relaxed(self, done: list[Done]) -> str | None:
        """Why the weight should fall no further after these stages, if it should not."""
        if self.weight is not None:
            return SETTLED if len(done) > 2 else None
        if done[-1].misfit <= (self.least_misfit if self.validates or len(done) < 2 else 1):
            return "the data are fitted to their error"
        if len(done) < 2:
            return None
        if self._gain(done) < WORTHWHILE:
            return f"less regularisation no longer improves the {'fit of picks held back' if self.validates else 'fit'}"
        lowest = done[-1].stage.weight < 1.5 * max(done[-1].misfit, LEAST_WEIGHT)
        return "the weight of the regularisation is as low as it goes" if lowest else None
