"""Slope picks placed in one model: their scatterers, and the columns that describe those."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxtomo.methods.compiled import remembered
from jaxtomo.methods.slope.objective import STEPS, SlopePicks
from jaxtomo.methods.slope.scatterers import normal_matrix
from jaxtomo.methods.slope.survey import SlopeTable
from jaxtomo.model.grid import Grid

# A scatterer's unknowns in AST are scaled to this curvature of the cost, near that of the model's.
POSITION_SCALE = 1.0


class Placed(NamedTuple):
    """Scatterers in one model."""

    points: Any
    focused: Any
    residual: Any
    residuals: Any
    jacobian: Any


def tables_of(picks: SlopePicks, medium: Any, order: int) -> np.ndarray:
    """Without the events, so that the tables are compiled once for any number of picks."""
    return np.asarray(_TABLES[order](picks._replace(events=None, guess=None), medium))  # type: ignore[arg-type]


_TABLES = {order: remembered(lambda picks, v, k=order: picks.tables(v, k), f"slope tables {order}") for order in (1, 2)}


def place(picks: SlopePicks, tables: Any, last: np.ndarray, exact: bool) -> Placed:
    """Seek each scatterer from where it was and afresh, and keep the better."""
    kept, fresh = (jax.device_get(_SEEK[exact](picks, tables, guess)) for guess in (last, picks.guess))
    costs = [np.where(found.focused, (found.residuals**2).sum(1), np.inf) for found in (kept, fresh)]
    better = costs[1] < 0.9 * costs[0]
    return Placed(*(np.where(better.reshape(-1, *[1] * (a.ndim - 1)), b, a) for a, b in zip(kept, fresh, strict=True)))


def _seeker(exact: bool) -> Callable[..., Placed]:
    def seek(picks: SlopePicks, tables: Array, guess: Array) -> Placed:
        found = picks.focus(tables, guess, STEPS, exact)
        return Placed(found.scatterers, found.focused, found.residuals, *picks.fit(tables, found.scatterers))

    return remembered(seek, f"seek scatterers {exact}", lambda *_: Placed(0, 0, 0, 0, 0))


_SEEK = {exact: _seeker(exact) for exact in (False, True)}


def dips_of(placed: Placed) -> np.ndarray:
    """In radians, positive where z grows with x. The gradient of two-way time is normal to the reflector."""
    normals = placed.jacobian[:, 0]
    return np.arctan2(-normals[:, 1], normals[:, 0])


def columns_of(read: SlopeTable, picks: SlopePicks, placed: Placed, grid: Grid) -> dict[str, np.ndarray]:
    """An unfocused pick keeps its nearest miss, and a row that was never usable gets NaN."""
    predicted, points = (
        picks.events.values + placed.residuals * picks.events.errors,
        placed.points + np.array(grid.origin),
    )
    names = "t_pred", "ps_pred", "pr_pred", "z_scatterer", "x_scatterer"
    found, columns = dict(zip(names, (*predicted.T, *points.T), strict=True)), {}
    if read.errors is not None:
        found["dip_scatterer"] = np.degrees(dips_of(placed))
    for name, values in found.items():
        columns[name] = np.full(len(read.usable), np.nan)
        columns[name][read.usable] = values
    used = read.usable.copy()
    used[read.usable] = placed.focused
    return columns | {"used": used}


def frame_of(jacobian: np.ndarray) -> np.ndarray:
    """The inverse Cholesky factor of ``JᵀJ``, in whose frame every scatterer is as well determined as any other."""
    zz, zx, xx = (
        np.asarray(entry, np.float64) + tiny
        for entry, tiny in zip(normal_matrix(jacobian), (1e-12, 0, 1e-12), strict=True)
    )
    across = 1 / np.sqrt(np.maximum(xx - zx * zx / zz, 1e-6 * xx))
    return POSITION_SCALE * np.stack([np.stack([zz**-0.5, -zx / zz * across], -1), np.stack([0 * zz, across], -1)], -2)
