"""The stages of any problem, run by the one driver."""

import time
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from tqdm.auto import tqdm

from jaxtomo.config.choices import Say
from jaxtomo.errors import InputError
from jaxtomo.io.checkpoint import Checkpoint
from jaxtomo.methods.schedule import INTERRUPTED, NOT_FINITE, Done, Stage
from jaxtomo.model.medium import Model
from jaxtomo.optimize.directions import stepper
from jaxtomo.optimize.driver import Driver, Point, Progress, on_host
from jaxtomo.optimize.momentum import momentum
from jaxtomo.runs.apart import Apart
from jaxtomo.runs.notes import LOGGER
from jaxtomo.runs.objective import Inputs, Objective, Standing
from jaxtomo.runs.setup import Setup


class Inverted(NamedTuple):
    model: Model
    #: The driver's last parameters, and what went with them.
    params: Any
    inputs: Inputs
    standing: Standing
    reason: str
    #: The columns of ``history.csv``.
    history: dict[str, np.ndarray]


class Inversion:
    """Runs a set-up's stages once, and keeps a checkpoint of them."""

    def __init__(self, setup: Setup, say: Say) -> None:
        self.main, self.say = setup.methods[0], say
        keys, penalty = self.main.config.optimizer, self.main.config.regularization
        try:
            steps = stepper(
                momentum() if keys.name == "momentum" else keys.name, keys.learning_rate, keys.inner_iterations
            )
        except InputError as error:
            raise InputError(f"optimizer.name: {error}") from None
        self.objective = Objective(setup)
        solver = self.main.solver_apart()
        apart = solver and Apart(self.objective, solver)
        self.driver = Driver(self.objective, steps, jit=self.objective.jit, evaluate=apart)
        validates = getattr(self.main.schedule, "validates", False)
        rule = "validation" if validates else f"the {'fit' if penalty.rule in (None, 'validation') else penalty.rule}"
        weight = f"chosen by {rule}" if penalty.weight is None else f"{penalty.weight:g}"
        say(f"Regularisation: {penalty.kind}, weight {weight}. Optimiser: {keys.name}, {keys.loss} loss.")
        self.done: list[Done] = []
        self.rows: list[list[Any]] = []
        #: The progress, the methods' memory and the notes of the last whole iteration.
        self._latest: tuple[Progress, Any, dict[str, Any]] | None = None

    def run(self, checkpoint: Checkpoint) -> Inverted:
        """Invert, from the checkpoint if it was opened to resume. Ctrl-C gives the best model so far."""
        params, inputs, self.standing = self.objective.begin(self.objective.first(), Stage("start", 0.0, 0))
        progress = self.driver.start(params, inputs)
        if not np.isfinite(progress.point.cost):
            raise InputError("the starting model cannot explain the picks: its misfit is not finite")
        self.rows = [[0, 0, "start", progress.point.cost, 0.0, *progress.point.misfit.tolist()]]
        resumed = self._resume(checkpoint, progress) if checkpoint.resuming else None
        self._began = time.perf_counter() - self.rows[-1][4]
        try:
            point, reason = self._stages(progress.point, resumed, checkpoint)
        except KeyboardInterrupt:
            if self._latest is None:
                raise
            checkpoint.save(self._latest[:2], self._latest[2])
            point, reason = self._latest[0].best, INTERRUPTED
        medium = on_host(self.objective.medium(point.data.space, point.data.coefficients(point.params)))
        count = len(self.objective.methods)
        names = ["iteration", "stage", "label", "cost", "seconds", "misfit"]
        names += [f"misfit_{k}" for k in range(1, count + 1) if count > 1]
        history = {name: np.array(column) for name, column in zip(names, zip(*self.rows, strict=True), strict=False)}
        standing = self.standing.moved_to(point.params, point.data)
        return Inverted(self.main.start._replace(medium=medium), point.params, point.data, standing, reason, history)

    def _stages(self, point: Point, progress: Progress | None, checkpoint: Checkpoint) -> tuple[Point, str]:
        def keep(progress: Progress) -> None:
            notes = {"done": [list(done[1:]) for done in self.done], "rows": list(self.rows)}
            self._latest = progress, self._memory(), notes
            if checkpoint.due():
                checkpoint.save(self._latest[:2], notes)

        def watch(stage: Stage, progress: Progress) -> bool:
            misfits, seconds = progress.best.misfit.tolist(), time.perf_counter() - self._began
            self.rows.append([len(self.rows), stage.number, stage.label, progress.best.cost, seconds, *misfits])
            bar.set_postfix_str(f"{stage.label}, misfit {misfits[0]:.3g}", refresh=False)
            bar.update()
            if misfits[0] > stage.target:  # a run resumed from the target would step past it
                keep(progress)
            return misfits[0] <= stage.target

        total = self.main.config.optimizer.iterations
        with tqdm(desc="Inverting", total=total, initial=len(self.rows) - 1, disable=None, leave=False) as bar:
            while isinstance(stage := self._next(), Stage):
                if progress is None:
                    standing = self.standing.moved_to(point.params, point.data)
                    params, inputs, self.standing = self.objective.begin(standing, stage)
                    progress = self.driver.start(*self.objective.scaled(params, inputs, self.driver.evaluate))
                    self._entry = progress.point.params
                keep(progress)
                result, point = self.driver.run(progress, stage.iterations, stage.tolerance, partial(watch, stage))
                point, progress = self._limited(point), None
                if len(result.history) > 1:  # the history ends where the shortened step does
                    self.rows[-1] = [*self.rows[-1][:3], point.cost, self.rows[-1][4], *point.misfit.tolist()]
                fall = 1 - result.history[-1] / (result.history[0] or 1.0)
                ending = float(point.misfit[0]), len(result.history) - 1, result.reason
                self.done.append(Done(stage, *ending, fall, self._validation(point) if stage.validates else 0.0))
                LOGGER.info(
                    f"  {stage.label}: misfit {point.misfit[0]:.3g} after {self.done[-1].iterations} iterations"
                )
        return point, NOT_FINITE if self.done and self.done[-1].reason == "not finite" else stage

    def _next(self) -> Stage | str:
        stage = self.main.schedule.next(self.rows[0][5], self.done)
        return stage if isinstance(stage, str) else stage._replace(number=len(self.done) + 1)

    def _validation(self, point: Point) -> float:
        """The misfit of the picks that a stage held back."""
        return float(self.driver.evaluate(point.params, self.objective.validating(point.data)).misfit[1])

    def _limited(self, point: Point) -> Point:
        """A stage's step, shortened to the config's limits."""
        keys, inputs = self.main.config.optimizer, point.data
        if keys.velocity_step is None and keys.thomsen_step is None:
            return point
        changes = inputs.space.largest_changes(*map(inputs.coefficients, (self._entry, point.params)))
        excess = max(changes[0] / (keys.velocity_step or np.inf), changes[1] / (keys.thomsen_step or np.inf))
        if excess <= 1:
            return point
        return self.driver.evaluate(jax.tree.map(lambda a, b: a + (b - a) / excess, self._entry, point.params), inputs)

    def _memory(self) -> Any:
        return self._entry, [held.memory for held in self.standing.held]

    def _resume(self, checkpoint: Checkpoint, like: Progress) -> Progress:
        self._entry = like.point.params
        (progress, (self._entry, memories)), notes = checkpoint.load((like, self._memory()))
        held = [own._replace(memory=memory) for own, memory in zip(self.standing.held, memories, strict=True)]
        self.rows, self.standing = notes["rows"], self.standing._replace(space=progress.point.data.space, held=held)
        for outcome in notes["done"]:
            self.done.append(Done(self._next(), *outcome))  # type: ignore[arg-type]
        self.say(f"Resumed after iteration {len(self.rows) - 1}.")
        point, best = (each._replace(cost=float(each.cost)) for each in progress[:2])
        return progress._replace(point=point, best=best)
