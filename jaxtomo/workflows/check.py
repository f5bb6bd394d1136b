"""Taylor and dot-product tests of a config's whole objective."""

from typing import Any

import jax
import numpy as np

from jaxtomo.optimize.derivatives import dot_test, taylor_test
from jaxtomo.workflows.config import Config
from jaxtomo.workflows.inversion import Inversion
from jaxtomo.workflows.run import prepare
from jaxtomo.workflows.schedule import Stage

# The tests run this far from the start, whose symmetries put ties and kinks exactly at the point.
OFFSET = 0.02


def check_gradient(config: Config) -> bool:
    """Print both tests, run in float64, and return whether they passed."""
    with jax.enable_x64():
        method, _ = prepare(config, print)
        inversion, random = Inversion(method, print), np.random.default_rng(0)
        coefficients = [OFFSET * random.standard_normal(term.shape) for term in inversion.space.zeros()]
        params, inputs = inversion.begin(coefficients, method.unknowns, method.data, Stage("check", 1.0, 0))
        compiled = jax.jit(lambda params, inputs: inversion.objective(params, inputs)[0])

        def residuals(params: Any) -> Any:
            return compiled(params, inputs)

        direction = jax.tree.map(lambda leaf: 0.1 * random.standard_normal(np.shape(leaf)), params)
        taylor, dot = taylor_test(residuals, params, direction), dot_test(residuals, params)
    print(f"\n{'step h':>10} {'|f(x+hv) - f(x)|':>18} {'less h g.v':>12}")
    for step, change, remainder in zip(taylor.steps, taylor.changes, taylor.remainders, strict=True):
        print(f"{step:10.1e} {change:18.3e} {remainder:12.3e}")
    verdict = {True: "passed", False: "FAILED"}
    print(
        f"Taylor test {verdict[taylor.passed]}: order {taylor.order:.2f}, {taylor.error:.1e} from central differences."
    )
    print(f"Dot test {verdict[dot.passed]}: {dot.forward:.12g} against {dot.adjoint:.12g}, {dot.error:.1e} apart.")
    return taylor.passed and dot.passed
