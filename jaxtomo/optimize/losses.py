"""Robust losses, written as residuals so that every optimiser treats them as least squares."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.errors import InputError, suggestion

LOSSES = ("l2", "huber", "cauchy")


def robust(residuals: Array, loss: str = "cauchy", scale: Any = 1.0) -> Array:
    """Residuals shrunk so that half their square is the loss ρ(r), with c = ``scale``.

    ``l2``: ρ = r²/2. ``huber``: ρ = r²/2 up to c, and c|r| - c²/2 beyond.
    ``cauchy``: ρ = (c²/2) log(1 + r²/c²).

    >>> robust(jnp.array([0.5, -8.5]), "huber").tolist()
    [0.5, -4.0]
    """
    if loss not in LOSSES:
        raise InputError(f"unknown loss '{loss}': {suggestion(loss, LOSSES)}")
    if loss == "l2":
        return residuals
    square = (residuals / scale) ** 2
    if loss == "huber":
        far = jnp.where(square > 1, square, 1)
        return residuals * jnp.sqrt((2 * jnp.sqrt(far) - 1) / far)
    far = jnp.where(square > 1e-6, square, 1)
    return residuals * jnp.where(square > 1e-6, jnp.sqrt(jnp.log1p(far) / far), 1 - square / 4)


def influence(residuals: np.ndarray, loss: str, scale: float) -> np.ndarray:
    """``ρ'(r) / r``: the weight with which least squares would feel each residual as the loss does."""
    size = abs(residuals) / scale
    return {"l2": np.ones_like(size), "huber": 1 / np.maximum(size, 1), "cauchy": 1 / (1 + size**2)}[loss]


def scatter(residuals: np.ndarray) -> float:
    """The standard deviation of residuals about zero, from their median size, so that outliers do not count."""
    return float(1.48 * np.median(abs(residuals)))


def half_square(residuals: Any) -> Array:
    """Half the sum of the squares of a pytree."""
    return 0.5 * jnp.asarray(sum(jnp.sum(leaf * leaf) for leaf in jax.tree.leaves(residuals)))
