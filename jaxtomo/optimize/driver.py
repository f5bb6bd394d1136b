"""The one optimisation loop."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from optax import tree

from jaxtomo.errors import InputError
from jaxtomo.optimize.directions import Stepper, free_part, project, stepper, unbound_part
from jaxtomo.optimize.losses import half_square
from jaxtomo.optimize.search import MAX_TRIALS, Trial, line_search

# The cost counts as stalled by its fall over this many iterations; unsearched steps get more.
# The first few never count: a fresh stepper is slow to start on an ill-conditioned problem.
WINDOW = 5
UNSEARCHED_WINDOW = 50


class Point(NamedTuple):
    """Parameters and what the objective says there."""

    params: Any
    cost: Any
    gradient: Any
    #: What the objective hands to its own next call, such as a warm start.
    data: Any
    #: A number that it reports on the way.
    misfit: Any


class Progress(NamedTuple):
    """All that a run needs to go on."""

    point: Point
    best: Point
    state: Any
    #: What the last step took off the cost; NaN before the first.
    fall: Any
    #: The least cost so far, at the start and after each iteration.
    costs: Any


class Result(NamedTuple):
    """The best parameters found, their cost, and why the search stopped."""

    params: Any
    cost: float
    #: ``converged``, ``stalled`` (no lower point along the gradient), ``iterations``, ``stopped``
    #: (by the callback) or ``not finite`` (every shortened step gave NaN).
    reason: str
    #: The least cost so far, at the start and after each iteration.
    history: list[float]
    evaluations: int


#: ``(params, data) -> (residuals or a scalar cost, (new data, misfit))``
Objective = Callable[[Any, Any], tuple[Any, tuple[Any, Any]]]
#: ``(function, name, a function with a result of the same structure) -> compiled function``
Jit = Callable[[Callable[..., Any], str, Callable[..., Any]], Callable[..., Any]]


def _jit(function: Callable[..., Any], *_: Any) -> Callable[..., Any]:
    return jax.jit(function)


def minimize(
    objective: Callable[[Any], Any],
    start: Any,
    optimizer: Any = "lbfgs",
    *,
    iterations: int = 100,
    tolerance: float = 1e-4,
    bounds: tuple[Any, Any] | None = None,
    callback: Callable[[Any, float], bool | None] | None = None,
) -> Result:
    """Minimise a function of a pytree. The result is the best point seen, and is never NaN.

    Args:
        objective: returns a scalar cost, or residuals r (an array or a pytree) for the cost ``½ Σ r²``.
        start: the first parameters.
        optimizer: ``"lbfgs"``, ``"nlcg"``, ``"descent"``, ``"gauss-newton"`` (for residuals), ``"newton"``
            (truncated, with exact second derivatives), or any optax transformation.
        iterations: the most to take.
        tolerance: stop when the cost falls by less than this share per iteration.
        bounds: ``(low, high)``, each a number or a pytree like ``start``.
        callback: called with the best parameters and cost after each iteration; return True to stop.

    >>> result = minimize(lambda x: x - jnp.array([1.0, 5.0]), jnp.zeros(2), bounds=(0.0, 3.0))
    >>> [round(x, 3) for x in result.params.tolist()]
    [1.0, 3.0]
    """
    driver = Driver(lambda params, data: (objective(params), (data, 0.0)), stepper(optimizer), bounds)
    start = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf, float)), start)
    watch = None if callback is None else lambda progress: callback(progress.best.params, progress.best.cost)
    return driver.run(driver.start(project(start, bounds), None), iterations, tolerance, watch)[0]


class Driver:
    """An objective and a stepper, compiled once for any number of runs with data of the same shape.

    ``evaluate(params, data)`` may take the place of the compiled objective and gradient, if there are no bounds.
    """

    def __init__(
        self, objective: Objective, steps: Stepper, bounds: Any = None, jit: Jit = _jit, evaluate: Any = None
    ) -> None:
        self._objective, self._steps, self._bounds = objective, steps, bounds
        self._evaluate = evaluate or jit(self._evaluate_traced, "evaluate", _like_point)
        self._propose = jit(self._propose_traced, "propose", lambda point, state: (point.params, state))
        self._slope, self._fresh = jax.jit(tree.vdot), jax.jit(steps.transform.init)
        self._evaluations = 0

    def evaluate(self, params: Any, data: Any) -> Point:
        """The objective and its gradient. The cost is NaN unless both are finite."""
        self._evaluations += 1
        point = self._evaluate(*on_host((params, data)))
        return on_host(point)._replace(cost=float(point.cost))

    def start(self, params: Any, data: Any) -> Progress:
        """A run that has taken no step."""
        self._evaluations = 0
        point = self.evaluate(params, data)
        return Progress(point, point, self._fresh(point.params), math.nan, np.array([point.cost]))

    def run(
        self, progress: Progress, iterations: int, tolerance: float, watch: Callable[[Progress], Any] | None = None
    ) -> tuple[Result, Point]:
        """Go on to ``iterations`` in all; ``watch`` sees the progress after each and may stop the run."""
        point, best, state, fall, costs = progress
        if not math.isfinite(point.cost):
            raise InputError("the objective or its gradient is not finite at the start")
        searched = self._steps.curvature is not None
        window, reason = WINDOW if searched else UNSEARCHED_WINDOW, "converged"
        while len(costs) <= window + WINDOW or costs[-1 - window] - costs[-1] > window * tolerance * abs(costs[-1]):
            if len(costs) > iterations:
                reason = "iterations"
                break
            new, state = self._step(point, state, None if math.isnan(fall) else float(fall))
            if new is None and searched and not math.isnan(fall):  # what the stepper remembers may mislead it
                new, state = self._step(point, self._fresh(point.params), None)
            if new is None:
                reason = "stalled" if searched else "not finite"
                break
            point, fall = new, point.cost - new.cost
            best = point if point.cost <= best.cost else best
            costs = np.append(costs, best.cost)
            if watch is not None and watch(Progress(point, best, state, fall, costs)):
                reason = "stopped"
                break
        params = jax.tree.map(jnp.asarray, best.params)
        return Result(params, best.cost, reason, costs.tolist(), self._evaluations), best

    def _step(self, point: Point, state: Any, fall: float | None) -> tuple[Point | None, Any]:
        direction, state = self._propose(point, state)
        direction = on_host(direction)

        def moved(step: float) -> Point:
            return self.evaluate(_move(point.params, step, direction, self._bounds), point.data)

        def trial(step: float) -> Trial:
            new = moved(step)
            return Trial(step, new.cost, float(self._slope(new.gradient, direction)), new)

        if self._steps.curvature is None:
            trials = (moved(0.25**count) for count in range(MAX_TRIALS))
            return next((new for new in trials if math.isfinite(new.cost)), None), state
        slope = float(self._slope(point.gradient, direction))
        if not slope < 0:
            return None, state
        step = 1.0
        if not self._steps.scaled:
            step = -2 * (fall or 0.1 * abs(point.cost) or 1.0) / slope
        elif fall is None and self._steps.curvature < 1 and point.cost > 0:
            step = -0.2 * point.cost / slope  # a first step has no scale: aim at a tenth off the cost
        found = line_search(trial, Trial(0.0, point.cost, slope, point), step, self._steps.curvature)
        return None if found is None else found.point, state

    def _cost(self, params: Any, data: Any) -> tuple[Array, Any]:
        residuals, extra = self._objective(params, data)
        return residuals if _is_scalar(residuals) else half_square(residuals), extra

    def _evaluate_traced(self, params: Any, data: Any) -> Point:
        (cost, (data, misfit)), gradient = jax.value_and_grad(self._cost, has_aux=True)(params, data)
        gradient = tree.scale(-1, free_part(tree.scale(-1, gradient), params, self._bounds))
        return Point(params, jnp.where(jnp.isfinite(tree.sum(gradient)), cost, jnp.nan), gradient, data, misfit)

    def _propose_traced(self, point: Point, state: Any) -> tuple[Any, Any]:
        def residuals(params: Any) -> Any:
            found = self._objective(params, point.data)[0]
            if _is_scalar(found):
                raise InputError("gauss-newton needs an objective that returns residuals, not a scalar cost")
            return found

        def free(vector: Any) -> Any:
            return unbound_part(vector, point.gradient, point.params, self._bounds)

        direction, state = self._steps.transform.update(
            point.gradient,
            state,
            point.params,
            value=point.cost,
            grad=point.gradient,
            value_fn=lambda params: self._cost(params, point.data)[0],
            **({} if self._steps.curvature is None else {"residual_fn": residuals, "free_fn": free}),
        )
        return free_part(direction, point.params, self._bounds), state


def on_host(values: Any) -> Any:
    """NumPy copies. An array that remembers its devices would make ``jit`` compile for each placement,
    and a Python number once more beside the array that it becomes."""
    return jax.tree.map(np.asarray, values)


@jax.jit
def _move(params: Any, step: float, direction: Any, bounds: Any) -> Any:
    return project(tree.add_scale(params, step, direction), bounds)


def _like_point(params: Any, data: Any) -> Point:
    return Point(params, 0, params, data, 0)


def _is_scalar(value: Any) -> bool:
    return getattr(value, "shape", None) == ()
