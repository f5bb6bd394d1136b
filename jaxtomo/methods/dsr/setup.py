"""DSR first-break tomography: the same picks, model and report as first-break tomography."""

from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxtomo.config.choices import Choices, Say
from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.methods.arrival_picks import COLUMNS, checked_picks, choose_errors
from jaxtomo.methods.arrivals import Arrivals, synthetic_times
from jaxtomo.methods.base import Held, Outcome
from jaxtomo.methods.compiled import remembered
from jaxtomo.methods.dsr import figures
from jaxtomo.methods.dsr.objective import DsrPicks
from jaxtomo.methods.line_start import choose_scales, starting_model
from jaxtomo.methods.survey import estimate_error
from jaxtomo.methods.synthetic import spread
from jaxtomo.model.medium import Model

# Sensors count as level within this share of a row.
LEVEL = 0.1


class Dsr(Arrivals):
    """One solve for all shots, which must lie with the receivers on one level."""

    anisotropic = False

    @classmethod
    def set_up(cls, table: Table, choices: Choices, start: Model | None = None) -> Self:
        table.name_unread(COLUMNS, choices.say)
        picks = checked_picks(table, choices.config, choices.say)
        error = choose_errors(table, picks, choices, estimate_error)
        start = start or starting_model(table, picks, choices, steady=False)
        choose_scales(choices, start.grid)
        grid, depths = start.grid, np.stack([picks.sources, picks.receivers])[:, picks.near(), 0]
        if abs(depths - grid.z[0]).max() > LEVEL * grid.spacing[0]:
            raise InputError(
                f"{table.path}: dsr needs all sensors level, on the grid's top at z = {grid.z[0]:g}, but "
                f"their z runs from {depths.min():g} to {depths.max():g} m; "
                "for topography and boreholes use --method first-break"
            )
        keys = choices.fill("dsr", scheme="implicit", noncausal=False)

        def gather(sources: np.ndarray, receivers: np.ndarray, *picked: Any) -> DsrPicks:
            return DsrPicks.on(grid, sources[:, 1], receivers[:, 1], *picked, **keys.model_dump())

        return cls.gathered(table, choices, start, picks, error, gather)

    def coverage(self, model: Model) -> np.ndarray:
        return np.asarray(_ray_lengths(self.observed, model.medium)).clip(0)

    def orders(self, predicted: Any, medium: Any) -> np.ndarray:
        return np.asarray(_both_orders(predicted, medium))

    def conclude(self, model: Model, held: Held) -> Outcome:
        outcome = self.judged(model, self.times(self.predicted, model))
        return replace(outcome, plots=figures.plots(model, outcome, self.picks, self.error))

    @classmethod
    def synthesize(cls, model: Model, config: Config, say: Say) -> dict[str, np.ndarray]:
        assert config.synthetic is not None
        return synthetic_times(model, *spread(model, config.synthetic), config.synthetic)


_both_orders = remembered(lambda picks, v: jnp.stack([picks.predict(v, 1), picks.predict(v)]), "dsr")
_ray_lengths = remembered(lambda picks, v: jax.grad(lambda s: picks.predict(1 / s, 1).sum())(1 / v), "dsr ray lengths")
