"""Slope tomography, from a table of picks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.config.choices import Choices, Say
from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.io.reading import warn_unused
from jaxtomo.io.table import Table
from jaxtomo.methods.base import Held, Method, Outcome
from jaxtomo.methods.schedule import ByScale, Schedule, Stage, robust_scatter
from jaxtomo.methods.setting import (
    choose_penalty,
    tidy,
)
from jaxtomo.methods.shots import Shots
from jaxtomo.methods.slope import figures
from jaxtomo.methods.slope.config import PickingKeys, SlopeKeys
from jaxtomo.methods.slope.first_breaks import Breaks
from jaxtomo.methods.slope.objective import STEPS, SlopePicks
from jaxtomo.methods.slope.pattern import add_pattern, pattern_source
from jaxtomo.methods.slope.placing import Placed, columns_of, dips_of, frame_of, place, tables_of
from jaxtomo.methods.slope.schedule import UntilSettled
from jaxtomo.methods.slope.survey import ERRORS, SlopeTable, slope_picks, starting_model
from jaxtomo.methods.spaces import medium_space
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model
from jaxtomo.optimize.driver import on_host
from jaxtomo.optimize.losses import scatter
from jaxtomo.optimize.media import MediumSpace
from jaxtomo.report.text import duration, positions, span

# Newton steps per evaluation: the scatterers start from where the last one left them.
WARM_STEPS = 4
# All but the last stage use at most this many picks, drawn anew each time.
SAMPLE = 30_000
OUTLIER = 5.0
# Slow outliers point to multiples if they are so many times the fast ones, and this share of all picks.
LOPSIDED, MULTIPLES = 3.0, 0.01
# Picks are set aside as outliers only after this many stages, when the model is near enough to tell.
TRUSTED = 2
# The stage that begins by imaging the layers, and the change of log velocity for a unit coefficient of theirs.
PATTERN_STAGE, PATTERN_GAIN = 3, 0.1
# Picks that scatter by less than so many errors about a smooth model do not ask for thin layers.
WELL_FITTED = 1.0
# A picker's events lie side by side on the same reflectors and share their errors, so they count as only this many.
INDEPENDENT = 800
# The iterations of a full stage, and the share of the misfit that one must remove to earn another.
EFFORT, LEAST_GAIN = 56, 0.05
# A picker's events reach their noise sooner.
PICKED_EFFORT = 32
COLUMNS = ("sx", "sz", "rx", "rz", "t", "ps", "pr", "valid", "t_first", "file", "channel", "semblance", "edited")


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
    breaks: Breaks | None = None


@dataclass(frozen=True, eq=False)
class Past(Method):
    """Iterates at first order, with the tables corrected at each stage by what second order adds."""

    #: Whether the scatterers are unknowns beside the model.
    moves: ClassVar[bool] = False

    read: SlopeTable
    picks: SlopePicks
    breaks: Breaks | None
    #: From a model to the layering that is added to it, on its grid.
    layers: Callable[[Model], np.ndarray] | None

    @classmethod
    def set_up(cls, table: Table, choices: Choices, start: Model | None = None, shots: Shots | None = None) -> Self:
        """``shots`` are the traces that the table was picked on, if they are at hand."""
        table.name_unread((*COLUMNS, *ERRORS * table.has(*ERRORS)), choices.say)
        _warn_of_record_keys(choices.config, table, choices.say)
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
        weight = 1.0 if read.errors is None else tidy(max(len(picks.guess) / INDEPENDENT, 1) ** 0.5)
        choose_penalty(choices, "curvature", weight=weight)
        if read.errors is not None:
            choices.fill("slope", outlier=OUTLIER)
        breaks = None if cls.moves or keys.first_breaks is False else Breaks.of(picks, read.first_breaks, time_error)
        if breaks is not None:
            choices.say(f"Joined: {len(breaks.times)} first breaks from t_first, weighted by how well they fit.")
        effort = (EFFORT if read.errors is None else PICKED_EFFORT) * (3 if cls.moves else 1)
        schedule = _choose_schedule(choices, effort, len(picks.guess))
        return cls(choices.config, table, start, schedule, read, picks, breaks, pattern_source(choices, shots))

    @property
    def exact(self) -> bool:
        return SlopeKeys.of(self.config).focusing == "exact"

    def space(self, choices: Choices) -> MediumSpace:
        space = medium_space(choices, self.start)
        return space if self.layers is None else replace(space, space=space.space.with_pattern(PATTERN_GAIN))

    def reshape(self, space: Any, coefficients: Any, held: Held, stage: Stage) -> tuple[MediumSpace, Any, Held]:
        if self.layers is not None and stage.number == PATTERN_STAGE and scatter(held.data.last) > WELL_FITTED:
            model = self.start._replace(medium=on_host(_medium(space, coefficients)))
            space = replace(space, space=space.space._replace(pattern=self.layers(model)))
        return space, coefficients, held

    def ended(self, space: Any, coefficients: Any, held: Held) -> Held:
        if self.layers is None or not space.space.pattern.any():
            return held
        size = PATTERN_GAIN * float(space.split(coefficients).get("vp0", [np.zeros(1)])[-1].sum())
        return held._replace(memory=held.memory | {"pattern": (np.asarray(space.space.pattern), size)})

    def first(self) -> Held:
        return Held(memory={"points": self.picks.guess})

    def rows(self, data: State) -> np.ndarray:
        picks = data.rows if data.breaks is None else np.r_[data.rows, data.breaks.picks]
        return np.flatnonzero(self.read.usable)[picks]

    def _tables(self, picks: SlopePicks, medium: Any, order: int) -> np.ndarray:
        return tables_of(picks, medium, min(order, self.config.grid.order or 2))

    def residuals(self, medium: Any, unknowns: Any, data: State) -> tuple[Array, State]:
        tables = data.picks.tables(medium, 1)
        found = data.picks.focus(tables, data.points, data.steps, self.exact)
        residuals = jnp.where(found.focused, found.residuals, data.last + found.residuals)
        points = jnp.where(found.focused[:, None], found.scatterers, data.points)
        scaled = data.active * residuals / data.scatter
        if data.breaks is not None:
            scaled = jnp.r_[scaled, data.breaks.misses(tables, data.picks.terrain.grid) / data.breaks.error]
        return scaled, data._replace(points=points, last=residuals)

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
        placed = place(picks, second, points[rows], self.exact)
        if not placed.focused.any():
            raise InputError(
                f"{self.table.path}: no pick can be focused in the model; check the start and the slopes' signs"
            )
        points[rows] = placed.points
        unit = robust_scatter(placed.residual[placed.focused])
        state = State(
            picks._replace(correction=second - first),
            rows,
            placed.points,
            self._explained(placed, unit) if stage.number > TRUSTED else placed.focused,
            placed.residual,
            frame_of(placed.jacobian / unit) if self.moves else 0.0,
            unit,
            np.int32(STEPS if stage.iterations == 0 else WARM_STEPS),
            self._rescaled_breaks(second),
        )
        return Held(np.zeros_like(placed.points) if self.moves else (), state, {"points": points})

    def _explained(self, placed: Placed, unit: np.ndarray) -> np.ndarray:
        """The picks that are focused, and that a primary reflection explains to within ``slope.outlier``."""
        return placed.focused & (abs(placed.residual) <= (SlopeKeys.of(self.config).outlier or np.inf) * unit)

    def _rescaled_breaks(self, tables: np.ndarray) -> Breaks | None:
        """With the scatter of their residuals as their error, unless that is below the stated one."""
        if self.breaks is None:
            return None
        misses = np.asarray(_misses(self.breaks, tables, self.picks.terrain.grid))
        return self.breaks._replace(error=np.maximum(scatter(misses), self.breaks.error))

    def conclude(self, model: Model, held: Held) -> Outcome:
        tables = self._tables(self.picks, model.medium, 2)
        placed = place(self.picks, tables, self._points(held), self.exact)
        good = self._explained(placed, held.data.scatter)
        misses = -(placed.residuals * self.picks.events.errors)[good]
        rms, typical = np.sqrt(np.mean(misses**2, axis=0)), np.median(abs(misses), axis=0)
        limit, unfocused = SlopeKeys.of(self.config).outlier, int((~placed.focused).sum())
        outliers = int((abs(placed.residual[placed.focused]) > (limit or OUTLIER) * held.data.scatter).sum())
        findings = [
            f"Median residuals: {1e3 * typical[0]:.2g} ms in time, {typical[1]:.2g} and {typical[2]:.2g} s/m in source "
            f"and receiver slope. {outliers} picks miss by more than {limit or OUTLIER:g} times the scatter of the rest"
            + ("." if limit is None else "; no primary explains them, so they are set aside and have used = 0."),
            f"{unfocused} of {len(good)} picks cannot be focused in the final model; they have used = 0.",
        ]
        summary = {"rms": float(rms[0]), "rms_ps": float(rms[1]), "rms_pr": float(rms[2]), "unfocused": unfocused}
        if self.breaks is not None:
            summary["first_breaks"] = scatter(np.asarray(_misses(self.breaks, tables, self.picks.terrain.grid)))
            findings.append(f"The first breaks scatter by {duration(summary['first_breaks'])} about the model's times.")
        findings += _multiples_warning(self.picks, placed, held.data.scatter)
        columns = columns_of(self.read, self.picks, placed._replace(focused=good), model.grid)
        plots = figures.plots(model, placed.points[good] + model.grid.origin, dips_of(placed)[good], misses)
        outcome = Outcome(self.table.columns | columns, summary | {"outliers": outliers}, findings, plots)
        if "pattern" in held.memory:
            add_pattern(outcome, model.grid, *held.memory["pattern"])
        return outcome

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
        return columns_of(read, picks, place(picks, tables_of(picks, model.medium, 2), picks.guess, False), model.grid)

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


def _choose_schedule(choices: Choices, effort: int, picks: int) -> Schedule:
    """A number of iterations that is given is shared out among the stages. Else they go on until the fit settles."""
    if choices.config.optimizer.iterations is None:
        choices.fill("slope", least_gain=LEAST_GAIN)
    choices.fill("optimizer", iterations=20 * effort, loss="cauchy", precondition=True)
    plan, gain = ByScale.of(choices.config), SlopeKeys.of(choices.config).least_gain
    return plan if gain is None else UntilSettled.of(plan, gain, effort, picks > 2 * SAMPLE)


def _multiples_warning(picks: SlopePicks, placed: Placed, unit: np.ndarray) -> list[str]:
    """Wrong picks miss on either side. Multiples have spent their time in shallower rock, so they are all too slow."""
    events, far = picks.events, placed.focused & (abs(placed.residual) > OUTLIER * unit)
    _, source, receiver = (placed.residuals * events.errors).T
    slow = (source - receiver) * (events.receivers.x - events.sources.x) > 0
    slower, faster = int((far & slow).sum()), int((far & ~slow).sum())
    if slower < max(LOPSIDED * faster, MULTIPLES * len(far), 20):
        return []
    return [
        f"Warning: {slower} picks are far slower than the model and only {faster} far faster, as surface multiples "
        "are. Those that miss by less may have made the model too slow; remove the multiples and pick again."
    ]


def _warn_of_record_keys(config: Config, table: Table, say: Say) -> None:
    """A table of the picker's own may come with the keys that made it."""
    if not table.has("channel"):
        sections = {"picking": PickingKeys.of(config), "migration": config.migration}
        given = [f"{name}.{key}" for name, keys in sections.items() for key in keys.model_dump(exclude_none=True)]
        warn_unused(given, f"{table.path.name} holds picks, and not records", say)


def _choose_scales(choices: Choices, grid: Grid) -> None:
    (depth, _), (dz, dx) = grid.extent, grid.spacing
    scales = [[tidy(depth / 5), tidy(depth / 2)], [tidy(depth / 15), tidy(depth / 6)], [dz, 2 * dx]]
    if choices.config.model.basis == "splines":
        scales = [[tidy(depth / 2) / 2**k, tidy(depth) / 2**k] for k in range(5)]
    scales = choices.fill("model", scales=scales).scales
    choices.fill("model", gains=[tidy(0.1 * (z / scales[0][0]) ** 0.55) for z, _ in scales])


_medium = jax.jit(lambda space, terms: space.medium(terms))
_misses = jax.jit(Breaks.misses, static_argnums=2)
