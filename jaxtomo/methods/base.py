"""What a method hands to the shared inversion."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from jax import Array

from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.methods.schedule import Schedule, Stage
from jaxtomo.methods.spaces import medium_space
from jaxtomo.model.medium import Model
from jaxtomo.optimize.media import MediumSpace
from jaxtomo.report.page import Plot

Say = Callable[[str], None]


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


class Method(ABC):
    """One kind of tomography, set up for one set of data.

    The constructor fills in what the config leaves open, and tells ``say`` what it chose. A method that
    joins another is handed that one's ``start``.
    """

    #: Those of ``METHOD_KEYS`` and ``VELOCITY_KEYS`` that it reads.
    reads: ClassVar[tuple[str, ...]] = ("data.error", "grid.order")
    #: Whether it takes a ``TTI`` model; traces in place of a table; and another method's model.
    anisotropic: ClassVar[bool] = True
    takes_traces: ClassVar[bool] = False
    joins: ClassVar[bool] = True
    #: The attributes, pytrees of arrays, that pass from stage to stage and so belong in a checkpoint.
    remembers: ClassVar[tuple[str, ...]] = ()

    start: Model
    #: The pytree of arrays that ``residuals`` reads.
    data: Any = None
    #: What is inverted beside the model.
    unknowns: Any = ()
    schedule: Schedule

    def __init__(self, config: Config, table: Any, say: Say, start: Model | None = None) -> None:
        self.config, self.table, self.say = config, table, say

    @abstractmethod
    def residuals(self, medium: Any, unknowns: Any, data: Any) -> tuple[Array, Any]:
        """Residuals in units of their error, zero where set aside; and the data for the next call. Traced."""

    def space(self) -> MediumSpace:
        """The media that the inversion may reach."""
        return medium_space(self.config, self.start, self.say)

    def reshape(self, space: Any, coefficients: Any, stage: Stage) -> MediumSpace:
        """The space in which to begin a stage."""
        return space

    def refresh(self, medium: Any, unknowns: Any, data: Any, stage: Stage) -> tuple[Any, Any]:
        """The unknowns and data with which to begin a stage."""
        return unknowns, data

    def rows(self, data: Any) -> np.ndarray | None:
        """The row of the table that each residual, by its first axis, belongs to; None if they are not rows."""
        return None

    def prior(self, unknowns: Any, data: Any) -> Any:
        """Residuals that hold the unknowns near their start. They count towards the cost, not the misfit. Traced."""
        return ()

    def unit(self, data: Any) -> Any:
        """What one unit of ``residuals`` is in stated errors, where a stage has rescaled them."""
        return 1.0

    def shown(self, model: Model) -> Model:
        """The part of a model that the user gets."""
        return model

    @abstractmethod
    def conclude(self, model: Model, unknowns: Any, data: Any) -> Outcome:
        """Predictions, figures and findings of the final model."""

    @classmethod
    def predict(cls, model: Model, table: Table, config: Config, say: Say) -> dict[str, np.ndarray]:
        """The columns that a model predicts for any picks."""
        raise InputError(f"{table.path}: these picks belong to the model that migrated them; no other predicts them")

    @classmethod
    def synthesize(cls, model: Model, config: Config) -> Any:
        """The columns of picks, or the ``Shots``, that the config's ``synthetic`` keys describe in a model."""
        raise InputError(f"synthetic: the method {config.method} makes no synthetic data")
