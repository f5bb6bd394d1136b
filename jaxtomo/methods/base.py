"""What a method hands to the shared inversion."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from jax import Array

from jaxtomo.config.choices import Choices, Say
from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.methods.schedule import Schedule, Stage
from jaxtomo.methods.spaces import medium_space
from jaxtomo.model.medium import Model
from jaxtomo.optimize.media import MediumSpace
from jaxtomo.report.page import Plot


@dataclass
class Outcome:
    """What a final model says of the data."""

    #: The columns of ``predicted.csv``.
    columns: dict[str, np.ndarray]
    summary: dict[str, Any]
    #: Sentences for the terminal and the report.
    findings: list[str]
    plots: list[Plot]
    #: More arrays for ``model.npz``.
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    #: More files for the run folder, each with the function that writes it to a path.
    files: dict[str, Callable[[Path], None]] = field(default_factory=dict)
    #: Whether the model is so far from most of the data that it cannot be believed.
    far: bool = False


def hidden_rows(config: Config, rows: np.ndarray) -> np.ndarray:
    """Which of these rows ``trust.hidden`` hides."""
    return np.random.default_rng(config.trust.seed or 0).random(rows.max() + 1)[rows] < (config.trust.hidden or 0)


class Held(NamedTuple):
    """What a method carries from stage to stage, and so what a checkpoint stores of it. All are pytrees of arrays."""

    #: What is inverted beside the model.
    unknowns: Any = ()
    #: What ``residuals`` reads.
    data: Any = None
    #: By name, what only the next stage needs.
    memory: dict[str, Any] = {}


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """One kind of tomography, set up for one set of data. It never changes: what does is passed on as ``Held``."""

    #: Whether it takes a ``TTI`` model; traces in place of a table; and another method's model.
    anisotropic: ClassVar[bool] = True
    takes_traces: ClassVar[bool] = False
    joins: ClassVar[bool] = True
    #: Whether it works in 3-D too.
    volumes: ClassVar[bool] = False

    #: With all that the set-up chose.
    config: Config
    table: Any
    start: Model
    schedule: Schedule

    @classmethod
    @abstractmethod
    def set_up(cls, table: Any, choices: Choices, start: Model | None = None) -> Self:
        """Choose what the config leaves open. A method that joins another is handed that one's ``start``."""

    def space(self, choices: Choices) -> MediumSpace:
        """The media that the inversion may reach."""
        return medium_space(choices, self.start)

    def first(self) -> Held:
        """What it holds before any stage."""
        return Held()

    @abstractmethod
    def residuals(self, medium: Any, unknowns: Any, data: Any) -> tuple[Array, Any]:
        """Residuals in units of their error, zero where set aside; and the data for the next call. Traced."""

    def solver_apart(self) -> Any:
        """A solver to call outside the compiled objective, as ``runs.apart`` describes; None for most methods."""
        return None

    def reshape(self, space: Any, coefficients: Any, held: Held, stage: Stage) -> tuple[MediumSpace, Any, Held]:
        """The space in which to begin a stage, the coefficients in it, and what it holds there."""
        return space, coefficients, held

    def refresh(self, medium: Any, held: Held, stage: Stage) -> Held:
        """What it holds at the beginning of a stage."""
        return held

    def ended(self, space: Any, coefficients: Any, held: Held) -> Held:
        """What it holds for ``conclude``, if it is the first method and the inversion ended on these coefficients."""
        return held

    def rows(self, data: Any) -> np.ndarray | None:
        """The row of the table that each residual, by its first axis, belongs to; None if they are not rows."""
        return None

    def prior(self, unknowns: Any, data: Any) -> Any:
        """Residuals that hold the unknowns near their start. They count towards the cost, not the misfit. Traced."""
        return ()

    def unit(self, data: Any) -> Any:
        """What one unit of ``residuals`` is in stated errors, where a stage has rescaled them."""
        return 1.0

    def loosened(self, data: Any, factor: float) -> Any:
        """The data with errors so many times as large, in which the optimiser ``momentum`` measures its steps."""
        raise InputError(f"optimizer.name: momentum is for first breaks, and does not suit {self.config.method}")

    def hidden(self, rows: np.ndarray) -> np.ndarray:
        """Which of these rows of its data ``trust.hidden`` keeps out of the inversion, if it is the first method."""
        return hidden_rows(self.config, rows)

    def shown(self, model: Model) -> Model:
        """The part of a model that the user gets."""
        return model

    @abstractmethod
    def conclude(self, model: Model, held: Held) -> Outcome:
        """Predictions, figures and findings of the final model."""

    @classmethod
    def describe(cls, table: Table, config: Config, say: Say) -> None:
        """Say what a table holds, as this method would understand it."""
        raise InputError(f"{table.path}: cannot be described")

    @classmethod
    def standard(cls, table: Table, config: Config) -> Table:
        """The table as another program should get it: checked, and wholly in SI units."""
        return table

    @classmethod
    def predict(cls, model: Model, table: Table, config: Config, say: Say) -> dict[str, np.ndarray]:
        """The columns that a model predicts for any picks."""
        raise InputError(f"{table.path}: these picks belong to the model that migrated them; no other predicts them")

    @classmethod
    def synthesize(cls, model: Model, config: Config, say: Say) -> Any:
        """The columns of picks, or the ``Shots``, that the config's ``synthetic`` keys describe in a model."""
        raise InputError(f"synthetic: the method {config.method} makes no synthetic data")
