"""Velocity as a cubic B-spline whose coefficients stand on a grid's nodes. Lengths are metres from its origin."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.eikonal.facets import dot
from jaxtomo.eikonal.storing import stored
from jaxtomo.model.bases import cubic_spline
from jaxtomo.model.grid import Grid
from jaxtomo.model.sampling import clamp, take

#: The orders in z and x of the derivatives in a jet: v, its gradient and its Hessian.
JET = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))
# The spline goes on for this many cells beyond the grid, and is level further out.
BEYOND = 0.5


def padded(coefficients: Any) -> Any:
    """With one more node on every side, in a straight line, so that a linear velocity is exact up to the edges."""
    return coefficients.__array_namespace__().pad(coefficients, 1, "reflect", reflect_type="odd")


def refined(coefficients: np.ndarray, grid: Grid, parts: int) -> tuple[np.ndarray, Grid]:
    """The spline's values on a grid that is ``parts`` times as fine."""
    rows, columns = (
        cubic_spline(np.arange((n - 1) * parts + 1)[:, None] / parts - np.arange(-1, n + 1)) for n in grid.shape
    )
    values = rows @ padded(np.asarray(coefficients, np.float64)) @ columns.T
    return values, Grid(values.shape, np.divide(grid.spacing, parts), grid.origin)


class Patch:
    """The 4 x 4 coefficients around each of some points, and the weights of their derivatives."""

    def __init__(self, grid: Grid, z: Array, x: Array) -> None:
        self._weights, self._inside, first = [], [], []
        for position, count, step in zip((z, x), grid.shape, grid.spacing, strict=True):
            index = clamp(position / step, -BEYOND, count - 1 + BEYOND)
            cell = jnp.clip(jnp.nan_to_num(jnp.floor(index)), 0, count - 2)
            self._weights.append(_cubics(index - cell, step))
            self._inside.append(index == position / step)
            first.append(cell.astype(jnp.int32))
        self._corner, width = jnp.stack(first, axis=-1), grid.shape[1] + 2
        self._places = stored(stored(first[0] * width + first[1]) + np.add.outer(width * _FOUR, _FOUR)[..., None])

    def derivatives(self, coefficients: Array, orders: Any = JET) -> list[Array]:
        """Those of the spline of ``padded`` coefficients."""
        block = stored(take(coefficients, self._places))
        # Differences from one coefficient keep float32's digits for the higher derivatives.
        base, (rows, columns) = block[1, 1], (each[: 1 + max(map(max, orders))] for each in self._weights)
        table = _product(rows, _product(block - base, columns.swapaxes(0, 1)))
        return [table[a, b] + base if a == b == 0 else table[a, b] for a, b in orders]

    def jet_and_slopes(self, coefficients: Array) -> tuple[list[Array], list[Array], list[Array]]:
        """The jet, and its derivatives by the point's z and x."""
        orders = (*JET, (3, 0), (2, 1), (1, 2), (0, 3))
        found = dict(zip(orders, self.derivatives(coefficients, orders), strict=True))
        by_z, by_x = ([self._inside[k] * found[a + 1 - k, b + k] for a, b in JET] for k in (0, 1))
        return [found[order] for order in JET], by_z, by_x

    def spread(self, total: Array, cotangents: list[Array]) -> Array:
        """The transpose of ``derivatives`` for the jet, added to ``total``."""
        (rows, columns), by_order = self._weights, dict(zip(JET, cotangents, strict=True))
        down = stored([dot(list(rows[: 3 - b]), [by_order[a, b] for a in range(3 - b)]) for b in range(3)])
        block = stored(dot([part[:, None] for part in down], list(columns[:3])))
        return lax.scatter_add(total, self._corner, block, _SCATTER, mode="promise_in_bounds")


_FOUR = np.arange(4, dtype=np.int32)
_SCATTER = lax.ScatterDimensionNumbers((0, 1), (), (0, 1))
#: ``[power, cubic]``: the four cubics of a cell, as polynomials in the share of it.
_CUBICS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def _product(left: Array, right: Array) -> Array:
    """Of small matrices ``[row, column, ray]``. XLA's own product would not run along the rays."""
    return stored(dot([left[:, k, None] for k in range(len(right))], list(right)))


def _cubics(u: Array, step: float) -> Array:
    """``[order, cubic, ray]``: the four cubics at a share u of a cell, and their first three derivatives per metre."""
    powers = np.zeros((4, 4, 4, 1), u.dtype)
    for order in range(4):
        powers[: 4 - order, order, :, 0] = np.polynomial.polynomial.polyder(_CUBICS, order) / step**order
    u = stored(u)
    return stored(((powers[3] * u + powers[2]) * u + powers[1]) * u + powers[0])
