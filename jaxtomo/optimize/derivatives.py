"""Jacobian products of functions with hand-written adjoints, and the tests that verify them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxtomo.errors import InputError


class Linearization(NamedTuple):
    """A function's value at a point, with ``jvp(v) = J·v`` and ``vjp(w) = Jᵀ·w`` there."""

    value: Any
    jvp: Callable[[Any], Any]
    vjp: Callable[[Any], Any]


def linearize(function: Callable[[Any], Any], point: Any) -> Linearization:
    """Linearise a function of a pytree. Unlike ``jax.jvp``, this works through your own ``custom_vjp`` too.

    J·v is the transpose of the adjoint rule, and so costs one linear sweep and no new solve.

    >>> value, jvp, vjp = linearize(lambda x: x**2, jnp.array([1.0, 3.0]))
    >>> jvp(jnp.ones(2)).tolist()
    [2.0, 6.0]
    """
    point = _as_floats(point)
    value, pullback = jax.vjp(function, point)
    pushforward = jax.linear_transpose(pullback, value)
    return Linearization(value, lambda v: pushforward((_like(v, point),))[0], lambda w: pullback(_like(w, value))[0])


class DotTest(NamedTuple):
    """``⟨J v, w⟩`` and ``⟨v, Jᵀ w⟩``, and their relative difference. True if it passed."""

    passed: bool
    error: float
    forward: float
    adjoint: float

    def __bool__(self) -> bool:
        return self.passed


class TaylorTest(NamedTuple):
    """What is left of ``f(x + h v) - f(x)`` at each step h, without and with the gradient. True if it passed."""

    passed: bool
    #: The least relative difference between the gradient and a central difference.
    error: float
    #: The power of h by which ``remainders`` fall: 2 for a right gradient, 1 for a wrong one.
    order: float
    steps: np.ndarray
    changes: np.ndarray
    remainders: np.ndarray

    def __bool__(self) -> bool:
        return self.passed


def dot_test(
    function: Callable[[Any], Any],
    point: Any,
    transpose: Callable[[Any], Any] | None = None,
    *,
    seed: int = 0,
    tolerance: float | None = None,
) -> DotTest:
    """Check ``⟨J v, w⟩ = ⟨v, Jᵀ w⟩`` for random v and w.

    J is the Jacobian of ``function`` at ``point``. With ``transpose``, ``function`` is itself a
    linear operator and ``point`` only gives the shape of its input. The default tolerance is 1e-9 in
    float64 and 1e-3 in float32. The test shows that two operators are a pair; ``taylor_test`` shows
    that they are the derivative.

    >>> bool(dot_test(jnp.cumsum, jnp.ones(5), lambda w: jnp.cumsum(w[::-1])[::-1]))
    True
    """
    point, random = _as_floats(point), np.random.default_rng(seed)
    v = _random_like(point, random)
    if transpose is None:
        _, function, transpose = linearize(function, point)
    image = function(v)
    # With a part along J v, the product cannot be small by chance.
    w = jax.tree.map(jnp.add, _random_like(image, random), image)
    forward, adjoint = _dot(image, w), _dot(v, transpose(w))
    error = _relative(forward, adjoint)
    return DotTest(bool(error <= (tolerance or (1e-9 if _is_double(point) else 1e-3))), error, forward, adjoint)


