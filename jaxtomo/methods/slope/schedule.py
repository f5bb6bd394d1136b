"""The stages of slope tomography where no number of iterations is given."""

from typing import NamedTuple

from jaxtomo.methods.schedule import OUT_OF_ITERATIONS, TOLERANCE, ByScale, Done, Stage

#: A misfit of this share of the stated errors cannot be told from none: the solver's own error is as large.
NEGLIGIBLE = 0.25


class UntilSettled(NamedTuple):
    """From the coarsest scale to all of them, and then those again until refocusing the picks gains little.

    Each stage rescales the errors to the residuals, so on clean picks the cost never stops falling. The misfit from
    one stage to the next is in the stated errors, and does.
    """

    #: The stages that are always run. The last is the one that is repeated.
    stages: list[Stage]
    #: The fall in misfit over a stage, as a share, that counts as none.
    gain: float
    limit: int
    #: Whether stages use only some of the picks, so that one with all of them must end the run.
    sampled: bool

    @classmethod
    def of(cls, plan: ByScale, gain: float, effort: int, sampled: bool) -> "UntilSettled":
        """For the scales, weight and limit of a plan. A stage of all scales has ``effort`` iterations."""
        finest = len(plan.scales) - 1
        # A coarse model that is fitted for long bends itself to explain fine structure, so the first stages are short.
        scales = [0, *range(finest + 1), finest] if plan.refine else [0, finest, finest, finest]
        stages = [
            Stage(
                "down to {:g} x {:g} m".format(*plan.scales[scale]),
                plan.weight,
                effort * (k + 1) // len(scales),
                (scale,) if plan.refine else tuple(range(scale + 1)),
                tolerance=TOLERANCE / 5,
            )
            for k, scale in enumerate(scales)
        ]
        return cls(stages, gain, plan.iterations, sampled)

    def next(self, start: float, done: list[Done]) -> Stage | str:
        if done and done[-1].stage.last:
            return self._reason(done[:-1]) or OUT_OF_ITERATIONS
        if (reason := self._reason(done)) is not None and not self.sampled:
            return reason
        if (left := self.limit - sum(stage.iterations for stage in done)) <= 0:
            return OUT_OF_ITERATIONS
        stage = self.stages[min(len(done), len(self.stages) - 1)]
        last = reason is not None or stage.iterations >= left
        return stage._replace(iterations=min(stage.iterations, left), last=last)

    def _reason(self, done: list[Done]) -> str | None:
        """Why the stages so far suffice, if they do."""
        if len(done) < len(self.stages):
            return None
        if done[-1].misfit <= NEGLIGIBLE:
            return "the picks are fitted far within their errors"
        if done[-1].misfit > (1 - self.gain) * done[-2].misfit:
            return "focusing the picks anew no longer improves their fit"
        return None
