"""Times in TI media from the phase-velocity formula alone: group times, and rays by Runge-Kutta."""

import numpy as np

GREENHORN = (3094.0, 0.256, -0.0505)


def phase_velocity(angle, vp0, epsilon, delta):
    """At an angle from the axis (Alkhalifah, 1998)."""
    mean = 1 + 2 * epsilon * np.sin(angle) ** 2
    return vp0 * np.sqrt((mean + np.sqrt(mean**2 - 2 * (epsilon - delta) * np.sin(2 * angle) ** 2)) / 2)


def group_times(offsets, vp0, epsilon, delta, tilt):
    """The envelope of plane waves, through a fine table of phase angles."""
    angle = np.linspace(-2 * np.pi, 2 * np.pi, 200_001)
    v = phase_velocity(angle - tilt, vp0, epsilon, delta)
    rate = np.gradient(v, angle)
    group = np.interp(np.arctan2(offsets[..., 1], offsets[..., 0]), angle + np.arctan(rate / v), np.hypot(v, rate))
    return np.linalg.norm(offsets, axis=-1) / group


def shoot(medium, source, angles, duration, steps=100):
    """Points ``[step, ray, 2]`` and their times ``[step]``; ``medium(z, x)`` gives the four fields."""

    def hamiltonian(y):
        *fields, tilt = medium(y[0], y[1])
        return np.hypot(y[2], y[3]) * phase_velocity(np.arctan2(y[3], y[2]) - tilt, *fields)

    def rate(y):
        moves = np.diag([1e-2, 1e-2, 1e-9, 1e-9])[..., None]
        by = [(hamiltonian(y + move) - hamiltonian(y - move)) / (2 * move.max()) for move in moves]
        return np.array([by[2], by[3], -by[0], -by[1]])

    y = np.array([source[0] + 0 * angles, source[1] + 0 * angles, np.cos(angles), np.sin(angles)])
    y[2:] /= hamiltonian(y)
    path, h = [], duration / steps
    for _ in range(steps):
        a = rate(y)
        b = rate(y + h / 2 * a)
        c = rate(y + h / 2 * b)
        y = y + h / 6 * (a + 2 * b + 2 * c + rate(y + h * c))
        path.append(y[:2].T)
    return np.array(path), h * np.arange(1, steps + 1)


def curved(z, x):
    """A smooth medium whose axis swings by 60 degrees."""
    return 2000 + 0.5 * z + 0.05 * x, 0.25 + 0 * z, 0.02 * np.sin(x / 700), 0.5 * np.sin(x / 900 + z / 1500)
