"""Taylor, dot-product and Hessian tests of a config's whole objective."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.io.text import write_text
from jaxtomo.methods.schedule import Stage
from jaxtomo.optimize.derivatives import dot_test, hessian_error, taylor_test
from jaxtomo.optimize.losses import half_square
from jaxtomo.report.trust import taylor_plot
from jaxtomo.runs.from_records import with_picks
from jaxtomo.runs.notes import say
from jaxtomo.runs.objective import Objective
from jaxtomo.runs.setup import Request, set_up

# The tests run this far from the start, whose symmetries put ties and kinks exactly at the point.
OFFSET = 0.02
HESSIAN_TOLERANCE = 1e-5


def check_gradient(config: Config, picture: Path) -> bool:
    """Say the results of the tests, run in float64, draw the first, and return whether they passed.

    The Hessian counts only if the config's optimiser uses it.
    """
    if picture.suffix.lower() != ".png":
        raise InputError(f"{picture}: --out must name a .png file")
    with jax.enable_x64():
        request, _ = with_picks(Request(config), None, say)
        objective, random = Objective(set_up(request.exact(), say)), np.random.default_rng(0)
        first = objective.first()
        coefficients = [OFFSET * random.standard_normal(term.shape) for term in first.coefficients]
        params, inputs, _ = objective.begin(first._replace(coefficients=coefficients), Stage("check", 1.0, 0))
        compiled = jax.jit(lambda params, inputs: objective(params, inputs)[0])

        def residuals(params: Any) -> Any:
            return compiled(params, inputs)

        direction = jax.tree.map(lambda leaf: 0.1 * random.standard_normal(np.shape(leaf)), params)
        taylor = taylor_test(residuals, params, direction)
        say(f"\n{'step h':>10} {'|f(x+hv) - f(x)|':>18} {'less h g.v':>12}")
        for step, change, remainder in zip(taylor.steps, taylor.changes, taylor.remainders, strict=True):
            say(f"{step:10.1e} {change:18.3e} {remainder:12.3e}")
        verdict = {True: "passed", False: "FAILED"}
        say(f"Taylor test {verdict[taylor.passed]}: order {taylor.order:.2f}, relative error {taylor.error:.1e}.")
        write_text(picture, taylor_plot(taylor).png)
        say(f"Taylor plot: {picture}")
        try:
            dot = dot_test(residuals, params)
        except (AssertionError, NotImplementedError, TypeError, ValueError) as error:  # JAX has no one class for it
            say(f"Dot test FAILED: an adjoint rule is not linear ({type(error).__name__}).")
            return False
        say(f"Dot test {verdict[dot.passed]}: {dot.forward:.12g} against {dot.adjoint:.12g}, {dot.error:.1e} apart.")
        exact = _check_hessian(lambda params: half_square(residuals(params)), params, direction)
    return taylor.passed and dot.passed and (exact or objective.config.optimizer.name != "newton")


def _check_hessian(cost: Callable[[Any], Any], params: Any, direction: Any) -> bool:
    try:
        error = hessian_error(cost, params, direction)
    except (AssertionError, NotImplementedError, TypeError, ValueError) as refusal:
        cause = refusal if isinstance(refusal, InputError) else f"JAX raises {type(refusal).__name__}"
        say(f"Hessian test not possible: {cause}. Only the optimizer newton needs it.")
        return False
    if error <= HESSIAN_TOLERANCE:
        say(f"Hessian test passed: relative error {error:.1e}.")
    else:
        say(f"Hessian test did not agree: relative error {error:.1e}. Only the optimizer newton needs it.")
    return error <= HESSIAN_TOLERANCE
