"""Dix's (1955) relations between RMS and interval velocity. Sections are ``[t, x]``, and t is two-way time."""

from typing import Any

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.model.grid import Grid


def dix_velocity(rms: Any, t: Any, smoothing: float = 0.0) -> np.ndarray:
    """Interval velocity ``sqrt(d(t v²)/dt)`` from RMS velocity ``[t, x]`` in m/s, at the same times in s.

    Differencing amplifies noise, so its square is smoothed by a Gaussian of ``smoothing`` seconds.
    Raises where it is still not positive.

    >>> dix_velocity([[1500.0], [1500.0], [1500.0]], [0.0, 1.0, 2.0]).ravel().tolist()
    [1500.0, 1500.0, 1500.0]
    """
    rms, t = np.asarray(rms, np.float64), np.asarray(t, np.float64)
    if rms.ndim != 2 or t.shape != rms.shape[:1] or len(t) < 2 or t[0] < 0 or (np.diff(t) <= 0).any():
        raise InputError("rms must have shape [t, x], and t must give two or more rising times from zero or later")
    square = smooth(np.gradient(t[:, None] * rms**2, t, axis=0), t, smoothing)
    if not (square > 0).all():
        row, column = np.argwhere(~(square > 0))[0]
        raise InputError(
            f"interval velocity is imaginary at t = {t[row]:g} s in trace {column}: RMS velocity falls too fast"
        )
    return np.sqrt(square)


def smooth(field: np.ndarray, axis: np.ndarray, width: float) -> np.ndarray:
    """Along the first axis, by straight lines fitted under a Gaussian, which keep a trend at the ends."""
    if width < 0.3 * np.diff(axis).min(initial=np.inf):
        return field
    from scipy.ndimage import correlate1d

    cells = width / np.diff(axis).mean()
    reach = min(int(4 * cells) + 1, len(axis))
    apart = np.arange(-reach, reach + 1.0)

    def moment(values: np.ndarray, power: int) -> np.ndarray:
        return correlate1d(values, apart**power * np.exp(-0.5 * (apart / cells) ** 2), axis=0, mode="constant")

    m0, m1, m2 = (moment(np.ones((len(axis), 1)), power) for power in range(3))
    return (m2 * moment(field, 0) - m1 * moment(field, 1)) / (m0 * m2 - m1 * m1)


def integral(values: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The running integral down the first axis, from zero; the first value holds before the axis begins."""
    steps = np.diff(axis, axis=0, prepend=0).reshape(len(values), -1)
    return np.cumsum(steps * (values + np.concatenate([values[:1], values[:-1]])) / 2, axis=0)


def vertical_depth(dix: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The depth of each sample if image rays were vertical."""
    return integral(dix, t) / 2


def by_column(targets: np.ndarray, positions: np.ndarray, values: np.ndarray, **ends: Any) -> np.ndarray:
    """Each column of ``values``, given at rising ``positions`` of its own, interpolated at ``targets``."""
    return np.stack([np.interp(targets, p, v, **ends) for p, v in zip(positions.T, values.T, strict=True)], axis=1)


def vertical_conversion(dix: np.ndarray, t: np.ndarray, x: np.ndarray, grid: Grid) -> np.ndarray:
    """Dix velocity stretched straight down to a grid: right only if velocity does not vary sideways."""
    stretched = by_column(grid.z - grid.z[0], vertical_depth(dix, t), dix)
    return np.stack([np.interp(grid.x, x, row) for row in stretched])
