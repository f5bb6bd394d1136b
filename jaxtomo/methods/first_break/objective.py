"""First-break tomography: fit the time of the first arrival between pairs of points."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.eikonal.traveltimes import solve_indices
from jaxtomo.errors import InputError
from jaxtomo.model.grid import Grid
from jaxtomo.model.sampling import clamp, interpolate_by_cell
from jaxtomo.model.surface import hang

#: The mean delay is expected to be this share of what chance would make it. Picks can hardly tell it from a thin slow
#: layer at the ground, which is the likelier of the two.
COMMON = 0.5


def slots(group: np.ndarray, *by: np.ndarray) -> tuple[np.ndarray, int]:
    """Each item's place within its group, as they come or sorted ``by`` a key, and the size of the largest group."""
    counts, slot = np.bincount(group), np.empty_like(group)
    slot[np.lexsort((*by, group))] = np.arange(len(group)) - np.repeat(np.cumsum(counts) - counts, counts)
    return slot, int(counts.max())


class FirstBreaks(NamedTuple):
    """Picks gathered by source. A pytree; build it with ``FirstBreaks.on``."""

    terrain: Terrain
    sources: Any  #: fractional indices ``[source, 2]``
    receivers: Any  #: fractional indices ``[source, slot, 2]``
    place: Any  #: of each pick in ``[source * slot]``
    times: Any
    error: Any

    @classmethod
    def on(
        cls,
        grid: Grid,
        sources: Any,
        receivers: Any,
        times: Any,
        error: Any = 1.0,
        surface: Any = None,
        *,
        reciprocity: bool = True,
    ) -> "FirstBreaks":
        """Picks from ``sources [n, 2]`` to ``receivers [n, 2]`` in metres, with ``times [n]`` and their error in s.

        On a grid with three axes, points are ``(z, y, x)``.
        By reciprocity, the eikonal equation is solved from whichever end has fewer positions.
        Without it, it is solved from the distinct sources, in order of z and then x, which ``moved`` needs.
        """
        terrain = Terrain.of(grid, surface, volumes=True)
        ends = terrain.locate("sources", sources), terrain.locate("receivers", receivers)
        times = np.asarray(times, np.float64)
        if times.ndim != 1 or any(end.shape != (len(times), grid.ndim) for end in ends):
            raise InputError(
                f"each of {times.size} times needs one source and one receiver, as arrays [n, {grid.ndim}]"
            )
        groups = [np.unique(end, axis=0, return_inverse=True) for end in ends]
        swap = int(reciprocity and len(groups[1][0]) < len(groups[0][0]))
        (positions, gather), others = groups[swap], ends[1 - swap]
        slot, width = slots(gather)
        padded = np.repeat(positions[:, None], width, axis=1)
        padded[gather, slot] = others
        errors = np.broadcast_to(np.asarray(error, np.float64), times.shape)
        return cls(terrain, positions, padded, gather * width + slot, times, errors)

    def moved(self, shifts: Any) -> "FirstBreaks":
        """These picks with the distinct sources shifted by ``[source, 2]`` metres, within the grid. Differentiable."""
        grid = self.terrain.grid
        index = clamp(self.sources + shifts / np.array(grid.spacing), 0, np.array(grid.shape) - 1.0)
        return self._replace(sources=index)

    def predict(self, medium: Any, order: int = 2) -> Array:
        """The time of each pick in a medium, in seconds."""
        medium = self.terrain.check_medium(medium)
        times = solve_indices(medium, self.terrain, self.sources, self.receivers, order, strict=True).times
        return jnp.ravel(times)[self.place]

    def residuals(self, medium: Any, order: int = 2) -> Array:
        """``(predicted - picked) / error`` for each pick: the objective.

        >>> picks = FirstBreaks.on(Grid((5, 11), 10.0), [[0, 0]], [[0, 100]], times=[0.052], error=0.001)
        >>> round(float(picks.residuals(jnp.full((5, 11), 2000.0))[0]), 2)
        -2.0
        """
        return (self.predict(medium, order) - self.times) / self.error


class HeldRays(NamedTuple):
    """Picks whose rays are held where they ran in one model. By Fermat's principle that errs only to second order.

    A time is then a sum along its ray, which costs a small part of a solve in 3-D.
    """

    terrain: Terrain
    #: The model in which the rays were found, and their times in it.
    velocity: Any
    traced: Any
    #: Fractional indices of the mesh ``[pick, step, axis]``. Each step took the same share of its ray's time.
    points: Any
    times: Any
    error: Any

    def predict(self, velocity: Array, order: int = 1) -> Array:
        """The time of each pick along its ray. The order is that with which the rays were found."""
        change = self.velocity / velocity - 1
        if self.terrain.top is not None:
            change = hang(change, jnp.asarray(self.terrain.top, change.dtype))
        return self.traced * (1 + interpolate_by_cell(change, self.points).mean(axis=1))

    def residuals(self, velocity: Array, order: int = 1) -> Array:
        """``(predicted - picked) / error`` for each pick."""
        return (self.predict(velocity) - self.times) / self.error


class Triggered(NamedTuple):
    """First breaks of shots whose triggers may be early or late. The delays are unknowns beside the model."""

    picks: FirstBreaks | HeldRays
    #: Of each pick, its place among the shots.
    shots: Any
    #: The seconds that one unit of each shot's unknown stands for; zero where the shots have no delays.
    units: Any
    #: The standard deviation of the delays before the picks are seen, in seconds; or zero.
    size: Any
    #: The factor on the picks' stated errors.
    noise: Any
    #: The picks' times in the medium, if they were solved for outside the objective.
    solved: Any = None

    def residuals(self, medium: Any, unknowns: Array) -> Array:
        """``(predicted + delay - picked) / error`` for each pick, at first order."""
        predicted = self.picks.predict(medium, order=1) if self.solved is None else self.solved
        return (predicted + (self.units * unknowns)[self.shots] - self.picks.times) / self.picks.error / self.noise

    def prior(self, unknowns: Array) -> Array:
        """The delays over their standard deviation, with their mean held more firmly."""
        delays = unknowns * self.units / jnp.where(self.size > 0, self.size, 1)
        return delays + (1 / COMMON - 1) * delays.mean()
