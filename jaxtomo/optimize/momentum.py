"""Nesterov's momentum with fixed steps, whose result is a smooth function of the data.

First arrivals give a cost with many shallow minima. L-BFGS and line searches amplify rounding until it decides which
of them they reach. This iteration takes no decision, so data that differ by little give models that differ by little.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import optax
from optax import tree

# The move with which the curvature is measured.
PROBE = 2e-3


def momentum() -> optax.GradientTransformationExtraArgs:
    """Its steps have unit length, so the parameters must be scaled to a curvature of at most one."""

    def update(gradient: Any, state: Any, params: Any = None, **_: Any) -> tuple[Any, Any]:
        (velocity, count), descent = state, tree.scale(-1, gradient)
        velocity = tree.add_scale(descent, count / (count + 3), velocity)
        return tree.add_scale(descent, (count + 1) / (count + 4), velocity), (velocity, count + 1)

    return optax.GradientTransformationExtraArgs(lambda params: (tree.zeros_like(params), jnp.float32(0)), update)


def safe_sizes(gradient: Callable[[Any], Sequence[np.ndarray]], terms: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The scales of gridded terms under which no curvature passes one, from the sums of the Hessian's rows.

    All coefficients must move the residuals the same way, as those of smoothers move times. One difference of
    gradients then sums the rows. Rays move while the model does, so each coefficient takes the greatest sum among its
    neighbours, and no less than the mean of its term.
    """
    sizes = []
    for here, there in zip(gradient(terms), gradient([term + PROBE for term in terms]), strict=True):
        sums = abs(there - here) / PROBE
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(sums, 1, mode="edge"), (3,) * sums.ndim)
        widest = windows.max(axis=tuple(range(sums.ndim, 2 * sums.ndim)))
        sizes.append(np.maximum(widest, max(sums.mean(), 1e-6)) ** -0.5)
    return sizes
