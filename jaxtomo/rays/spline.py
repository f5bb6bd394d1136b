"""Velocity as a cubic B-spline whose coefficients stand on a grid's nodes. Lengths are metres from its origin."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.model.bases import cubic_spline
from jaxtomo.model.grid import Grid
from jaxtomo.model.sampling import clamp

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
        self._corner = jnp.stack(first, axis=-1)

    def derivatives(self, coefficients: Array, orders: Any = JET) -> list[Array]:
        """Those of the spline of ``padded`` coefficients."""
        block = lax.gather(coefficients, self._corner, _GATHER, (4, 4), mode="promise_in_bounds")
        # Differences from one coefficient keep float32's digits for the higher derivatives.
        base, (rows, columns) = block[1, 1], self._weights
        across = {b: [_dot(columns[b], block[i] - base) for i in range(4)] for b in {b for _, b in orders}}
        return [_dot(rows[a], across[b]) + (base if a == b == 0 else 0) for a, b in orders]

    def jet_and_slopes(self, coefficients: Array) -> tuple[list[Array], list[Array], list[Array]]:
        """The jet, and its derivatives by the point's z and x."""
        orders = (*JET, (3, 0), (2, 1), (1, 2), (0, 3))
        found = dict(zip(orders, self.derivatives(coefficients, orders), strict=True))
        by_z, by_x = ([self._inside[k] * found[a + 1 - k, b + k] for a, b in JET] for k in (0, 1))
        return [found[order] for order in JET], by_z, by_x

    def spread(self, total: Array, cotangents: list[Array]) -> Array:
        """The transpose of ``derivatives`` for the jet, added to ``total``."""
        rows, columns = self._weights
        down = [
            [sum(rows[a][i] * c for (a, k), c in zip(JET, cotangents, strict=True) if k == b) for b in range(3)]
            for i in range(4)
        ]
        block = jnp.stack(
            [jnp.stack([_dot([w[j] for w in columns[:3]], down[i]) for j in range(4)], -1) for i in range(4)], 1
        )
        return lax.scatter_add(total, self._corner, block, _SCATTER, mode="promise_in_bounds")


_GATHER = lax.GatherDimensionNumbers((0, 1), (), (0, 1))
_SCATTER = lax.ScatterDimensionNumbers((1, 2), (), (0, 1))


def _dot(weights: Any, values: Any) -> Any:
    return sum(weight * values[k] for k, weight in enumerate(weights))


def _cubics(u: Array, step: float) -> list[list[Any]]:
    """The four cubics at a share u of a cell, and their first three derivatives per metre."""
    w = 1 - u
    values = [w**3 / 6, 2 / 3 - u * u * (1 - u / 2), 2 / 3 - w * w * (1 - w / 2), u**3 / 6]
    slopes = [-w * w / 2, u * (1.5 * u - 2), w * (2 - 1.5 * w), u * u / 2]
    orders: tuple[list[Any], ...] = values, slopes, [w, 3 * u - 2, 3 * w - 2, u], [-1.0, 3.0, -3.0, 1.0]
    return [[weight / step**order for weight in weights] for order, weights in enumerate(orders)]
