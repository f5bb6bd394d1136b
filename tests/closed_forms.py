"""Media whose answers are known without the solver."""

import numpy as np


def linear_velocity(points, v0, gradient):
    return v0 + np.asarray(points) @ np.asarray(gradient)


def linear_times(a, b, v0, gradient):
    g = np.linalg.norm(gradient)
    square = ((np.asarray(a) - b) ** 2).sum(-1)
    return (
        np.arccosh(1 + g * g * square / (2 * linear_velocity(a, v0, gradient) * linear_velocity(b, v0, gradient))) / g
    )


def wavy(grid, seed=0):
    """A smooth medium with no symmetry."""
    z, x = np.moveaxis((grid.nodes() - grid.origin) / grid.extent, -1, 0)
    a, b, c = np.random.default_rng(seed).uniform(0, 6, 3)
    return 1800 + 900 * z + 200 * np.sin(5 * x + a) * np.cos(4 * z + b) + 100 * np.sin(9 * x + c)
