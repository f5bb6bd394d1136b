"""Any config's objective as pure functions, for a user's own optimiser or sampler."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxtomo.config.files import keys_of
from jaxtomo.methods.schedule import Stage
from jaxtomo.optimize.driver import on_host
from jaxtomo.optimize.losses import half_square
from jaxtomo.runs.from_records import with_picks
from jaxtomo.runs.notes import say
from jaxtomo.runs.objective import Inputs, Objective, Standing
from jaxtomo.runs.setup import Request, set_up


class Problem:
    """An objective, as ``problem`` gives it. Its functions are pure, so JAX's transformations apply to them.

    Attributes:
        start: the parameters of the starting model, a pytree. They are dimensionless and of order one. Under
            ``"model"`` are the coefficients of the model, and under ``"unknowns"`` what each method inverts beside it.
        grid: the nodes of the medium.
        surface: the depth of the ground at each column, or None.
        config: the config as nested dicts, with every choice filled in.
    """

    def __init__(self, objective: Objective, standing: Standing, compiled: Callable[..., Any] | None = None) -> None:
        weight = objective.config.regularization.weight
        stage = Stage("problem", 1.0 if weight is None else weight, 0, last=True)
        params, self._inputs, self._standing = objective.begin(standing, stage)
        self._objective, self._compiled = objective, compiled or jax.jit(lambda *point: objective(*point)[0][0])
        self.start = jax.tree.map(jnp.asarray, {"model": params[0], "unknowns": params[1]})
        _, self.grid, self.surface = objective.methods[0].start
        self.config = keys_of(objective.config)

    def medium(self, p: Any) -> Any:
        """The velocity in m/s on the grid, or the ``TTI``, that the parameters stand for."""
        return _medium(_as_params(p), self._inputs)

    def residuals(self, p: Any) -> Array:
        """Predicted less picked, over the errors, as one vector. ``optimizer.loss`` has shrunk the outliers."""
        return _vector(self._compiled(_as_params(p), self._inputs))

    def penalty(self, p: Any) -> Array:
        """The residuals of the regularisation, times its weight, as one vector."""
        return _vector(self._objective.penalties(_as_params(p), self._inputs))

    def loss(self, p: Any) -> Array:
        """Half the sum of the squares of ``residuals`` and ``penalty``: the cost that ``invert`` minimises."""
        return half_square((self.residuals(p), self.penalty(p)))

    def refreshed(self, p: Any) -> "Problem":
        """A problem whose ``start`` is the model of ``p``, prepared as ``invert`` prepares each of its stages.

        That renews the second-order correction of the times, seeks scatterers afresh, and rescales the errors of
        the methods that do so. It is not pure: call it between runs of your loop, outside of ``jit``.
        """
        standing = self._standing.moved_to(on_host(_as_params(p)), self._inputs)
        return Problem(self._objective, standing, self._compiled)

    def __repr__(self) -> str:
        count = sum(leaf.size for leaf in jax.tree.leaves(self.start))
        return f"<Problem: {self.config['method']} of {self.config['title']}, {count} parameters>"


def problem(picks: Any = None, method: str | Callable[..., Any] | None = None, config: Any = None) -> Problem:
    """The objective that ``invert`` would minimise, with the same grid, start, model space and penalty.

    The arguments are those of ``invert``. Where that would search for the weight of the regularisation, this takes
    1, at which the default penalty is a Gaussian prior; ``regularization.weight`` sets another. Its rays are never
    held: every call solves the eikonal equation. Shots have delays only with ``model.shot_delays=true``.
    """
    request, _ = with_picks(Request.of(picks, method, config), None, say)
    objective = Objective(set_up(request.exact(), say))
    return Problem(objective, objective.first())


def _as_params(p: Any) -> tuple[Any, Any]:
    return p["model"], p["unknowns"]


def _vector(parts: Any) -> Array:
    return jnp.concatenate([jnp.ravel(part) for part in jax.tree.leaves(parts)])


@jax.jit
def _medium(params: Any, inputs: Inputs) -> Any:
    return inputs.space.medium(inputs.coefficients(params))
