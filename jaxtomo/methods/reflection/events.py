"""The events of reflection tomography, and those of a user's table."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxtomo.config.choices import Choices
from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.methods.first_break.objective import slots
from jaxtomo.methods.layering import horizons_of
from jaxtomo.methods.reflection.config import ReflectionKeys
from jaxtomo.methods.reflection.objective import Moveout
from jaxtomo.methods.setting import tidy
from jaxtomo.model.anisotropy import TTI
from jaxtomo.model.medium import Model
from jaxtomo.optimize.driver import on_host


class Found(NamedTuple):
    """Horizons ``[reflector, x]`` on the model's columns, depths ``[event, offset]``, and a count of events."""

    horizons: np.ndarray
    depths: np.ndarray
    incoherent: Any


class Measured(NamedTuple):
    """What was picked in one model, the objective's pytree for it, and the gathers if there are traces."""

    found: Found
    picks: Moveout
    gathers: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Events:
    """An event is one reflector in one gather."""

    config: Config
    #: Of each event.
    x: np.ndarray
    reflector: np.ndarray
    offsets: np.ndarray
    #: Where each horizon is known, ``[reflector, x]``; elsewhere it goes straight on.
    seen: np.ndarray

    def demigrated(self, model: Model, found: Found, line: np.ndarray | None = None) -> Moveout:
        """The objective's pytree, for picks that were made in this model."""
        grid, config = model.grid, self.config
        slopes = np.gradient(found.horizons, grid.x, axis=1)
        dips = np.arctan([np.interp(x, grid.x, slopes[k]) for x, k in zip(self.x, self.reflector, strict=True)])
        options = {"line": line, "station_spacing": config.migration.station_spacing, "surface": model.surface}
        given = plain(model).medium, grid, self.x, found.depths, self.offsets, dips
        return on_host(Moveout.on(*given, error=ReflectionKeys.of(config).error, **options))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class GivenPicks(Events):
    """A table ``horizon, x, offset, z`` of depths in the gathers of the start. They are demigrated once."""

    table: Table
    #: Of each row.
    event: np.ndarray
    slot: np.ndarray

    @classmethod
    def of(cls, table: Table, start: Model, choices: Choices) -> tuple[Self, Measured]:
        unread = [f"migration.{key}" for key, value in choices.config.migration if value is not None]
        unread = ["model.horizons"] * (choices.config.model.horizons is not None) + unread
        if unread := [key for key in unread if key != "migration.station_spacing"]:
            raise InputError(f"{unread[0]}: applies to traces, but {table.path.name} holds moveout picks")
        x, offset, z = table.numbers("x"), abs(table.numbers("offset")), table.numbers("z")
        events, event = np.unique(np.c_[table.labels("horizon"), x], axis=0, return_inverse=True)
        slot, width = slots(event, offset)
        offsets, depths = np.zeros((len(events), width)), np.full((len(events), width), np.nan)
        offsets[event, slot], depths[event, slot] = offset, z
        horizons, seen, reflector = horizons_of(events[:, 0], np.c_[depths[:, 0], events[:, 1]], start.grid)
        error = choices.fill("reflection", error=tidy(np.median(z) / 500, 1)).error
        choices.say(f"Picks: {len(x)} in {len(events)} events of {len(horizons)} horizons; error {error:g} m.")
        given = cls(choices.config, events[:, 1], reflector, offsets, seen, table, event, slot)
        found = Found(horizons, depths, np.int64(0))
        return given, Measured(found, given.demigrated(start, found))

    def again(self, model: Model, guess: np.ndarray, last: Measured) -> Measured:
        return last._replace(found=last.found._replace(horizons=guess))

    def columns(self, found: Found, results: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return self.table.columns | {name: values[self.event, self.slot] for name, values in results.items()}


def plain(model: Model) -> Model:
    """As a velocity if it is isotropic, which compiles and solves much faster."""
    medium = model.medium
    isotropic = isinstance(medium, TTI) and not (medium.epsilon.any() or medium.delta.any())
    return model._replace(medium=medium.vp0) if isotropic else model


def corrected(picks: Moveout, medium: Any) -> Moveout:
    """With what second order adds to the tables in this medium."""
    first, second = (np.asarray(picks._replace(correction=0.0).tables(medium, order)) for order in (1, 2))
    return picks._replace(correction=second - first)


_depths_in = jax.jit(Moveout.depths_in)


def depths_of(picks: Moveout, medium: Any) -> np.ndarray:
    """Where a medium images each pick."""
    return np.asarray(_depths_in(picks, np.asarray(picks.tables(medium, 1)), medium), np.float64)


def require_events(picks: Moveout, path: Any, keys: str) -> None:
    """Refuse picks of which none counts. The message names the ``keys`` that could change that."""
    if not picks.weights.any():
        raise InputError(f"{path}: no gather holds a coherent event whose rays reach the line; check {keys}")
