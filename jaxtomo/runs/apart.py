"""An objective and its gradient, with the solver called outside the compiled program.

The solver's programs can then serve any survey, and what is left to compile for each is small. The chain rule joins
the parts, so the gradient is that of the whole objective.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.optimize.driver import Point
from jaxtomo.optimize.losses import half_square
from jaxtomo.runs.objective import Inputs, Objective


class Apart:
    """For one method, whose data stay as they are and take its times as ``solved``.

    ``solver.linearised(velocity)`` gives those times and their pullback.
    """

    def __init__(self, objective: Objective, solver: Any) -> None:
        self._objective, self._solver = objective, solver
        solver.prepare()
        self._rest = objective.jit(self._traced_rest, "around the solver", lambda params, *_: (0, 0, (params, 0)))

    def __call__(self, params: Any, inputs: Inputs) -> Point:
        velocity = np.asarray(self._objective.medium(inputs.space, inputs.coefficients(params)))
        times, pullback = self._solver.linearised(velocity)
        cost, misfit, (_, by_times) = self._rest(params, inputs, times, np.zeros_like(velocity))
        gradient = self._rest(params, inputs, times, pullback(np.asarray(by_times)))[2][0]
        gradient = jax.tree.map(np.asarray, gradient)
        finite = all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))
        return Point(params, float(cost) if finite else np.nan, gradient, inputs, np.asarray(misfit))

    def _traced_rest(self, params: Any, inputs: Inputs, times: Array, by_velocity: Array) -> tuple[Array, Array, Any]:
        """The cost, the misfit, and the gradients by the parameters and by the times."""

        def linearised(params: Any, times: Array) -> tuple[Array, tuple[Array, Array]]:
            data = inputs.data[0]._replace(solved=times)
            residuals, (_, misfit) = self._objective(params, inputs._replace(data=[data]))
            cost, velocity = half_square(residuals), inputs.space.medium(inputs.coefficients(params))
            return cost + jnp.vdot(by_velocity, velocity), (cost, misfit)

        gradients, (cost, misfit) = jax.grad(linearised, argnums=(0, 1), has_aux=True)(params, times)
        return cost, misfit, gradients
