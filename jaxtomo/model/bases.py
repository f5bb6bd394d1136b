"""Smooth fields from few coefficients: ``rows @ coefficients @ columns.T``."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxtomo.model.grid import Grid


class Basis(NamedTuple):
    """A separable basis, as its values on the nodes of each axis; None is the identity."""

    rows: Any
    columns: Any

    def shape(self, grid: Grid) -> tuple[int, ...]:
        """The shape of its coefficients."""
        return grid.shape if self.rows is None else (self.rows.shape[1], self.columns.shape[1])

    def expand(self, coefficients: Any) -> Any:
        """The field ``[z, x]``."""
        return coefficients if self.rows is None else self.rows @ coefficients @ self.columns.T


def smoother(grid: Grid, widths: tuple[float, ...]) -> Basis:
    """Gaussians of standard deviation ``widths`` in metres. Unit white coefficients give a field of unit variance."""

    def along(count: int, width: float) -> np.ndarray:
        step = max(width, 1.0)
        centres = _centred(count, step, margin=1 if width > 1 else 0)
        values = np.exp(-0.5 * ((np.arange(count)[:, None] - centres) / max(width, 1e-3)) ** 2)
        values[values < 1e-8] = 0
        return values / np.linalg.norm(values, axis=1, keepdims=True)

    return Basis(*(along(n, w / d) for n, w, d in zip(grid.shape, widths, grid.spacing, strict=True)))


def splines(grid: Grid, knots: tuple[float, ...], smoothing: float = 0.0) -> Basis:
    """Cubic B-splines ``knots`` metres apart. Halving the distance gives a space that holds this one.

    Gaussian ``smoothing`` in metres is applied to the basis, which smooths every gradient too.
    """

    def along(count: int, spacing: float, distance: float) -> np.ndarray:
        position = np.arange(count) * spacing
        values = cubic_spline(position[:, None] / distance - np.arange(-1, math.ceil(position[-1] / distance) + 2))
        if smoothing > 0:
            kernel = np.exp(-0.5 * ((position[:, None] - position) / smoothing) ** 2)
            values = kernel / kernel.sum(1, keepdims=True) @ values
        return values

    return Basis(*(along(*axis) for axis in zip(grid.shape, grid.spacing, knots, strict=True)))


def cubic_spline(u: np.ndarray) -> np.ndarray:
    """The cubic B-spline at ``u`` knots from its centre."""
    return (np.maximum(2 - abs(u), 0) ** 3 - 4 * np.maximum(1 - abs(u), 0) ** 3) / 6


def _centred(count: int, step: float, margin: int) -> np.ndarray:
    """Positions ``step`` apart that cover an axis symmetrically, so that a mirrored line gives a mirrored model."""
    intervals = math.ceil((count - 1) / step - 1e-9) + 2 * margin
    return (count - 1) / 2 + step * (np.arange(intervals + 1) - intervals / 2)
