"""Time-to-depth conversion (Li, 2014, chapter 5): make the spreading of image rays agree with Dix velocity."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.eikonal.image_rays import derivatives, image_rays
from jaxtomo.errors import InputError
from jaxtomo.model.dix import vertical_conversion
from jaxtomo.model.grid import Grid
from jaxtomo.model.sampling import sample


class DixSection(NamedTuple):
    """Dix velocity in time, for conversion on a depth grid. A pytree; build it with ``DixSection.on``."""

    grid: Grid
    #: The axes (two-way time, x) of ``dix``.
    axes: Grid
    dix: Any

    @classmethod
    def on(cls, grid: Grid, dix: Any, t: Any, x: Any) -> "DixSection":
        """``dix [t, x]`` in m/s, such as ``dix_velocity`` gives, at evenly spaced two-way times and positions."""
        dix, axes = np.asarray(dix, np.float64), [np.asarray(axis, np.float64) for axis in (t, x)]
        if dix.shape != (len(t), len(x)) or min(dix.shape) < 2 or not (dix > 0).all():
            raise InputError(
                f"dix must be positive, with the shape {(len(t), len(x))} of the axes (t, x), each 2 or more"
            )
        steps = [(axis[-1] - axis[0]) / (len(axis) - 1) for axis in axes]
        if any(abs(np.diff(axis) - step).max() > 0.01 * step for axis, step in zip(axes, steps, strict=True)):
            raise InputError("t and x must rise in even steps")
        return cls(grid, Grid(dix.shape, steps, (axes[0][0], axes[1][0])), dix)

    def vertical(self) -> np.ndarray:
        """Dix conversion straight down, ``[z, x]``: the start and the baseline."""
        return vertical_conversion(self.dix, self.axes.z, self.axes.x, self.grid)

    def residuals(self, v: Any, order: int = 1) -> Array:
        """``|∇x0|² - dix(t0, x0)²/v²`` at each node ``[z, x]``: eq. 5.20. The section's edges extend outwards."""
        t0, x0 = image_rays(v, self.grid, order=order)
        by_z, by_x = derivatives(x0, self.grid)
        return by_z**2 + by_x**2 - (sample(self.dix, self.axes, jnp.stack([2 * t0, x0], axis=-1)) / v) ** 2
