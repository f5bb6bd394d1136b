"""Regularisation, as residuals to be weighted and added to those of the data."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxtomo.errors import InputError
from jaxtomo.model.grid import Grid


def tikhonov(field: Array, grid: Grid, order: int = 1, lengths: Sequence[float] | None = None) -> Array:
    """Residuals whose sum of squares is the mean of ``Σ (L ∂)^order field``, squared, over the axes.

    Order 0 damps, 1 flattens and 2 smooths. ``lengths`` L are in metres, one per axis, and by default
    the grid's depth; a longer one smooths more along its axis. The sum does not depend on the spacing.

    >>> grid = Grid((3, 4), 10.0)
    >>> float(abs(tikhonov(jnp.asarray(grid.nodes()[..., 0]), grid, order=2)).max())
    0.0
    """
    if order not in (0, 1, 2):
        raise InputError(f"order must be 0, 1 or 2, got {order!r}")
    if order == 0:
        return field.ravel() / field.size**0.5
    lengths = [grid.extent[0]] * grid.ndim if lengths is None else grid.per_axis(lengths)
    parts = [jnp.diff(field, order, axis) * (lengths[axis] / d) ** order for axis, d in enumerate(grid.spacing)]
    return jnp.concatenate([part.ravel() for part in parts]) / field.size**0.5


def shaping(coefficients: Sequence[Array]) -> Array:
    """The coefficients of a ``ModelSpace`` as residuals.

    With the model ``H p``, damping p is shaping regularisation by the smoother ``H Hᵀ`` (Fomel, 2007).
    """
    return jnp.concatenate([term.ravel() for term in coefficients])


def laplacian(field: Array, grid: Grid, lengths: Sequence[float]) -> Array:
    """Like ``tikhonov`` of order 2, but the second derivatives are summed before they are squared."""
    total = jnp.zeros(())
    for axis, (length, step) in enumerate(zip(grid.per_axis(lengths), grid.spacing, strict=True)):
        inner = tuple(slice(None) if other == axis else slice(1, -1) for other in range(grid.ndim))
        total += jnp.diff(field, 2, axis)[inner] * (length / step) ** 2
    return total.ravel() / field.size**0.5
