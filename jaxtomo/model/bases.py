"""Smooth fields from few coefficients: one matrix is applied along each axis."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxtomo.model.grid import Grid


class Basis(NamedTuple):
    """A separable basis, as its values on the nodes of each axis; None is the identity."""

    rows: Any
    columns: Any
    #: Along y, on a 3-D grid.
    sections: Any = None

    @classmethod
    def of(cls, matrices: Iterable[np.ndarray]) -> "Basis":
        """From a matrix ``[node, coefficient]`` for each axis, in the order of the grid's."""
        rows, *sections, columns = matrices
        return cls(rows, columns, *sections)

    @property
    def matrices(self) -> list[Any]:
        """Those of ``of``."""
        return [matrix for matrix in (self.rows, self.sections, self.columns) if matrix is not None]

    def shape(self, grid: Grid) -> tuple[int, ...]:
        """The shape of its coefficients."""
        return tuple(matrix.shape[1] for matrix in self.matrices) or grid.shape

    def expand(self, coefficients: Any) -> Any:
        """The field on the grid."""
        if self.rows is None:
            return coefficients
        field = (self.rows @ coefficients.reshape(len(coefficients), -1)).reshape(-1, *coefficients.shape[1:])
        return (field if self.sections is None else self.sections @ field) @ self.columns.T


def smoother(grid: Grid, widths: tuple[float, ...]) -> Basis:
    """Gaussians of standard deviation ``widths`` in metres. Unit white coefficients give a field of unit variance."""

    def along(count: int, width: float) -> np.ndarray:
        step = max(width, 1.0)
        centres = _centred(count, step, margin=1 if width > 1 else 0)
        values = np.exp(-0.5 * ((np.arange(count)[:, None] - centres) / max(width, 1e-3)) ** 2)
        values[values < 1e-8] = 0
        return values / np.linalg.norm(values, axis=1, keepdims=True)

    return Basis.of(along(n, w / d) for n, w, d in zip(grid.shape, grid.per_axis(widths), grid.spacing, strict=True))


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

    return Basis.of(along(*axis) for axis in zip(grid.shape, grid.spacing, grid.per_axis(knots), strict=True))


def cubic_spline(u: np.ndarray) -> np.ndarray:
    """The cubic B-spline at ``u`` knots from its centre."""
    return (np.maximum(2 - abs(u), 0) ** 3 - 4 * np.maximum(1 - abs(u), 0) ** 3) / 6


def _centred(count: int, step: float, margin: int) -> np.ndarray:
    """Positions ``step`` apart that cover an axis symmetrically, so that a mirrored line gives a mirrored model."""
    intervals = math.ceil((count - 1) / step - 1e-9) + 2 * margin
    return (count - 1) / 2 + step * (np.arange(intervals + 1) - intervals / 2)
