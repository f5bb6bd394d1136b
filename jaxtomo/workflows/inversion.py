"""The stages of any method, run by the one driver."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from tqdm import tqdm

from jaxtomo.errors import InputError
from jaxtomo.model.medium import Model
from jaxtomo.optimize.diagonal import sensitivity, step_sizes
from jaxtomo.optimize.directions import stepper
from jaxtomo.optimize.driver import Driver, Point, on_host
from jaxtomo.optimize.losses import half_square, robust
from jaxtomo.optimize.media import MediumSpace
from jaxtomo.optimize.penalties import shaping, tikhonov
from jaxtomo.workflows.compiled import remembered
from jaxtomo.workflows.method import Method
from jaxtomo.workflows.schedule import NOT_FINITE, Done, Stage
from jaxtomo.workflows.spaces import medium_space

# Tikhonov penalties are means; this makes a weight about as strong for them as for shaping.
TIKHONOV_SCALE = 5.0
# The keys that reach the objective only through its arguments, so that changing them compiles nothing.
_NOT_TRACED = {
    **dict.fromkeys(("title", "data", "synthetic", "start"), True),
    "model": {"min_velocity", "max_velocity", "fixed", "gains", "structure", "sea_floor", "water_velocity"},
    "regularization": {"weight"},
    "optimizer": {"iterations", "precondition"},
}


class Inputs(NamedTuple):
    """All that changes from stage to stage. It is traced, so a new stage compiles nothing."""

    space: MediumSpace
    weight: Any
    data: Any
    #: The driver's parameters times these are the coefficients.
    sizes: list[np.ndarray]
    #: The size and the seed of white noise added to the residuals, which makes the gradient a probe of Jᵀ.
    noise: Any
    seed: Any

    def coefficients(self, params: Any) -> list[Any]:
        return [size * term for size, term in zip(self.sizes, params[0], strict=True)]


class Inverted(NamedTuple):
    model: Model
    unknowns: Any
    data: Any
    reason: str
    #: The columns of ``history.csv``.
    history: dict[str, np.ndarray]


class Inversion:
    """A method's residuals with the config's loss, regularisation and model space."""

    def __init__(self, method: Method, say: Callable[[str], None]) -> None:
        self.method, self.config, self.say = method, method.config, say
        keys = self.config.optimizer
        try:
            steps = stepper(keys.name, keys.learning_rate, keys.inner_iterations)
        except InputError as error:
            raise InputError(f"optimizer.name: {error}") from None
        self.space = medium_space(self.config, method.start, method.taper, say)
        traced = self.config.model_dump_json(exclude=_NOT_TRACED)  # type: ignore[arg-type]
        self.driver = Driver(self.objective, steps, jit=lambda f, name, like: remembered(f, name + traced, like))
        self._medium = jax.jit(MediumSpace.medium)
        penalty = self.config.regularization
        weight = "chosen by the fit" if penalty.weight is None else f"{penalty.weight:g}"
        say(f"Regularisation: {penalty.kind}, weight {weight}. Optimiser: {keys.name}, {keys.loss} loss.")

    def objective(self, params: Any, inputs: Inputs) -> tuple[Any, tuple[Inputs, Array]]:
        """The residuals of data and penalty, as the driver takes them."""
        coefficients, unknowns, keys = inputs.coefficients(params), params[1], self.config.optimizer
        residuals, data = self.method.residuals(inputs.space.medium(coefficients), unknowns, inputs.data)
        residuals = robust(residuals, keys.loss or "l2", keys.loss_scale)
        misfit = self.method.unit(data) * jnp.sqrt(2 * half_square(jax.lax.stop_gradient(residuals)) / residuals.size)
        residuals += inputs.noise * jax.random.rademacher(jax.random.key(inputs.seed, impl="rbg"), residuals.shape)
        penalty = inputs.weight * self._penalty(inputs.space, coefficients)
        return (residuals, penalty, self.method.prior(unknowns, data)), (inputs._replace(data=data), misfit)

    def _penalty(self, space: MediumSpace, coefficients: Any) -> Array:
        kind, scales = self.config.regularization.kind, self.config.model.scales
        if kind == "shaping":
            return shaping(coefficients)
        assert scales is not None
        order, middle = (1, scales[0]) if kind == "tikhonov" else (2, scales[len(scales) // 2])
        rough = [tikhonov(change, space.space.grid, order, middle) for change in space.changes(coefficients)]
        return TIKHONOV_SCALE * jnp.concatenate(rough)

    def begin(self, coefficients: Any, unknowns: Any, data: Any, stage: Stage) -> tuple[Any, Inputs]:
        """The parameters and inputs at the start of a stage."""
        unknowns, data = self.method.refresh(on_host(self._medium(self.space, coefficients)), unknowns, data, stage)
        space, ones = self.space.staged(stage.scales), [np.ones_like(term) for term in coefficients]
        inputs = Inputs(space, np.float64(stage.weight), data, ones, np.float64(0), np.int32(0))
        if stage.iterations > 0 and self.config.optimizer.precondition:
            damping = stage.weight**2 * (self.config.regularization.kind == "shaping")
            sizes = step_sizes(self._sensitivity((coefficients, unknowns), inputs), damping)
            inputs = inputs._replace(sizes=[size.astype(ones[0].dtype) for size in sizes])
        return ([term / size for term, size in zip(coefficients, inputs.sizes, strict=True)], unknowns), inputs

    def _sensitivity(self, params: Any, inputs: Inputs) -> list[np.ndarray]:
        plain = self.driver.evaluate(params, inputs).gradient[0]

        def probe(seed: int) -> list[np.ndarray]:
            noisy = self.driver.evaluate(params, inputs._replace(noise=np.float64(1), seed=np.int32(seed)))
            return [a - b for a, b in zip(noisy.gradient[0], plain, strict=True)]

        return sensitivity(probe)

    def run(self) -> Inverted:
        """Invert, with a progress bar where there is a terminal."""
        method, rows = self.method, list[tuple[Any, ...]]()
        params, inputs = self.begin(self.space.zeros(), method.unknowns, method.data, Stage("start", 0.0, 0))
        point, done = self.driver.evaluate(params, inputs), list[Done]()
        if not np.isfinite(point.cost):
            raise InputError("the starting model cannot explain the picks: its misfit is not finite")
        first, began = float(point.misfit), time.perf_counter()
        rows.append((0, 0, "start", point.cost, first, 0.0))

        def watch(stage: Stage, point: Point) -> bool:
            misfit = float(point.misfit)
            rows.append((len(rows), len(done) + 1, stage.label, point.cost, misfit, time.perf_counter() - began))
            bar.set_postfix_str(f"{stage.label}, misfit {misfit:.3g}", refresh=False)
            bar.update()
            return misfit <= stage.target

        with tqdm(total=self.config.optimizer.iterations, desc="Inverting", disable=None, leave=False) as bar:
            while isinstance(stage := method.schedule.next(first, done), Stage):
                params, inputs = self.begin(inputs.coefficients(point.params), point.params[1], point.data.data, stage)
                result, point = self.driver.run(
                    params, inputs, stage.iterations, stage.tolerance, partial(watch, stage)
                )
                done.append(Done(stage, float(point.misfit), len(result.history) - 1, result.reason))
                bar.write(f"  {stage.label}: misfit {done[-1].misfit:.3g} after {done[-1].iterations} iterations")
        reason = NOT_FINITE if done and done[-1].reason == "not finite" else stage
        model = method.start._replace(medium=on_host(self._medium(self.space, inputs.coefficients(point.params))))
        names = ("iteration", "stage", "label", "cost", "misfit", "seconds")
        history = {name: np.array(column) for name, column in zip(names, zip(*rows, strict=True), strict=True)}
        return Inverted(model, point.params[1], point.data.data, reason, history)
