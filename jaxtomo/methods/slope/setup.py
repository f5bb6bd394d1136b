"""Slope tomography, from a table of picks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.config.choices import Choices, Say
from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.methods.base import Held, Method, Outcome
from jaxtomo.methods.compiled import remembered
from jaxtomo.methods.schedule import ByScale, Stage, robust_scatter
from jaxtomo.methods.setting import (
    choose_penalty,
    tidy,
)
from jaxtomo.methods.slope import figures
from jaxtomo.methods.slope.config import SlopeKeys
from jaxtomo.methods.slope.objective import STEPS, SlopePicks
from jaxtomo.methods.slope.scatterers import normal_matrix
from jaxtomo.methods.slope.survey import SlopeTable, slope_picks, starting_model
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model
from jaxtomo.report.text import positions, span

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


@dataclass(frozen=True, eq=False)
class Past(Method):
    """Iterates at first order, with the tables corrected at each stage by what second order adds."""

    #: Whether the scatterers are unknowns beside the model.
    moves: ClassVar[bool] = False

    read: SlopeTable
    picks: SlopePicks

    @classmethod
    def set_up(cls, table: Table, choices: Choices, start: Model | None = None) -> Self:
        table.name_unread(("sx", "sz", "rx", "rz", "t", "ps", "pr", "valid"), choices.say)
        read = SlopeTable.of(table, choices.say)
        start = start or starting_model(choices, read)
        time_error, slope_error = read.default_errors()
        time_error = choices.fill("data", error=time_error).error
        focusing = None if cls.moves else "weighted"
        keys = choices.fill("slope", error=slope_error, station_spacing=2 * start.grid.spacing[1], focusing=focusing)
        if cls.moves and keys.focusing is not None:
            raise InputError("slope.focusing: belongs to the method past; ast does not focus its scatterers")
        picks = read.on(start, time_error, keys.error, keys.station_spacing)
        choices.say(
            f"Picks: {len(picks.guess)}; errors {1e3 * time_error:g} ms and {keys.error:g} s/m, "
            "rescaled at each stage to the residuals. "
            f"The eikonal equation is solved from {len(picks.stations)} stations."
        )
        _choose_scales(choices, start.grid)
        choose_penalty(choices, "curvature", weight=1.0)
        choices.fill("optimizer", iterations=600 if cls.moves else 240, loss="cauchy", precondition=True)
        return cls(choices.config, table, start, ByScale.of(choices.config), read, picks)

    @property
    def exact(self) -> bool:
        return SlopeKeys.of(self.config).focusing == "exact"

    def first(self) -> Held:
        return Held(memory={"points": self.picks.guess})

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

    def _points(self, held: Held) -> np.ndarray:
        """The latest place of every pick's scatterer."""
        points = held.memory["points"].copy()
        if held.data is not None:
            points[held.data.rows] = self.scatterers(held.unknowns, held.data)
        return points

    def refresh(self, medium: Any, held: Held, stage: Stage) -> Held:
        points = self._points(held)
        rows = np.arange(len(points))
        if len(rows) > 2 * SAMPLE and not stage.last:
            rows = np.sort(np.random.default_rng(stage.number).choice(rows, SAMPLE, replace=False))
        events, guess = jax.tree.map(lambda column: column[rows], (self.picks.events, self.picks.guess))
        picks = self.picks._replace(events=events, guess=guess)
        first, second = (self._tables(picks, medium, order) for order in (1, 2))
        placed = _place(picks, second, points[rows], self.exact)
        if not placed.focused.any():
            raise InputError(
                f"{self.table.path}: no pick can be focused in the model; check the start and the slopes' signs"
            )
        points[rows] = placed.points
        scatter = robust_scatter(placed.residual[placed.focused])
        state = State(
            picks._replace(correction=second - first),
            rows,
            placed.points,
            placed.focused,
            placed.residual,
            _frame(placed.jacobian / scatter) if self.moves else 0.0,
            scatter,
            np.int32(STEPS if stage.iterations == 0 else WARM_STEPS),
        )
        return Held(np.zeros_like(placed.points) if self.moves else (), state, {"points": points})

    def conclude(self, model: Model, held: Held) -> Outcome:
        placed = _place(self.picks, self._tables(self.picks, model.medium, 2), self._points(held), self.exact)
        columns, good = _columns(self.read, self.picks, placed, model.grid), placed.focused
        misses = -(placed.residuals * self.picks.events.errors)[good]
        rms, outliers = (
            np.sqrt(np.mean(misses**2, axis=0)),
            int((abs(placed.residual[good]) > OUTLIER * held.data.scatter).sum()),
        )
        typical = np.median(abs(misses), axis=0)
        findings = [
            f"Median residuals: {1e3 * typical[0]:.2g} ms in time, {typical[1]:.2g} and {typical[2]:.2g} s/m in source "
            f"and receiver slope. {outliers} picks miss by more than {OUTLIER:g} times the scatter of the rest.",
            f"{(~good).sum()} of {len(good)} picks cannot be focused in the final model; they have used = 0.",
        ]
        summary = {"rms": float(rms[0]), "rms_ps": float(rms[1]), "rms_pr": float(rms[2])}
        normals = placed.jacobian[good, 0]
        plots = figures.plots(model, placed.points[good] + model.grid.origin, normals, misses)
        return Outcome(self.table.columns | columns, summary | {"unfocused": int((~good).sum())}, findings, plots)

    @classmethod
    def describe(cls, table: Table, config: Config, say: Say) -> None:
        read = SlopeTable.of(table, say)
        say(f"Usable: {len(read.values)} slope picks.")
        say(positions(read.sources, read.receivers))
        say(span("Two-way time", read.values[:, 0], " s"))
        say(span("Slopes", read.values[:, 1:], " s/m"))
        say(span("Apparent velocity", read.velocity, " m/s"))

    @classmethod
    def predict(cls, model: Model, table: Table, config: Config, say: Say) -> dict[str, np.ndarray]:
        read = SlopeTable.of(table, say)
        picks = read.on(model, *read.default_errors(), None)
        return _columns(
            read, picks, _place(picks, _TABLES[2](_bare(picks), model.medium), picks.guess, False), model.grid
        )

    @classmethod
    def synthesize(cls, model: Model, config: Config, say: Say) -> dict[str, np.ndarray]:
        assert config.synthetic is not None
        return slope_picks(model, config.synthetic)


class Ast(Past):
    """The scatterers are unknowns beside the model. Each stage begins with a localisation step."""

    moves = True

    def scatterers(self, unknowns: Any, data: State) -> Any:
        return data.points + (data.frame * unknowns[:, None, :]).sum(-1)

    def residuals(self, medium: Any, unknowns: Any, data: State) -> tuple[Array, State]:
        return data.active[:, None] * data.picks.ast(medium, self.scatterers(unknowns, data), 1) / data.scatter, data


def _choose_scales(choices: Choices, grid: Grid) -> None:
    (depth, _), (dz, dx) = grid.extent, grid.spacing
    scales = [[tidy(depth / 5), tidy(depth / 2)], [tidy(depth / 15), tidy(depth / 6)], [dz, 2 * dx]]
    if choices.config.model.basis == "splines":
        scales = [[tidy(depth / 2) / 2**k, tidy(depth) / 2**k] for k in range(5)]
    scales = choices.fill("model", scales=scales).scales
    choices.fill("model", gains=[tidy(0.1 * (z / scales[0][0]) ** 0.55) for z, _ in scales])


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
