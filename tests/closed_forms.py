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


def slope_picks(count, medium, grid, depths=(0.0, 0.0), tilt=0.0, seed=0):
    """Exact (sources, receivers, t, ps, pr) of random diffractors in a linear medium, and the diffractors."""
    random = np.random.default_rng(seed)
    points = grid.origin + random.uniform((0.4, 0.25), (0.85, 0.75), (count, 2)) * grid.extent
    middle, half = (
        points[:, 1] + random.uniform(-0.3, 0.3, count) * points[:, 0],
        random.uniform(0.1, 0.45, count) * points[:, 0],
    )
    ends = [np.c_[z + tilt * (x - grid.x[0]), x] for z, x in zip(depths, (middle + half, middle - half), strict=True)]
    step = np.array([tilt, 1.0]) * 0.01
    slopes = [(linear_times(e + step, points, *medium) - linear_times(e - step, points, *medium)) / 0.02 for e in ends]
    return (*ends, sum(linear_times(end, points, *medium) for end in ends), *slopes), points


def diffractions(times, t, frequency=25):
    """One trace for each time, with a Ricker wavelet there."""
    square = (np.pi * frequency * (t - times[:, None])) ** 2
    return (1 - 2 * square) * np.exp(-square)
