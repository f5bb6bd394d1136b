"""Slope tomography, from a table of picks."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.config.keys import Config, choose
from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.methods.base import Method, Outcome, Say
from jaxtomo.methods.compiled import remembered
from jaxtomo.methods.schedule import ByScale, Stage, robust_scatter
from jaxtomo.methods.setting import tidy
from jaxtomo.methods.slope.objective import STEPS, SlopePicks
from jaxtomo.methods.slope.scatterers import normal_matrix
from jaxtomo.methods.slope.survey import SlopeTable, starting_model
from jaxtomo.methods.synthetic import slope_picks
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model
from jaxtomo.report import scatterers as figures

# Newton steps per evaluation: the scatterers start from where the last one left them.
WARM_STEPS = 4
# All but the last stage use at most this many picks, drawn anew each time.
SAMPLE = 30_000
# A scatterer's unknowns in AST are scaled to this curvature of the cost, near that of the model's.
POSITION_SCALE = 1.0
OUTLIER = 5.0


class State(NamedTuple):
    """The picks of a stage, and what is kept of their scatterers."""

    picks: SlopePicks
    rows: Any
    points: Any
    active: Any
    #: Each pick's latest residual. It stands in while the pick is out of focus, so that losing picks gains nothing.
    last: Any
    #: For AST: from a scatterer's unknowns to its move, ``[n, 2, 2]``.
    frame: Any
    scatter: Any
    steps: Any


class Placed(NamedTuple):
    """Scatterers in one model."""

    points: Any
    focused: Any
    residual: Any
    residuals: Any
    jacobian: Any


class Past(Method):
    """Iterates at first order, with the tables corrected at each stage by what second order adds."""

    reads = ("slope", "data.error", "grid.order")
    remembers = ("points",)
    joint: ClassVar[bool] = False

    def __init__(self, config: Config, table: Table, say: Say, start: Model | None = None) -> None:
        super().__init__(config, table, say)
        table.name_unread(("sx", "sz", "rx", "rz", "t", "ps", "pr", "valid"), say)
        self.read = SlopeTable.of(table, say)
        self.start = start or starting_model(config, self.read, say)
        (depth, _), (dz, dx) = self.start.grid.extent, self.start.grid.spacing
        errors = self.read.default_errors()
        choose(config.data, error=errors[0])
        choose(config.slope, error=errors[1], station_spacing=2 * dx, focusing=None if self.joint else "weighted")
        if self.joint and config.slope.focusing is not None:
            raise InputError("slope.focusing: belongs to the method past; ast does not focus its scatterers")
        self.exact = config.slope.focusing == "exact"
        self.picks = self.read.on(self.start, config.data.error, config.slope.error, config.slope.station_spacing)
        self.points = self.picks.guess.copy()
        say(
            f"Picks: {len(self.points)}; errors {1e3 * (config.data.error or 0):g} ms and {config.slope.error:g} s/m, "
            "rescaled at each stage to the residuals. "
            f"The eikonal equation is solved from {len(self.picks.stations)} stations."
        )
        if config.model.basis == "splines":
            choose(config.model, scales=[[tidy(depth / 2) / 2**k, tidy(depth) / 2**k] for k in range(5)])
        choose(
            config.model, scales=[[tidy(depth / 5), tidy(depth / 2)], [tidy(depth / 15), tidy(depth / 6)], [dz, 2 * dx]]
        )
        choose(config.regularization, kind="shaping" if config.model.basis == "smoothers" else "curvature", weight=1.0)
        choose(config.optimizer, iterations=600 if self.joint else 240, loss="cauchy", precondition=True)
        scales = config.model.scales or []
        choose(config.model, gains=[tidy(0.1 * (z / scales[0][0]) ** 0.55) for z, _ in scales])
        self.schedule = ByScale.of(config)

    def rows(self, data: State) -> np.ndarray:
        return np.flatnonzero(self.read.usable)[data.rows]

    def _tables(self, picks: SlopePicks, medium: Any, order: int) -> np.ndarray:
        return np.asarray(_TABLES[min(order, self.config.grid.order or 2)](_bare(picks), medium))

    def residuals(self, medium: Any, unknowns: Any, data: State) -> tuple[Array, State]:
        found = data.picks.focus(data.picks.tables(medium, 1), data.points, data.steps, self.exact)
        residuals = jnp.where(found.focused, found.residuals, data.last + found.residuals)
        points = jnp.where(found.focused[:, None], found.scatterers, data.points)
        return data.active * residuals / data.scatter, data._replace(points=points, last=residuals)

    def unit(self, data: State) -> Any:
        return data.scatter

    def scatterers(self, unknowns: Any, data: State) -> Any:
        """Where a stage has left its scatterers."""
        return data.points

    def refresh(self, medium: Any, unknowns: Any, data: State | None, stage: Stage) -> tuple[Any, State]:
        if data is not None:
            self.points[data.rows] = self.scatterers(unknowns, data)
        rows = np.arange(len(self.points))
        if len(rows) > 2 * SAMPLE and not stage.last:
            rows = np.sort(np.random.default_rng(stage.number).choice(rows, SAMPLE, replace=False))
        events, guess = jax.tree.map(lambda column: column[rows], (self.picks.events, self.picks.guess))
        picks = self.picks._replace(events=events, guess=guess)
        first, second = (self._tables(picks, medium, order) for order in (1, 2))
        placed = _place(picks, second, self.points[rows], self.exact)
        if not placed.focused.any():
            raise InputError(
                f"{self.table.path}: no pick can be focused in the model; check the start and the slopes' signs"
            )
        self.points[rows] = placed.points
        scatter = robust_scatter(placed.residual[placed.focused])
        state = State(
            picks._replace(correction=second - first),
            rows,
            placed.points,
            placed.focused,
            placed.residual,
            _frame(placed.jacobian / scatter) if self.joint else 0.0,
            scatter,
            np.int32(STEPS if stage.iterations == 0 else WARM_STEPS),
        )
        return np.zeros_like(placed.points) if self.joint else (), state

    def conclude(self, model: Model, unknowns: Any, data: State) -> Outcome:
        self.points[data.rows] = self.scatterers(unknowns, data)
        placed = _place(self.picks, self._tables(self.picks, model.medium, 2), self.points, self.exact)
        columns, good = _columns(self.read, self.picks, placed, model.grid), placed.focused
        misses = -(placed.residuals * self.picks.events.errors)[good]
        rms, outliers = (
            np.sqrt(np.mean(misses**2, axis=0)),
            int((abs(placed.residual[good]) > OUTLIER * data.scatter).sum()),
        )
        typical = np.median(abs(misses), axis=0)
        findings = [
            f"Median residuals: {1e3 * typical[0]:.2g} ms in time, {typical[1]:.2g} and {typical[2]:.2g} s/m in source "
            f"and receiver slope. {outliers} picks miss by more than {OUTLIER:g} times the scatter of the rest.",
            f"{(~good).sum()} of {len(good)} picks cannot be focused in the final model; they have used = 0.",
        ]
        summary = {"rms": float(rms[0]), "rms_ps": float(rms[1]), "rms_pr": float(rms[2])}
        normals = placed.jacobian[good, 0]
        plots = [
            *figures.model_plots(
                model, placed.points[good] + model.grid.origin, np.arctan2(-normals[:, 1], normals[:, 0])
            ),
            figures.residuals(misses),
        ]
        return Outcome(self.table.columns | columns, summary | {"unfocused": int((~good).sum())}, findings, plots)

    @classmethod
    def predict(cls, model: Model, table: Table, config: Config, say: Callable[[str], None]) -> dict[str, np.ndarray]:
        read = SlopeTable.of(table, say)
        picks = read.on(model, *read.default_errors(), None)
        return _columns(
            read, picks, _place(picks, _TABLES[2](_bare(picks), model.medium), picks.guess, False), model.grid
        )

    @classmethod
    def synthesize(cls, model: Model, config: Config) -> dict[str, np.ndarray]:
        assert config.synthetic is not None
        return slope_picks(model, config.synthetic)


class Ast(Past):
    """The scatterers are unknowns beside the model. Each stage begins with a localisation step."""

    joint = True

    def scatterers(self, unknowns: Any, data: State) -> Any:
        return data.points + (data.frame * unknowns[:, None, :]).sum(-1)

    def residuals(self, medium: Any, unknowns: Any, data: State) -> tuple[Array, State]:
        return data.active[:, None] * data.picks.ast(medium, self.scatterers(unknowns, data), 1) / data.scatter, data


def _frame(jacobian: np.ndarray) -> np.ndarray:
    """The inverse Cholesky factor of ``JᵀJ``, in whose frame every scatterer is as well determined as any other."""
    zz, zx, xx = (
        np.asarray(entry, np.float64) + tiny
        for entry, tiny in zip(normal_matrix(jacobian), (1e-12, 0, 1e-12), strict=True)
    )
    across = 1 / np.sqrt(np.maximum(xx - zx * zx / zz, 1e-6 * xx))
    return POSITION_SCALE * np.stack([np.stack([zz**-0.5, -zx / zz * across], -1), np.stack([0 * zz, across], -1)], -2)


def _bare(picks: SlopePicks) -> SlopePicks:
    """Without the events, so that the tables are compiled once for any number of picks."""
    return picks._replace(events=None, guess=None)  # type: ignore[arg-type]


_TABLES = {order: remembered(lambda picks, v, k=order: picks.tables(v, k), f"slope tables {order}") for order in (1, 2)}


def _place(picks: SlopePicks, tables: Any, last: np.ndarray, exact: bool) -> Placed:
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


def _columns(read: SlopeTable, picks: SlopePicks, placed: Placed, grid: Grid) -> dict[str, np.ndarray]:
    """An unfocused pick keeps its nearest miss, and a row that was never usable gets NaN."""
    predicted, points = (
        picks.events.values + placed.residuals * picks.events.errors,
        placed.points + np.array(grid.origin),
    )
    columns = {}
    for name, values in zip(
        ("t_pred", "ps_pred", "pr_pred", "z_scatterer", "x_scatterer"), (*predicted.T, *points.T), strict=True
    ):
        columns[name] = np.full(len(read.usable), np.nan)
        columns[name][read.usable] = values
    used = read.usable.copy()
    used[read.usable] = placed.focused
    return columns | {"used": used}
