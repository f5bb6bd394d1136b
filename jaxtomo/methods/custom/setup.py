"""A user's own objective: a function, or its name as ``package.module:function``. This runs the user's code."""

import importlib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np
from jax import Array

from jaxtomo.config.choices import Choices
from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.methods import line_start, volume_start
from jaxtomo.methods.arrival_picks import checked_picks
from jaxtomo.methods.base import Held, Method, Outcome
from jaxtomo.methods.custom import figures, objective
from jaxtomo.methods.custom.config import ObjectiveKeys
from jaxtomo.methods.schedule import FitToError
from jaxtomo.methods.setting import (
    choose_grid,
    choose_penalty,
    choose_start,
    given_start,
    tidy,
)
from jaxtomo.model.grid import Grid, axis_names, turned
from jaxtomo.model.medium import Model


@dataclass(frozen=True, eq=False)
class Custom(Method):
    """``function(medium, grid, data, **options)`` gives residuals over their errors; ``data`` holds the columns."""

    volumes = True

    #: From a medium to the residuals, and their number.
    function: Callable[[Any], Array]
    count: int

    @classmethod
    def set_up(
        cls, table: Table, choices: Choices, start: Model | None = None, function: Callable[..., Any] | None = None
    ) -> Self:
        name, keys = str(choices.config.method), ObjectiveKeys.of(choices.config)
        own, model = function or _imported(name, keys.path), start or _starting_model(table, choices)

        def residuals(medium: Any) -> Array:
            with _blamed(name, own):
                return objective.residuals(own, model._replace(medium=medium), table.columns, keys.options or {})

        if not (count := jax.eval_shape(residuals, model.medium).size):
            raise InputError(f"method: {name} returns no residuals")
        (depth, *_, length), (dz, *_, dx) = model.grid.extent, model.grid.spacing
        scales = [[tidy(z), tidy(x)] for z, x in np.geomspace((depth / 4, length / 4), (dz, dx), 3)]
        choices.fill("model", gains=[0.1] * len(choices.fill("model", scales=scales).scales))
        choose_penalty(choices, "tikhonov")
        choices.fill("optimizer", iterations=300, loss="l2", precondition=False)
        return cls(choices.config, table, model, FitToError.of(count, choices.config), residuals, count)

    def residuals(self, medium: Any, unknowns: Any, data: Any) -> tuple[Array, Any]:
        return self.function(medium), data

    def rows(self, data: Any) -> np.ndarray:
        return np.arange(self.count)

    def conclude(self, model: Model, held: Held) -> Outcome:
        residuals = np.asarray(jax.jit(self.function)(model.medium))
        rms, own = float(np.sqrt(np.mean(residuals**2))), self.table.columns if len(self.table) == self.count else {}
        columns = own | {"residual": residuals, "used": np.ones(self.count, bool)}
        findings = [f"RMS of {self.count} residuals: {rms:.3g} times their error."]
        return Outcome(columns, {"rms": rms}, findings, figures.plots(model, residuals))


def _imported(name: str, folder: str | None) -> Callable[..., Any]:
    module, _, function = name.partition(":")
    if folder is not None and folder not in sys.path:
        sys.path.insert(0, folder)
    with _blamed(name):
        return getattr(importlib.import_module(module), function)


def _starting_model(table: Table, choices: Choices) -> Model:
    """That of the config; or, where that is silent and the data are first breaks, the one that they suggest."""
    config, given = choices.config, given_start(choices.config)
    names = axis_names(config.grid.dimensions or 2)
    ranges = [getattr(config.grid, name) for name in names]
    if given is not None:
        grid = _grid_over(choices, given.grid.axes, given.grid.spacing, given.grid.rotation)
    elif all(ranges) and config.grid.spacing and (config.start.velocity or config.start.layers):
        grid = _grid_over(choices, ranges, config.grid.spacing, 0.0)
    elif table.has("sx", "rx", "t") and not (table.has("ps") or table.has("pr")):
        suggested = volume_start if table.ndim == 3 else line_start
        start = suggested.starting_model(table, checked_picks(table, config, lambda _: None), choices)
        suggested.choose_scales(choices, start.grid)
        return start
    else:
        keys = ", ".join(f"grid.{name}" for name in names)
        raise InputError(f"start.model: {config.method} needs it, or else {keys}, grid.spacing and start.velocity")
    return choose_start(choices, grid, None, 0.0, 0.0)


def _grid_over(choices: Choices, axes: Any, spacing: Any, rotation: float) -> Grid:
    """Over the first and last values of some axes, which are those of a grid before any turn."""
    ranges = np.array([(axis[0], axis[-1]) for axis in axes])
    if len(ranges) == 2:
        return choose_grid(choices, ranges[0], ranges[1], spacing)
    rotation = choices.fill("grid", rotation=rotation).rotation
    z, y, x = ranges + (turned(ranges[:, 0], -rotation) - ranges[:, 0])[:, None]
    return choose_grid(choices, z, x, spacing, y, rotation)


@contextmanager
def _blamed(name: str, function: Any = None) -> Iterator[None]:
    """An error in the user's code as one line, which names their file and line."""
    try:
        yield
    except Exception as error:
        code = getattr(inspect.unwrap(function), "__code__", None)
        file = code.co_filename if code else name.partition(":")[0].split(".")[-1] + ".py"
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename.endswith(file)]
        place = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else f"method: {name}"
        raise InputError(f"{place}: {type(error).__name__}: {(str(error).splitlines() or [''])[0]}") from error
