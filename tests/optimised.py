"""Checks that ``transformations/test_optimised.py`` runs in a process with JAX's default flags and two devices."""

import os

import differentiable
import jax
import numpy as np
from differentiable import assert_close, cost_of, direction, dot, moved

# For each precision: the step of the differences, how well they agree, and how well two programs do.
LIMITS = {"float32": (3e-3, 3e-2, 2e-4), "float64": (1e-6, 1e-6, 1e-10)}


def setting():
    return os.environ.get("XLA_FLAGS", ""), jax.device_count()


def check_solver(name, precision, options):
    """``jit`` against eager, and tangent and gradient against differences of the values."""
    step, differences, programs = LIMITS[precision]
    with jax.enable_x64(precision == "float64"):
        function, point = getattr(differentiable, name)(**options)
        point = jax.tree.map(lambda leaf: leaf.astype(precision), point)
        change, cost = direction(point), cost_of(lambda values: values)

        @jax.jit
        def derivatives(point):
            # These are the two halves of `jax.grad`, and the first is `jax.jvp`. So the solve is compiled only once.
            value, forward = jax.linearize(function, point)
            return value, forward(change), jax.linear_transpose(forward, point)(jax.grad(cost)(value))[0]

        value, tangent, gradient = derivatives(point)
        here, ahead, behind = (function(moved(point, change, h)) for h in (0, step, -step))
        assert all(leaf.dtype == precision for leaf in jax.tree.leaves((value, tangent, gradient)))
        assert_close(value, here, programs)
        assert_close(tangent, jax.tree.map(lambda a, b: (a - b) / (2 * step), ahead, behind), differences)
        assert_close(dot(gradient, change), (cost(ahead) - cost(behind)) / (2 * step), differences)
        assert_close(dot(gradient, change), jax.jvp(cost, (value,), (tangent,))[1], 10 * programs)


def check_ensemble():
    """Hessian products of an ensemble, with ``vmap`` under ``grad``, and with sources on both devices."""
    with jax.enable_x64():
        function, (v, *points) = differentiable.times(17)
        cost, change = cost_of(lambda v: function((v, *points))), direction(v)
        models, difference = differentiable.around(v, change)
        gradient = jax.grad(lambda models: jax.vmap(cost)(models).sum())
        gradients, products = jax.jit(lambda models: jax.jvp(gradient, (models,), (np.stack([change] * 3),)))(models)
        assert_close(products[0], difference(gradients), 1e-5)
        # The cost is homogeneous of degree -2 in velocity, and so its gradient of degree -3.
        assert_close(np.vdot(products[0], v), -3 * np.vdot(gradients[0], change), 1e-9)
