"""Events whose positions or origin times are unknown: how they are located in a model, and taken out of its residuals.

An event's unknowns are its shifts from the given position and then its origin time. Each has a Gaussian prior about
zero, and one whose standard deviation is zero is held.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxtomo.eikonal.descent import Descent
from jaxtomo.methods.diffraction.objective import Separated
from jaxtomo.methods.first_break.objective import FirstBreaks, HeldRays
from jaxtomo.model.grid import turned
from jaxtomo.model.medium import Model
from jaxtomo.optimize.losses import scatter

# The longest step of an event, as a share of the grid.
LONGEST = 0.1
# While events are located, a pick that misses by more than this many times the scatter counts for less.
OUTLYING = 2.5


class Linearised(NamedTuple):
    """The picks' residuals as a linear function of the events' unknowns."""

    #: ``[event, unknown]``: where it is linearised; where it is most probable; and the standard deviations there.
    unknowns: np.ndarray
    aim: np.ndarray
    deviations: np.ndarray
    #: For each pick: the derivatives of its residual, and its weight.
    slopes: np.ndarray
    weights: np.ndarray
    #: The prior standard deviation of each unknown.
    sizes: np.ndarray


@dataclass(frozen=True, eq=False)
class Events:
    """The usable picks of some events."""

    #: The position that the table gives for each event.
    given: np.ndarray
    #: For each pick: its event, receiver, time and error; and whether it counts, or is hidden.
    event: np.ndarray
    receivers: np.ndarray
    times: np.ndarray
    error: np.ndarray
    kept: np.ndarray
    #: In metres; zero holds the positions.
    position_error: float
    #: Whether the origin times are unknown, or "auto" to let the picks decide.
    untimed: bool | str

    def picks(self, model: Model, unknowns: np.ndarray) -> FirstBreaks:
        """The traveltimes that the picks stand for, from where the events then are."""
        sources, times = (self.given + unknowns[:, :-1])[self.event], self.times - unknowns[self.event, -1]
        return FirstBreaks.on(model.grid, sources, self.receivers, times, self.error, model.surface)

    def slopes(self, model: Model, picks: FirstBreaks, rays: Descent) -> np.ndarray:
        """The derivatives ``[pick, unknown]`` of the residuals of ``picks``, whichever end they were solved from."""
        origins = picks.sources[picks.place // picks.receivers.shape[1]]
        end = int(np.array_equal(origins, model.grid.locate(self.receivers)))
        by_position = turned(rays.slopes[:, end].astype(np.float64), model.grid.rotation)
        return np.c_[by_position, np.ones(len(origins))] / self.error[:, None]

    def stepped(self, model: Model, linear: Linearised) -> np.ndarray:
        """The unknowns after a step of each event alone (Geiger, 1912), on the grid and under the ground."""
        grid, change = model.grid, linear.aim - linear.unknowns
        longest = LONGEST * max(grid.extent)
        unknowns = linear.unknowns + change * longest / np.maximum(abs(change[:, :-1]).max(1, keepdims=True), longest)
        if not self.position_error:
            return unknowns
        points = grid.place(grid.locate(self.given + unknowns[:, :-1]).clip(0, np.array(grid.shape) - 1))
        points[:, 0] = np.maximum(points[:, 0], model.ground_at(points))
        return np.c_[points - self.given, unknowns[:, -1]]

    def solved(self, unknowns: np.ndarray, residuals: np.ndarray, slopes: np.ndarray) -> Linearised:
        """The most probable unknowns of the linear problem. Under "auto", the size of the origin times too."""
        sizes = np.r_[np.full(self.given.shape[1], self.position_error), np.ptp(self.times) * bool(self.untimed)]
        weights, noise, typical = 1.0 * self.kept, 1.0, float(np.median(self.error))
        at_zero = residuals - (slopes * unknowns[self.event]).sum(axis=1)
        for _ in range(8):
            whitened = slopes * sizes / noise
            covariance = np.linalg.inv(self._normal(whitened, weights) + np.eye(len(sizes)))
            pull = self._summed(whitened * (weights * at_zero / noise)[:, None])
            found = -sizes * (covariance @ pull[..., None])[..., 0]
            left = at_zero + (slopes * found[self.event]).sum(axis=1)
            # A model that is still wrong leaves more than the errors, and that must not drag the events about.
            noise = max(scatter(left[self.kept]), 1.0)
            weights = self.kept / np.maximum(abs(left) / (OUTLYING * noise), 1) ** 2
            if sizes[-1] > 0 and self.untimed == "auto":  # as MacKay (1992) does
                determined = np.sum(1 - covariance[:, -1, -1])
                size = float(np.sqrt(np.sum(found[:, -1] ** 2) / max(determined, 1e-9)))
                sizes[-1] = size * (size > typical)
        deviations = sizes * np.sqrt(covariance.diagonal(axis1=1, axis2=2))
        return Linearised(unknowns, found * (sizes > 0), deviations, slopes, weights, sizes)

    def _summed(self, values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(self.given), *values.shape[1:]))
        np.add.at(sums, self.event, values)
        return sums

    def _normal(self, slopes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self._summed(weights[:, None, None] * slopes[:, :, None] * slopes[:, None, :])

    def separated(self, picks: FirstBreaks | HeldRays, linear: Linearised) -> Separated:
        """The objective in which the events answer any change of the model as they do in this linear problem."""
        whitened = linear.slopes * linear.sizes
        values, vectors = np.linalg.eigh(self._normal(whitened, linear.weights))
        root, along = np.sqrt(1 + values.clip(0)), np.einsum("pk,pkj->pj", whitened, vectors[self.event])
        standing = np.einsum("ek,ekj->ej", _over(linear.unknowns, linear.sizes), vectors) / root
        basis, offset = along / np.sqrt(root * (root + 1))[self.event], (along * standing[self.event]).sum(axis=1)
        return Separated(picks, self.event.astype(np.int32), basis, linear.weights, offset)


def _over(unknowns: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """In units of their prior; zero where they are held."""
    return unknowns / np.where(sizes > 0, sizes, np.inf)


def first_origin_times(
    event: np.ndarray, sources: np.ndarray, receivers: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, float]:
    """Each event's origin time in the linear velocity that best explains the differences between its picks.

    Also how many times smaller the residuals are with these origin times than with none.
    """
    distance, counts = np.linalg.norm(sources - receivers, axis=1), np.bincount(event)
    depths = np.stack([sources[:, 0], receivers[:, 0]]) - min(sources[:, 0].min(), receivers[:, 0].min())

    def centred(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(event, values) / counts)[event]

    fits, without = [], np.inf
    for k in np.geomspace(0.01, 10, 30) / distance.max():
        unit = np.arccosh(1 + (k * distance) ** 2 / (2 * (1 + k * depths).prod(axis=0))) / k
        slowness = centred(unit) @ centred(times) / (centred(unit) @ centred(unit) + 1e-300)
        fits.append((np.mean(abs(centred(times - slowness * unit))), k, times - max(slowness, 0) * unit))
        without = min(without, np.mean(abs(times - np.median(times / unit.clip(1e-30)) * unit)))
    within, _, left = min(fits)
    return np.bincount(event, left) / counts, without / max(within, 1e-300)
