"""What a method hands to the shared inversion."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np
from jax import Array

from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.model.anisotropy import TTI
from jaxtomo.model.medium import Model
from jaxtomo.report.page import Plot
from jaxtomo.workflows.config import METHOD_KEYS, VELOCITY_KEYS, Config, Section
from jaxtomo.workflows.schedule import Schedule, Stage
from jaxtomo.workflows.setting import asks_anisotropy, given_start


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

    #: Those of ``METHOD_KEYS`` and ``VELOCITY_KEYS`` that it reads.
    reads: ClassVar[tuple[str, ...]] = ("data.error",)
    #: Whether it takes a ``TTI`` model.
    anisotropic: ClassVar[bool] = True

    start: Model
    #: The pytree of arrays that ``residuals`` reads.
    data: Any
    #: What is inverted beside the model.
    unknowns: Any = ()
    schedule: Schedule
    #: Multiplies every change of the model.
    taper: Any = 1.0

    def __init__(self, config: Config, table: Table, say: Callable[[str], None]) -> None:
        self.config, self.table, self.say = config, table, say
        for key in sorted({*METHOD_KEYS, *VELOCITY_KEYS} - set(self.reads)):
            value = attrgetter(key)(config)
            given = list(value.model_dump(exclude_none=True)) if isinstance(value, Section) else None
            if given or (given is None and value is not None):
                raise InputError(
                    f"{key}{f'.{given[0]}' if given else ''}: has no meaning for the method {config.method}"
                )
        if not self.anisotropic:
            given_model = given_start(config)
            cause = "start.model" if given_model and isinstance(given_model.medium, TTI) else asks_anisotropy(config)
            if cause is not None:
                raise InputError(f"{cause}: is anisotropic, but the method {config.method} is isotropic")

    @abstractmethod
    def residuals(self, medium: Any, unknowns: Any, data: Any) -> tuple[Array, Any]:
        """Residuals in units of their error, zero where set aside; and the data for the next call. Traced."""

    def refresh(self, medium: Any, unknowns: Any, data: Any, stage: Stage) -> tuple[Any, Any]:
        """The unknowns and data with which to begin a stage."""
        return unknowns, data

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
    @abstractmethod
    def predict(cls, model: Model, table: Table, config: Config, say: Callable[[str], None]) -> dict[str, np.ndarray]:
        """The columns that a model predicts for any picks."""

    @classmethod
    @abstractmethod
    def synthesize(cls, model: Model, config: Config) -> dict[str, np.ndarray]:
        """The columns of picks made in a model, as the config's ``synthetic`` keys describe them."""
