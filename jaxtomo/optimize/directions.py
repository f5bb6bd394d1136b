"""The ways to choose a step. Each is an optax transformation; the driver guards them all alike."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from optax import tree

from jaxtomo.errors import InputError, suggestion
from jaxtomo.optimize.derivatives import linearize

OWN = ("lbfgs", "nlcg", "gauss-newton", "newton", "descent")


class Stepper(NamedTuple):
    """A transformation, and how the driver searches along its steps."""

    transform: optax.GradientTransformationExtraArgs
    #: The Wolfe constant of the line search, or None to take each step as it comes.
    curvature: float | None
    #: Whether a step's length means something, so that the search starts with the whole of it.
    scaled: bool = True


def stepper(optimizer: Any, learning_rate: float = 0.01, inner_iterations: int = 10) -> Stepper:
    """The stepper of an optax transformation, of one of ``OWN``, or of an optax optimiser's name."""
    if not isinstance(optimizer, str):
        return Stepper(optax.with_extra_args_support(optimizer), None)
    if optimizer == "lbfgs":
        return Stepper(optax.lbfgs(memory_size=40, linesearch=None), 0.9)
    if optimizer == "nlcg":
        return Stepper(conjugate_gradients(), 0.2, scaled=False)
    if optimizer == "descent":
        return Stepper(optax.with_extra_args_support(optax.scale(-1.0)), 0.9, scaled=False)
    if optimizer == "gauss-newton":
        return Stepper(gauss_newton(inner_iterations), 1.0)
    if optimizer == "newton":
        return Stepper(truncated_newton(inner_iterations), 1.0)
    known = optax_names()
    if optimizer not in known:
        raise InputError(f"unknown optimizer '{optimizer}': {suggestion(optimizer, [*OWN, *known])}")
    return stepper(getattr(optax, optimizer)(learning_rate))


def optax_names() -> list[str]:
    """The optax optimisers that need only a learning rate."""
    return [
        "adabelief",
        "adadelta",
        "adagrad",
        "adam",
        "adamax",
        "adamw",
        "adan",
        "amsgrad",
        "lamb",
        "lion",
        "nadam",
        "nadamw",
        "novograd",
        "radam",
        "rmsprop",
        "rprop",
        "sgd",
        "sign_sgd",
        "yogi",
    ]


def conjugate_gradients() -> optax.GradientTransformationExtraArgs:
    """Polak-Ribière directions, restarted whenever their coefficient is negative."""

    def update(gradient: Any, state: Any, params: Any = None, **_: Any) -> tuple[Any, Any]:
        last_gradient, last_direction = state
        size = tree.vdot(last_gradient, last_gradient)
        beta = tree.vdot(gradient, tree.sub(gradient, last_gradient)) / jnp.where(size > 0, size, 1)
        direction = tree.sub(tree.scale(jnp.maximum(beta, 0), last_direction), gradient)
        return direction, (gradient, direction)

    return optax.GradientTransformationExtraArgs(lambda params: (tree.zeros_like(params),) * 2, update)


def gauss_newton(iterations: int) -> optax.GradientTransformationExtraArgs:
    """Solve ``JᵀJ s = -g`` by a few conjugate gradients, with no matrix. Stopping early damps the step."""

    def update(gradient: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Any, Any]:
        _, jvp, vjp = linearize(extra["residual_fn"], params)
        return _solve(lambda v: vjp(jvp(v)), tree.scale(-1, gradient), iterations), state

    return optax.GradientTransformationExtraArgs(lambda _: optax.EmptyState(), update)


def truncated_newton(iterations: int) -> optax.GradientTransformationExtraArgs:
    """Solve ``H s = -g`` by a few conjugate gradients, with exact products by the Hessian H."""

    def update(gradient: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Any, Any]:
        _, hessian = jax.linearize(jax.grad(extra["value_fn"]), params)
        downhill = tree.scale(-1, gradient)
        return _solve(lambda v: extra["free_fn"](hessian(v)), downhill, iterations, indefinite=True), state

    return optax.GradientTransformationExtraArgs(lambda _: optax.EmptyState(), update)


def _solve(operator: Callable[[Any], Any], b: Any, iterations: int, indefinite: bool = False) -> Any:
    """Conjugate gradients. ``jax.scipy``'s would trace and compile the operator more than once.

    An ``indefinite`` operator may curve down along a direction. That one is then the last, and is followed as if it
    curved up as much, which keeps the result downhill.
    """
    first = tree.vdot(b, b)

    def step(state: tuple[Any, Any, Any, Array, Array]) -> tuple[Any, Any, Any, Array, Array]:
        x, residual, direction, size, count = state
        image = operator(direction)
        curvature = tree.vdot(direction, image)
        alpha = jnp.where(curvature > 0, size / curvature, 0)
        if indefinite:
            alpha = jnp.where(curvature != 0, size / abs(curvature), count == 0)
            count = jnp.where(curvature > 0, count, iterations)
        x, residual = tree.add_scale(x, alpha, direction), tree.add_scale(residual, -alpha, image)
        new = tree.vdot(residual, residual)
        return x, residual, tree.add_scale(residual, new / size, direction), new, count + 1

    start = tree.zeros_like(b), b, b, first, jnp.int32(0)
    return lax.while_loop(lambda state: (state[3] > 1e-6 * first) & (state[4] < iterations), step, start)[0]


def project(params: Any, bounds: Any) -> Any:
    """The nearest point within ``bounds = (low, high)``, each a number or a pytree like ``params``."""
    return params if bounds is None else jax.tree.map(jnp.clip, params, *_spread(bounds, params))


def free_part(step: Any, params: Any, bounds: Any) -> Any:
    """A step without the parts that push against a bound."""
    if bounds is None:
        return step

    def keep(step: Array, x: Array, low: Any, high: Any) -> Array:
        return jnp.where(((x <= low) & (step < 0)) | ((x >= high) & (step > 0)), 0, step)

    return jax.tree.map(keep, step, params, *_spread(bounds, params))


def unbound_part(vector: Any, gradient: Any, params: Any, bounds: Any) -> Any:
    """A vector without the parts of the parameters that a bound holds, where the free ``gradient`` is zero."""
    if bounds is None:
        return vector

    def keep(part: Array, slope: Array, x: Array, low: Any, high: Any) -> Array:
        return jnp.where(((x <= low) | (x >= high)) & (slope == 0), 0, part)

    return jax.tree.map(keep, vector, gradient, params, *_spread(bounds, params))


def _spread(bounds: Any, params: Any) -> list[Any]:
    return [jax.tree.broadcast(bound, params) for bound in bounds]
