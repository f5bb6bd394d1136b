"""A user's own objective, named in a config as ``package.module:function``. This runs the user's code."""

import importlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.config.keys import Config, choose
from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.methods.base import Method, Outcome, Say
from jaxtomo.methods.schedule import FitToError
from jaxtomo.methods.setting import choose_grid, choose_start, given_start, tidy
from jaxtomo.model.medium import Model
from jaxtomo.report.first_breaks import histogram
from jaxtomo.report.models import plain_plot


class OwnObjective(Method):
    """``function(medium, grid, data, **options)`` gives residuals over their errors; ``data`` holds the columns."""

    reads = ("objective",)

    def __init__(self, config: Config, table: Table, say: Say, start: Model | None = None) -> None:
        super().__init__(config, table, say)
        module, _, name = str(config.method).partition(":")
        if config.objective.path is not None and config.objective.path not in sys.path:
            sys.path.insert(0, config.objective.path)
        with self._blamed():
            self.function = getattr(importlib.import_module(module), name)
        self.start = start or self._starting_model()
        self.count = jax.eval_shape(lambda medium: self.residuals(medium, (), None)[0], self.start.medium).size
        if not self.count:
            raise InputError(f"method: {config.method} returns no residuals")
        (depth, length), (dz, dx) = self.start.grid.extent, self.start.grid.spacing
        choose(config.model, scales=[[tidy(z), tidy(x)] for z, x in np.geomspace((depth / 4, length / 4), (dz, dx), 3)])
        choose(config.model, gains=[0.1] * len(config.model.scales or ()))
        choose(config.regularization, kind="shaping" if config.model.basis == "smoothers" else "tikhonov")
        choose(config.optimizer, iterations=300, loss="l2", precondition=False)
        self.schedule = FitToError.of(self.count, config)

    def _starting_model(self) -> Model:
        config, given = self.config, given_start(self.config)
        if given is not None:
            grid = choose_grid(config, given.grid.z[[0, -1]], given.grid.x[[0, -1]], given.grid.spacing, self.say)
        elif config.grid.z and config.grid.x and config.grid.spacing and (config.start.velocity or config.start.layers):
            grid = choose_grid(config, config.grid.z, config.grid.x, config.grid.spacing, self.say)
        else:
            raise InputError(
                f"start.model: {config.method} needs it, or else grid.z, grid.x, grid.spacing and start.velocity"
            )
        return choose_start(config, grid, None, 0.0, 0.0, self.say)

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        """An error in the user's code as one line, which names their file and line."""
        try:
            yield
        except Exception as error:
            module = self.config.method.partition(":")[0].split(".")[-1]  # type: ignore[union-attr]
            frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename.endswith(f"{module}.py")]
            place = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else f"method: {self.config.method}"
            raise InputError(f"{place}: {type(error).__name__}: {(str(error).splitlines() or [''])[0]}") from None

    def residuals(self, medium: Any, unknowns: Any, data: Any) -> tuple[Array, Any]:
        with self._blamed():
            found = self.function(
                medium, self.start.grid, dict(self.table.columns), **self.config.objective.options or {}
            )
            return jnp.concatenate([jnp.ravel(part) for part in jax.tree.leaves(found)]), data

    def rows(self, data: Any) -> np.ndarray:
        return np.arange(self.count)

    def conclude(self, model: Model, unknowns: Any, data: Any) -> Outcome:
        residuals = np.asarray(jax.jit(lambda medium: self.residuals(medium, (), None)[0])(model.medium))
        rms, own = float(np.sqrt(np.mean(residuals**2))), self.table.columns if len(self.table) == self.count else {}
        columns = own | {"residual": residuals, "used": np.ones(self.count, bool)}
        findings = [f"RMS of {self.count} residuals: {rms:.3g} times their error."]
        return Outcome(columns, {"rms": rms}, findings, [plain_plot(model), histogram(residuals, "Residual (errors)")])
