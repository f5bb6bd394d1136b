"""DSR first-break tomography: all picks from one solve of the double-square-root equation."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.eikonal.dsr import GRADIENT_COPIES, SCHEMES, Plan, solve_planes
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.errors import InputError, suggestion
from jaxtomo.model.grid import Grid
from jaxtomo.model.sampling import interpolate


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DsrPicks:
    """First breaks between any positions on the grid's top row. A pytree; build it with ``DsrPicks.on``."""

    plan: Plan = field(metadata={"static": True})
    #: Each pick's offset and left end, in columns.
    places: Any
    times: Any
    error: Any

    @classmethod
    def on(
        cls,
        grid: Grid,
        sx: Any,
        rx: Any,
        times: Any,
        error: Any = 1.0,
        *,
        scheme: str = "implicit",
        noncausal: bool = False,
    ) -> "DsrPicks":
        """Picks from ``sx [n]`` to ``rx [n]`` in metres, with ``times [n]`` and their error in s.

        Only the offsets that the picks reach are solved. See ``dsr_traveltimes`` for the options.
        """
        times, terrain = np.asarray(times, np.float64), Terrain.of(grid)
        if times.ndim != 1 or np.shape(sx) != times.shape or np.shape(rx) != times.shape:
            raise InputError("sx, rx and times must each have shape [n]")
        if scheme not in SCHEMES:
            raise InputError(f"unknown scheme '{scheme}': {suggestion(scheme, SCHEMES)}")
        s, r = (
            terrain.locate(name, np.stack([0 * times + grid.z[0], x], -1))[:, 1] for name, x in (("sx", sx), ("rx", rx))
        )
        plan = Plan(grid, max(2, math.ceil(abs(r - s).max()) + 1), scheme, noncausal)
        plan.check_memory(GRADIENT_COPIES)
        return cls(plan, np.stack([abs(r - s), np.minimum(r, s)], axis=-1), times, np.broadcast_to(error, times.shape))

    def _replace(self, **changes: Any) -> "DsrPicks":
        """As for ``FirstBreaks``, which is a named tuple."""
        return replace(self, **changes)

    def predict(self, v: Any, order: int | None = None) -> Array:
        """The time of each pick, in seconds. The ``order`` is by default the scheme's highest."""
        order = self.plan.checked_order(order)
        v, (rows, columns) = Terrain(self.plan.grid).check_velocity(v), self.plan.grid.shape
        offset, source = jnp.indices((self.plan.offsets, columns), sparse=True)
        # Time over offset is smooth. Pairs that pass the last column take the last whole one's.
        offset = jnp.clip(offset, 1, columns - 1)
        ratio = (
            solve_planes(v, self.plan, order)[rows - 1 :, 0][offset, jnp.minimum(source, columns - 1 - offset)] / offset
        )
        places = jnp.asarray(self.places, v.dtype)
        return places[:, 0] * interpolate(ratio, places)

    def residuals(self, v: Any, order: int | None = None) -> Array:
        """``(predicted - picked) / error`` for each pick: the objective."""
        return (self.predict(v, order) - self.times) / self.error
