"""The stages of first-break tomography under the rule of the evidence. The data do not change their plan.

The picks decide only continuous things, the size of each scale and of the noise, so that picks which differ by little
give models which differ by little.
"""

from typing import NamedTuple

from jaxtomo.config.keys import Config
from jaxtomo.methods.schedule import OUT_OF_ITERATIONS, TOLERANCE, Done, Stage

MOST_PROBABLE = "the model is the one that the picks make most probable"
#: What a stage begins with: the first guess of the priors; weighing them; laying refractors; taking the best model.
GUESS, WEIGH, LAY, CHOOSE = "guess", "weigh", "lay", "choose"
# The iterations of the stages of a smooth model, and of each model with refractors.
SMOOTH, SHARP = (30, 30, 30, 60), (80, 80, 120)
#: The numbers of refractors that ``auto`` tries.
TRIED = (1, 2)


class Task(NamedTuple):
    """What a stage begins with, and how many refractors it has."""

    action: str
    refractors: int = 0


def tried(config: Config) -> tuple[int, ...]:
    """The numbers of refractors that a config asks for."""
    count = config.model.refractors
    return TRIED if count == "auto" else (int(count),) if count else ()


class ByEvidence(NamedTuple):
    """A smooth model; then each number of refractors; and, if there is a choice, the most probable of them all."""

    plan: list[Stage]
    iterations: int

    @classmethod
    def of(cls, config: Config) -> "ByEvidence":
        """For a config whose keys are chosen."""
        plan = [Stage("first guess", 1.0, SMOOTH[0], task=Task(GUESS))]
        plan += [Stage(f"smooth {k}", 1.0, count, task=Task(WEIGH)) for k, count in enumerate(SMOOTH[1:], 1)]
        for number in tried(config):
            for k, count in enumerate(SHARP):
                label, task = f"{number} refractor{'s' * (number > 1)} {k + 1}", Task(WEIGH if k else LAY, number)
                plan.append(Stage(label, 1.0, count, tolerance=TOLERANCE / 5, task=task))
        if config.model.refractors == "auto":
            plan.append(Stage("most probable", 1.0, 10, task=Task(CHOOSE)))
        return cls(plan, config.optimizer.iterations or 0)

    def next(self, start: float, done: list[Done]) -> Stage | str:
        left = self.iterations - sum(stage.iterations for stage in done)
        if len(done) == len(self.plan) and done[-1].stage.iterations == self.plan[-1].iterations:
            return MOST_PROBABLE
        if left <= 0 or len(done) == len(self.plan):
            return OUT_OF_ITERATIONS
        stage = self.plan[len(done)]
        return stage._replace(iterations=min(stage.iterations, left))