def taylor_test(
    function: Callable[[Any], Any], point: Any, direction: Any = None, *, seed: int = 0, tolerance: float | None = None
) -> TaylorTest:
    """Check the gradient against the function: ``f(x + h v) - f(x) - h ∇f·v`` must fall as h².

    A function with many outputs is reduced to one by random weights, scaled so that all change alike.
    ``direction`` is v, by default
    random and of the size of each leaf of ``point``. The test passes if a central difference agrees
    with ``∇f·v`` within ``tolerance``: by default 1e-5 in float64, and 1e-2 in float32, which is
    too coarse to be of much use.

    >>> bool(taylor_test(lambda x: jnp.sin(x).sum(), jnp.arange(3.0)))
    True
    """
    point, random = _as_floats(point), np.random.default_rng(seed)
    direction = _random_like(point, random) if direction is None else _like(direction, point)
    value, pullback = jax.vjp(function, point)

    def change(step: float) -> Any:
        return jax.tree.map(jnp.subtract, function(jax.tree.map(lambda x, v: x + step * v, point, direction)), value)

    steps = 10.0 ** -np.arange(2, 8.1, 0.5) if _is_double(point) else 10.0 ** -np.arange(1.5, 4.1, 0.5)
    first = change(float(steps[0]))
    weights = jax.tree.map(lambda draw, leaf: draw / _size(leaf) / _size(leaf), _random_like(first, random), first)
    slope = _dot(pullback(weights)[0], direction)
    ahead, behind = (np.array([_dot(change(sign * float(step)), weights) for step in steps]) for sign in (1, -1))
    errors = np.array([_relative(estimate, slope) for estimate in (ahead - behind) / (2 * steps)])
    # Two steps in a row must agree: one alone can cross the wrong value by chance.
    error = float(np.fmin.reduce(np.maximum(errors[1:], errors[:-1])))
    remainders = abs(ahead - steps * slope)
    with np.errstate(divide="ignore", invalid="ignore"):
        orders = np.diff(np.log(remainders)) / np.diff(np.log(steps))
    order = float(np.median(orders[np.isfinite(orders)])) if np.isfinite(orders).any() else float("nan")
    passed = bool(error <= (tolerance or (1e-5 if _is_double(point) else 1e-2)))
    return TaylorTest(passed, error, order, steps, abs(ahead), remainders)


def hessian_error(cost: Callable[[Any], Any], point: Any, direction: Any) -> float:
    """The least relative difference between ``H v`` and a central difference of a scalar's gradient along v."""
    point = _as_floats(point)
    direction = _like(direction, point)
    both = jax.jit(lambda point, direction: jax.jvp(jax.grad(cost), (point,), (direction,)))

    def flat(step: float) -> list[np.ndarray]:
        found = both(jax.tree.map(lambda x, v: x + step * v, point, direction), direction)
        return [np.asarray(ravel_pytree(part)[0], np.float64) for part in found]

    product, errors = flat(0.0)[1], []
    # A long step crosses the kinks where rays tie, and a short one drowns in rounding.
    for step in (10.0 ** -np.arange(3.0, 9.0)).tolist():
        estimate = (flat(step)[0] - flat(-step)[0]) / (2 * step)
        errors.append(np.linalg.norm(estimate - product) / (max(map(np.linalg.norm, (estimate, product))) or 1.0))
    return float(np.fmin.reduce(errors))


def _as_floats(tree: Any) -> Any:
    if not jax.tree.leaves(tree):
        raise InputError("point holds no arrays")
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf, float)), tree)


def _like(tree: Any, model: Any) -> Any:
    return jax.tree.map(lambda leaf, like: jnp.asarray(leaf, like.dtype), tree, model)


def _is_double(tree: Any) -> bool:
    return all(leaf.dtype == jnp.float64 for leaf in jax.tree.leaves(tree))


def _random_like(tree: Any, random: np.random.Generator) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(_size(leaf) * random.standard_normal(leaf.shape), leaf.dtype), tree)


def _size(leaf: Array) -> float:
    return leaf.size and float(np.sqrt(np.mean(np.nan_to_num(np.asarray(leaf, np.float64)) ** 2))) or 1.0


def _dot(a: Any, b: Any) -> float:
    pairs = zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True)
    return float(sum(np.vdot(np.asarray(x, np.float64), np.asarray(y, np.float64)) for x, y in pairs))


def _relative(a: float, b: float) -> float:
    return 0.0 if a == b else abs(a - b) / max(abs(a), abs(b))
