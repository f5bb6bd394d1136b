"""What a method hands to the shared inversion."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from jax import Array

from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.model.medium import Model
from jaxtomo.report.page import Plot
from jaxtomo.workflows.config import METHOD_SECTIONS, Config
from jaxtomo.workflows.schedule import Schedule, Stage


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


class Method(ABC):
    """One kind of tomography, set up for one set of data.

    The constructor fills in what the config leaves open, and tells ``say`` what it chose.
    """

    #: The one of ``METHOD_SECTIONS`` that it reads.
    section: ClassVar[str | None] = None

    start: Model
    #: The pytree of arrays that ``residuals`` reads.
    data: Any
    #: What is inverted beside the model.
    unknowns: Any = ()
    schedule: Schedule
    #: For each of ``model.scales``, the expected size of its change in log velocity.
    gains: list[float]

    def __init__(self, config: Config, table: Table, say: Callable[[str], None]) -> None:
        self.config, self.table, self.say = config, table, say
        for section in METHOD_SECTIONS:
            if section != self.section and (keys := getattr(config, section).model_dump(exclude_none=True)):
                raise InputError(f"{section}.{next(iter(keys))}: has no meaning for the method {config.method}")

    @abstractmethod
    def residuals(self, velocity: Array, unknowns: Any, data: Any) -> tuple[Array, Any]:
        """Residuals in units of their error, zero where set aside; and the data for the next call. Traced."""

    def refresh(self, velocity: np.ndarray, unknowns: Any, data: Any, stage: Stage) -> tuple[Any, Any]:
        """The unknowns and data with which to begin a stage."""
        return unknowns, data

    @abstractmethod
    def conclude(self, model: Model, unknowns: Any, data: Any) -> Outcome:
        """Predictions, figures and findings of the final model."""

    @classmethod
    @abstractmethod
    def predict(cls, model: Model, table: Table, say: Callable[[str], None]) -> dict[str, np.ndarray]:
        """The columns that a model predicts for any picks."""

    @classmethod
    @abstractmethod
    def synthesize(cls, model: Model, config: Config) -> dict[str, np.ndarray]:
        """The columns of picks made in a model, as the config's ``synthetic`` keys describe them."""
