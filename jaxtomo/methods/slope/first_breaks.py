"""The first breaks that a table of slope picks carries in its column ``t_first``.

They are predicted from the tables that the scatterers need anyway, so they cost no solve of their own.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.eikonal.tables import Sensors, arrival
from jaxtomo.methods.slope.objective import SlopePicks
from jaxtomo.model.grid import Grid


class Breaks(NamedTuple):
    """One first break for each trace that has any. A pytree."""

    #: The number of one slope pick on the same trace.
    picks: Any
    sources: Sensors
    #: ``(z, x)`` from the grid's origin.
    receivers: Any
    times: Any
    #: What the residuals are divided by, in s.
    error: Any

    @classmethod
    def of(cls, picks: SlopePicks, times: np.ndarray, error: float) -> "Breaks | None":
        """``times`` has a value for each slope pick, which is not positive where its trace has no first break."""
        sources, receivers = picks.events[:2]
        rows = np.flatnonzero(times > 0)
        rows = rows[np.unique(sources.x[rows] + 1j * receivers.x[rows], return_index=True)[1]]
        if not len(rows):
            return None
        own = jax.tree.map(lambda column: column[rows], sources)
        return cls(rows, own, np.c_[receivers.z, receivers.x][rows], times[rows], np.float64(error))

    def misses(self, tables: Array, grid: Grid) -> Array:
        """Predicted less picked time, in s."""
        return arrival(tables, grid, self.sources, jnp.asarray(self.receivers, tables.dtype)).time - self.times
