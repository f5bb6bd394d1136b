"""Image rays: those that leave the surface vertically, and carry time migration's coordinates into depth."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtomo.eikonal.engine import Seeds, solve
from jaxtomo.eikonal.factored import truncation
from jaxtomo.eikonal.linear import SEED, carry
from jaxtomo.eikonal.lines import MAX_ROUNDS, interior
from jaxtomo.eikonal.rules import in_turn
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.errors import InputError
from jaxtomo.model.grid import Grid
from jaxtomo.model.sampling import norm


class ImageRays(NamedTuple):
    """For each node ``[z, x]``, the one-way time in s along its image ray, and where that leaves the surface, in m."""

    t0: Array
    x0: Array

    def spreading(self, grid: Grid) -> Array:
        """The geometrical spreading ``Q = 1/|∇x0|``: the width of a tube of rays over its width at the surface."""
        return 1 / norm(*derivatives(self.x0, grid))


def derivatives(field: Array, grid: Grid) -> tuple[Array, Array]:
    """By z and by x: central differences, one-sided on the edges."""
    by_z, by_x = (jnp.asarray(jnp.gradient(field, step, axis=axis)) for axis, step in enumerate(grid.spacing))
    return by_z, by_x


def image_rays(v: Any, grid: Grid, *, order: int = 2) -> ImageRays:
    """``(t0, x0)`` from ``|∇t0| = 1/v`` and ``∇t0·∇x0 = 0``, with ``t0 = 0`` and ``x0 = x`` on the top row.

    ``v`` is velocity in m/s, ``[z, x]``, and ``order`` is that of t0. Where rays cross, the first to
    arrive counts. Where they would come in through a side the result is only an extrapolation, so
    pad the model. Differentiable twice, in both modes; NaN if the sweeps do not converge.

    >>> t0, x0 = image_rays(jnp.full((11, 5), 2000.0), Grid((11, 5), 10.0))
    >>> round(float(t0[10, 2]), 5), round(float(x0[10, 2]), 3)
    (0.05, 20.0)
    """
    if order not in (1, 2):
        raise InputError(f"order must be 1 or 2, got {order!r}")
    return _trace(Terrain.of(grid).check_velocity(v), grid, order)


@partial(jax.jit, static_argnums=2)
def _trace(v: Array, grid: Grid, order: int) -> ImageRays:
    return in_turn(partial(_follow, grid, order), v)


def _follow(grid: Grid, order: int, v: Array) -> ImageRays:
    medium, valid = Terrain(grid).medium(v)
    slowness = medium.slowness
    seeds = Seeds(jnp.arange(grid.shape[1]), jnp.zeros(grid.shape[1], v.dtype))
    # The rays are steep, so a step takes the slowness midway to the row above.
    midway = medium._replace(slowness=(slowness + jnp.concatenate([slowness[:1], slowness[:-1]])) / 2)
    t, status = solve(midway, jnp.zeros_like(slowness), seeds, MAX_ROUNDS)
    valid &= status.converged
    if order == 2:
        extra = slowness * jnp.maximum(truncation(medium, t, 0.0), -0.5 * medium.least_step())
        t, status = solve(medium, extra, seeds, MAX_ROUNDS)
    t0 = interior(t)[..., 0] * jnp.where(valid & status.converged, 1, jnp.nan).astype(v.dtype)
    return ImageRays(t0, jnp.asarray(grid.x, v.dtype) + _drift(t0, slowness[..., 0], grid))


def _drift(t0: Array, slowness: Array, grid: Grid) -> Array:
    """``x0 - x``, summed along the rays.

    Their directions come from central differences. The solver's own one-sided ones would halve the
    spreading wherever a ray is vertical.
    """
    (dz, dx), (row, column) = grid.spacing, jnp.indices(grid.shape, sparse=True)
    down, across = (jnp.concatenate([part[:1], (part[1:] + part[:-1]) / 2]) for part in derivatives(t0, grid))
    columns = across * dz / (jnp.maximum(down, 0.05 * slowness) * dx)  # crossed by a ray in one row
    from_outside = ((column == 0) & (columns > 0)) | ((column == grid.shape[1] - 1) & (columns < 0))
    flat = (abs(columns) > 1) & ~from_outside
    sideways = jnp.where(columns > 0, 2, 6) - 1 / jnp.where(flat, columns, 1)
    bearing = jnp.where(row == 0, SEED, jnp.where(flat, sideways, jnp.where(from_outside, 0, columns)))
    step = jnp.where(row == 0, 0, -dx * jnp.where(flat, jnp.sign(columns), columns))
    return carry(bearing[..., None], step[..., None])[..., 0] + 0 * t0
