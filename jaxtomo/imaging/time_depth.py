"""Moving velocities and images between time migration's coordinates (t, x0) and depth, along image rays."""

from typing import Any

import numpy as np

from jaxtomo.eikonal.image_rays import ImageRays, image_rays
from jaxtomo.errors import InputError
from jaxtomo.model.dix import by_column, integral
from jaxtomo.model.grid import Grid

# Rays count as crossed where a tube of them has narrowed to this share of its width.
NARROWEST = 0.25


def time_migration_velocity(v: Any, grid: Grid, t: Any) -> np.ndarray:
    """The RMS velocity ``[t, x]`` that time migration would find over a depth model, at two-way times ``t``.

    It is the RMS of ``v/Q`` along each column's image ray (Cameron et al., 2007), and NaN once that
    ray has left the grid.

    >>> time_migration_velocity(np.full((11, 5), 2000.0), Grid((11, 5), 10.0), [0.05, 0.2])[:, 2].round()
    array([2000.,   nan])
    """
    rays = image_rays(v, Grid(grid.shape, grid.spacing))
    return rms_along(np.broadcast_to(v, grid.shape), grid, rays, np.asarray(t, np.float64))


def rms_along(v: np.ndarray, grid: Grid, rays: ImageRays, t: np.ndarray) -> np.ndarray:
    """``time_migration_velocity`` for rays whose x0 is measured from the grid's origin."""
    t0, x0, x = np.asarray(rays.t0, np.float64), np.asarray(rays.x0, np.float64), grid.x - grid.x[0]
    dix = v * np.hypot(*np.gradient(x0, *grid.spacing))
    crossing = np.maximum.accumulate(x0, axis=1).T
    time, dix = (by_column(x, crossing, field.T).T for field in (2 * t0, dix))
    inside = np.logical_and.accumulate(
        (x >= crossing[0, :, None] - 0.5 * x[1]) & (x <= crossing[-1, :, None] + 0.5 * x[1])
    )
    time = np.maximum.accumulate(time)
    square = by_column(t, time, integral(dix**2, time)) / np.where(t > 0, t, 1)[:, None]
    square[t <= 0] = dix[0] ** 2
    return np.where(t[:, None] <= (time * inside).max(axis=0) * (1 + 1e-5), np.sqrt(square), np.nan)


def image_to_depth(image: Any, t: Any, x: Any, v: Any, grid: Grid) -> np.ndarray:
    """A time-migrated ``image [t, x]`` moved to the nodes of a depth model; zero where it has no sample.

    ``t`` is its two-way time in s and ``x`` its positions in m, both rising.
    """
    from scipy.interpolate import RegularGridInterpolator

    if np.shape(image) != (len(t), len(x)):
        raise InputError(f"image has shape {np.shape(image)}, but the axes (t, x) have {(len(t), len(x))}")
    t0, x0 = (np.asarray(field, np.float64) for field in image_rays(v, Grid(grid.shape, grid.spacing)))
    section = RegularGridInterpolator((t, x), np.asarray(image, np.float64), bounds_error=False, fill_value=0)
    return section((2 * t0, x0 + grid.origin[1]))


def crossed(rays: ImageRays, grid: Grid) -> np.ndarray:
    """The nodes at and under a place where image rays cross."""
    narrowing = np.gradient(np.asarray(rays.x0), grid.spacing[1], axis=1)
    return np.logical_or.accumulate((narrowing > 1 / NARROWEST) | (narrowing <= 0))
