"""The stages of an inversion: which scales may change, and how strongly the model is regularised."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxtomo.config.keys import Config
from jaxtomo.optimize.losses import scatter


class Stage(NamedTuple):
    """One run of the driver."""

    label: str
    weight: float
    iterations: int
    #: The scales, as places in ``model.scales``, that may change; None for all.
    scales: tuple[int, ...] | None = None
    #: It ends early at this misfit, or when the cost falls by less than ``tolerance`` per iteration.
    target: float = 0.0
    tolerance: float = 0.0
    #: Whether it is known to be the last.
    last: bool = False
    #: Counted from 1; 0 for a look at a model that takes no step.
    number: int = 0
    #: What a method's own schedule tells it to begin the stage with.
    task: Any = None
    #: Whether it holds some of the first method's picks back, to be judged by them.
    validates: bool = False


class Done(NamedTuple):
    """A finished stage and the misfit it left: the RMS of the residuals over their errors, after the loss."""

    stage: Stage
    misfit: float
    iterations: int
    reason: str
    #: The share by which the cost fell.
    fall: float = 0.0
    #: The misfit of the picks that it held back.
    validation: float = 0.0


class Schedule(Protocol):
    def next(self, start: float, done: list[Done]) -> Stage | str:
        """Given the starting misfit and the stages so far: another stage, or the reason to stop."""


class FitToError(NamedTuple):
    """Relax the regularisation until the picks are fitted to their error, or no better.

    Once within the error it goes on only while the misfit still falls quickly, which noise does not
    do: a stated error is often too cautious.
    """

    picks: int
    iterations: int
    #: A weight to hold, in place of the search.
    weight: float | None
    stage_iterations: int

    @classmethod
    def of(cls, picks: int, config: Config, stage_iterations: int = 35) -> "FitToError":
        """For a config. A Gauss-Newton iteration does the work of several others."""
        if config.optimizer.name in ("gauss-newton", "newton"):
            stage_iterations = max(stage_iterations // config.optimizer.inner_iterations, 3)
        return cls(picks, config.optimizer.iterations or 0, config.regularization.weight, stage_iterations)

    def next(self, start: float, done: list[Done]) -> Stage | str:
        left = self.iterations - sum(stage.iterations for stage in done)
        if left <= 0:
            return OUT_OF_ITERATIONS
        if self.weight is not None:
            if len(done) >= HELD_STAGES:
                return SETTLED
            share = left if len(done) == HELD_STAGES - 1 else min(left, self.stage_iterations)
            return Stage(f"weight {self.weight:.3g}", self.weight, share, tolerance=TOLERANCE)
        misfits = [start] + [stage.misfit for stage in done]
        gain = 1 - misfits[-1] / misfits[-2] if done and misfits[-2] > 0 else 1.0
        quick = QUICK + NOISE_FITTED / self.picks
        if misfits[-1] <= CLOSEST or (misfits[-1] <= 1 and gain < quick and len(done) > 1):
            return "the data are fitted to their error" if done else "the start already fits the data to their error"
        if gain < SLOW and len(done) > 2:
            return "less regularisation no longer improves the fit"
        if len(done) >= MAX_STAGES:
            return "the weight of the regularisation is as low as it goes"
        weight = done[-1].stage.weight / RELAXATION if done else FIRST_WEIGHT * start * self.picks**0.5
        return Stage(
            f"weight {weight:.3g}", weight, min(left, self.stage_iterations), target=CLOSEST, tolerance=TOLERANCE
        )


class ByScale(NamedTuple):
    """The coarsest scale, then all of them; or, to ``refine``, one after another. Each stage refocuses the picks."""

    scales: list[list[float]]
    refine: bool
    iterations: int
    weight: float

    @classmethod
    def of(cls, config: Config) -> "ByScale":
        """For a config whose keys are chosen. Splines are refined in turn."""
        keys = config.model
        scales = (keys.scales or [])[: 1 if keys.basis == "nodes" else None]
        return cls(scales, keys.basis == "splines", config.optimizer.iterations or 0, config.regularization.weight or 0)

    def next(self, start: float, done: list[Done]) -> Stage | str:
        count = len(self.scales)
        # A coarse model that is fitted for long bends itself to explain fine structure, so sums move on early.
        plan = [0, *range(count), count - 1] if self.refine else [0, *[count - 1] * REPEATS]
        shares = np.cumsum([1 + k * (0.5 if self.refine else 1) for k in range(len(plan))])
        if self.iterations == 0:
            return OUT_OF_ITERATIONS
        if len(done) == len(plan):
            return OUT_OF_ITERATIONS if done[-1].reason == "iterations" else SETTLED
        scale, due = plan[len(done)], round(self.iterations * shares[len(done)] / shares[-1])
        free = (scale,) if self.refine else tuple(range(scale + 1))
        label = "down to {:g} x {:g} m".format(*self.scales[scale])
        iterations = due - sum(stage.iterations for stage in done)
        return Stage(label, self.weight, iterations, free, tolerance=TOLERANCE / 2, last=len(done) == len(plan) - 1)


class Passes(NamedTuple):
    """Equal stages, each with new picks. Gridded changes wait until the layers have settled."""

    passes: int
    iterations: int
    weight: float
    #: Whether the picks' errors are taken to be the last stage's residuals, which scales the weight by its misfit.
    rescale: bool = False

    def next(self, start: float, done: list[Done]) -> Stage | str:
        if self.iterations == 0:
            return OUT_OF_ITERATIONS
        gridded = bool(done) and done[-1].stage.scales is None
        settled = len(done) > 1 and abs(done[-1].misfit / done[-2].misfit - 1) < QUICK
        if settled and gridded:
            return "another migration no longer changes the fit"
        if len(done) == self.passes:
            return "all of reflection.migrations are done"
        share = (len(done) + 1) * self.iterations // self.passes - len(done) * self.iterations // self.passes
        scales = None if gridded or settled or len(done) >= self.passes // 2 else ()
        weight = self.weight * (max(done[-1].misfit, LEAST_SCATTER) if self.rescale and done else 1)
        return Stage(f"migration {len(done) + 1}", weight, share, scales, tolerance=TOLERANCE)


def robust_scatter(residuals: np.ndarray) -> np.ndarray:
    """The factor by which a stage rescales the errors: the scatter of most residuals, but no less than a tenth."""
    return np.asarray(max(scatter(residuals), LEAST_SCATTER), np.float64)


REPEATS = 4
LEAST_SCATTER = 0.1
INTERRUPTED = "it was interrupted"
SETTLED = "the cost no longer falls"
NOT_FINITE = "every step gave a cost that is not finite"
OUT_OF_ITERATIONS = "the limit of optimizer.iterations was reached"
TOLERANCE = 5e-4
HELD_STAGES = 3
MAX_STAGES = 12
FIRST_WEIGHT = 0.05
RELAXATION = 2.5
# The least misfit sought, and the falls in misfit per stage that count as quick and as slow.
CLOSEST = 0.6
QUICK = 0.08
SLOW = 0.025
# A stage fits the noise of about twice this many picks, which counts where there are few.
NOISE_FITTED = 8
