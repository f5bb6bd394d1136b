"""DSR first-break tomography: the same picks, model and report as first-break tomography."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtomo.config.keys import choose
from jaxtomo.errors import InputError
from jaxtomo.methods.arrivals import FirstBreak
from jaxtomo.methods.compiled import remembered
from jaxtomo.methods.dsr.objective import DsrPicks
from jaxtomo.methods.schedule import Stage
from jaxtomo.model.medium import Model

# Sensors count as level within this share of a row.
LEVEL = 0.1


class Dsr(FirstBreak):
    """One solve for all shots, which must lie with the receivers on one level."""

    reads = ("dsr", "data.error")
    anisotropic = False

    def gather(self, model: Model, *picks: Any) -> DsrPicks:
        sources, receivers, times, error = picks
        depths, keys = np.concatenate([sources, receivers])[:, 0], self.config.dsr
        if abs(depths - model.grid.z[0]).max() > LEVEL * model.grid.spacing[0]:
            raise InputError(
                f"{self.table.path}: dsr needs all sensors level, on the grid's top at z = {model.grid.z[0]:g}, but "
                f"their z runs from {depths.min():g} to {depths.max():g} m; "
                "for topography and boreholes use --method first-break"
            )
        choose(keys, scheme="implicit", noncausal=False)
        options: dict[str, Any] = {"scheme": keys.scheme, "noncausal": keys.noncausal}
        return DsrPicks.on(model.grid, sources[:, 1], receivers[:, 1], times, error, **options)

    def residuals(self, velocity: Array, unknowns: Any, data: DsrPicks) -> tuple[Array, Any]:
        return data.residuals(velocity), data

    def refresh(self, velocity: np.ndarray, unknowns: Any, data: Any, stage: Stage) -> tuple[Any, Any]:
        return unknowns, data

    def times(self, model: Model) -> np.ndarray:
        return np.asarray(_predict(self.all_picks, model.medium))

    def coverage(self, model: Model) -> np.ndarray:
        return np.asarray(_ray_lengths(self.observed, model.medium)).clip(0)


_predict = remembered(DsrPicks.predict, "dsr")
_ray_lengths = remembered(lambda picks, v: jax.grad(lambda s: picks.predict(1 / s).sum())(1 / v), "dsr ray lengths")
