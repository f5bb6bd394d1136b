"""Layers between horizons. A set of horizons is their depths ``[horizon, x]``, in order from the top."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.model.anisotropy import TTI
from jaxtomo.model.grid import Grid
from jaxtomo.model.sampling import clamp


def beneath(horizons: Any, grid: Grid) -> Array:
    """The share ``[horizon, z, x]`` of each node's cell that lies under each horizon."""
    width = jnp.hypot(grid.spacing[0], jnp.asarray(jnp.gradient(horizons, axis=1)))
    return clamp(0.5 + (grid.z[:, None] - horizons[:, None]) / width[:, None], 0, 1)


def shares(boundaries: Any, grid: Grid) -> Array:
    """The share ``[layer, z, x]`` of each node's cell that lies in each layer. A horizon cuts off those under it."""
    ones = jnp.ones((1, *grid.shape))
    under = [ones[0]]
    for part in beneath(boundaries, grid):
        under.append(jnp.minimum(under[-1], part))
    return -jnp.diff(jnp.concatenate([jnp.stack(under), 0 * ones]), axis=0)


def tilt_normal_to(horizons: Any, grid: Grid) -> Array:
    """The angle ``[z, x]`` of an axis that is normal to each horizon, and linear in depth between them."""
    angles = -jnp.arctan(jnp.asarray(jnp.gradient(horizons, grid.spacing[1], axis=1)))
    gaps = jnp.maximum(jnp.diff(horizons, axis=0), grid.spacing[0])
    passed = clamp((grid.z[:, None] - horizons[:-1, None]) / gaps[:, None], 0, 1)
    return angles[0] + (jnp.diff(angles, axis=0)[:, None] * passed).sum(0) + jnp.zeros(grid.shape)


def blend(parts: Array, vp0: Any, epsilon: Any, delta: Any, tilt: Any) -> TTI:
    """One medium from each layer's fields. A cell that a boundary cuts keeps its vertical time."""
    return TTI(1 / (parts / vp0).sum(0), (parts * epsilon).sum(0), (parts * delta).sum(0), tilt)


def vertical_time(velocity: Any, grid: Grid) -> Array:
    """One-way time straight down from the grid's top, ``[z, x]``."""
    slowness = 1 / jnp.broadcast_to(velocity, grid.shape)
    return grid.spacing[0] * (jnp.cumsum(slowness, axis=0) - (slowness + slowness[0]) / 2)


def smooth_horizon(z: np.ndarray, weights: np.ndarray, width: float, tolerance: float = np.inf) -> np.ndarray:
    """A curve through the depths that have weight, smooth over ``width`` samples and straight beyond them.

    This is Whittaker's smoother, reweighted so that it passes by the depths that miss it by over ``tolerance``.
    """
    from scipy.linalg import solveh_banded

    count, z, weights = len(z), np.nan_to_num(z), weights * np.isfinite(z)
    if np.count_nonzero(weights) < 2 or count < 3:
        return np.full(count, z[weights > 0].mean() if weights.any() else 0.0)
    rows, bands = np.ones(count - 2), np.zeros((3, count))
    bands[0, 2:], bands[1, 1:], bands[2] = rows, np.convolve(rows, [-2, -2]), np.convolve(rows, [1, 4, 1])
    trust, bands = weights / weights[weights > 0].mean(), bands * max(width, 0.3) ** 4
    for _ in range(4):
        curve = solveh_banded(bands + np.outer([0, 0, 1], trust), trust * z)
        miss = (z - curve) / tolerance
        trust = weights / weights[weights > 0].mean() / (1 + miss**2)
    return curve
