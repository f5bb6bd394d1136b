"""Surface multiples: the picks that have bounced between the surface and the first reflector, such as a sea floor."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from jaxtomo.picking.slopes.apertures import Spreads
from jaxtomo.picking.slopes.first_arrivals import first_peaks
from jaxtomo.picking.slopes.signals import Band, Traces

# The first reflector is timed in at most so many shots.
SHOTS = 500
# An echo and its parent agree in time to this share of a period, and in slope to this share of the surface's slowness.
TIME_MATCH, SLOPE_MATCH = 0.25, 0.04
# Records hold multiples if so many times more picks are echoes than at a delay that is a period off, and this share.
ABOVE_CHANCE, FEWEST = 2.0, 0.08
# Where more picks than this are echoes, evenly spaced reflectors are the likelier cause.
MOST = 0.7
# Beyond this squared sine of an event's angle, the layer guides waves, and the multiples of head waves cross them.
WIDE = 0.5


class TopLayer(NamedTuple):
    """Its vertical two-way time at rising x, its velocity, and the period of the wavelet."""

    x: np.ndarray
    times: np.ndarray
    velocity: float
    period: float

    def time(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.x, self.times)


def top_layer(traces: Traces, band: Band, velocity: float) -> TopLayer | None:
    """From the first arrival after the direct wave, at each shot's nearest receiver."""
    spreads = Spreads(traces)
    shots = np.arange(len(spreads.x))[:: 1 + len(spreads.x) // SHOTS]
    rows = np.unique(spreads.nearest(shots, spreads.x[shots]))
    direct = abs(traces.offsets[rows]) / velocity
    periods_late = (band.time(np.arange(band.samples)) - direct[:, None]) * band.frequency
    times = first_peaks(band.analytic(traces, rows) * (2 * periods_late - 3).clip(0, 1), band)
    if not (seen := times > direct).any():
        return None
    x, times = (traces.sources + traces.receivers)[rows[seen], 1] / 2, np.sqrt(times[seen] ** 2 - direct[seen] ** 2)
    return TopLayer(np.sort(x), median_filter(times[np.argsort(x)], 5, mode="nearest"), velocity, 1 / band.frequency)


def multiples_among(ends: np.ndarray, values: np.ndarray, layer: TopLayer) -> np.ndarray:
    """Whether each pick is a multiple; none is unless they are common. ``ends [n, 2]`` are sx and rx."""
    (t, ps, pr), offsets, velocity = values.T, ends[:, 1] - ends[:, 0], layer.velocity
    # The hyperbola of a wave that has never left the layer, and the number of times that it has then crossed it.
    trapped = abs((pr - ps) / 2 - offsets / (velocity**2 * t)) < SLOPE_MATCH / velocity
    vertical, once = np.sqrt((t**2 - (offsets / velocity) ** 2).clip(0)), layer.time(ends.mean(axis=1))
    scales = np.r_[[1 / (velocity * layer.period)] * 2, 1 / layer.period, [velocity / SLOPE_MATCH] * 2]
    tree = KDTree(np.c_[ends, values] * scales)

    def echoes(error: float) -> np.ndarray:
        second = abs(t - np.hypot(2 * once + error, offsets / velocity)) < TIME_MATCH * layer.period
        return trapped & second | _have_parents(tree, scales, layer._replace(times=layer.times + error))

    found, chance = echoes(0), max(echoes(sign * layer.period).mean() for sign in (-1, 1))
    if not max(ABOVE_CHANCE * chance, FEWEST) < found.mean() < MOST:
        return np.zeros(len(t), bool)
    wide = (pr - ps) / 2 * offsets > WIDE * t
    return found | wide | trapped & (vertical > 1.4 * once)


def _have_parents(tree: KDTree, scales: np.ndarray, layer: TopLayer) -> np.ndarray:
    """Whether each pick is another with one more bounce, under the source or under the receiver.

    The tree holds (sx, rx, t, ps, pr) times their scales.
    """
    picks, found = tree.data / scales, np.zeros(tree.n, bool)
    for end in (0, 1):
        sine, parents = layer.velocity * picks[:, 3 + end], picks.copy()
        delay = layer.time(picks[:, end]) / np.sqrt((1 - sine**2).clip(0.01))
        parents[:, end] -= layer.velocity * sine * delay
        parents[:, 2] -= delay
        distances, near = tree.query(parents * scales, 4, distance_upper_bound=2.0)
        others = picks[near.clip(0, tree.n - 1)]
        apart = parents[:, None] - others
        late = apart[..., 2] - ((others[..., 3:] + apart[..., 3:] / 2) * apart[..., :2]).sum(axis=-1)
        alike = np.isfinite(distances) & (abs(apart[..., 3:]) < SLOPE_MATCH / layer.velocity).all(axis=-1)
        found |= (alike & (abs(late) < TIME_MATCH * layer.period)).any(axis=1)
    return found
