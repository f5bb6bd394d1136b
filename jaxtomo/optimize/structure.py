"""Structure-oriented smoothing: along the reflectors of an image, and not across them (after Hale, 2009).

The image's structure tensor gives a direction at each node. Smoothing averages a field with its values
1, 2, 4, ... steps away along the curves that follow those directions, so a long filter takes few passes.
"""

import math
from typing import Any

import numpy as np
from jax import Array, lax

from jaxtomo.model.grid import Grid
from jaxtomo.model.sampling import interpolate


def structure_tensor(image: np.ndarray, grid: Grid, width: float) -> np.ndarray:
    """``(zz - xx, 2 zx)`` over the trace, ``[2, z, x]``, averaged over ``width`` metres.

    Its angle is twice that of the normal to the reflectors, and its length, at most 1, their coherence.
    """
    from scipy.ndimage import gaussian_filter

    dz, dx = np.gradient(np.nan_to_num(np.asarray(image, np.float64)), *grid.spacing)
    cells = [width / step for step in grid.spacing]
    zz, zx, xx = (gaussian_filter(part, cells, mode="nearest") for part in (dz * dz, dz * dx, dx * dx))
    return np.stack([zz - xx, 2 * zx]) / (zz + xx + 1e-6 * (zz + xx).mean() + 1e-300)


def streamlines(tensor: np.ndarray, grid: Grid, length: float) -> np.ndarray:
    """Fractional indices ``[pass, 2, z, x, 2]`` on either side of each node, for a filter ``length`` metres wide."""
    from scipy.ndimage import map_coordinates

    passes = max(1, math.ceil(math.log(6 * (length / min(grid.spacing)) ** 2 + 1, 4)))
    step = length * (6 / (4**passes - 1)) ** 0.5

    def direction(index: np.ndarray, last: np.ndarray) -> np.ndarray:
        cos, sin = (map_coordinates(part, np.moveaxis(index, -1, 0), order=1, mode="nearest") for part in tensor)
        angle = np.arctan2(sin, cos) / 2
        along = np.stack([-np.sin(angle), np.cos(angle)], axis=-1) * np.hypot(cos, sin)[..., None]
        return np.where((along * last).sum(-1, keepdims=True) < 0, -along, along)

    index = np.stack([grid.locate(grid.nodes())] * 2)
    heading, found = direction(index, 0 * index) * np.reshape([1, -1], (2, 1, 1, 1)), []
    for count in range(1, 2 ** (passes - 1) + 1):
        heading = direction(index + 0.5 * step * heading / grid.spacing, heading)
        index = index + step * heading / grid.spacing
        if count & (count - 1) == 0:
            found.append(index)
    return np.stack(found)


def smooth_along(field: Array, lines: Any) -> Array:
    """A field smoothed along ``streamlines``. Linear, and it keeps a constant."""

    def average(field: Array, ends: Array) -> tuple[Array, None]:
        return field / 2 + interpolate(field, ends.astype(field.dtype)).sum(0) / 4, None

    return lax.scan(average, field, lines, reverse=True)[0]
