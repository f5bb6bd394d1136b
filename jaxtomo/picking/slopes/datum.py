"""The floating datum of a line: its topography without the bumps, which become statics."""

from typing import NamedTuple

import numpy as np
from scipy.signal import savgol_filter

from jaxtomo.picking.slopes.signals import Traces


class Datum(NamedTuple):
    """Smooth lines of sensors. A slope means something only along such a line."""

    #: The depths of each trace's ends on them, and the time by which that delays a steep ray.
    sources: np.ndarray
    receivers: np.ndarray
    statics: np.ndarray


def datum_of(traces: Traces, wavelength: float, velocity: float) -> Datum:
    """Buried shots keep their usual depth under the receivers' line, if they follow it."""
    (sz, sx), (rz, rx) = traces.sources.T, traces.receivers.T
    ground = _smooth(traces.receivers, np.r_[sx, rx], wavelength)
    under, receivers = ground[: len(sx)], ground[len(sx) :]
    sources = under + np.median(sz - under)
    if np.ptp(sz) == 0 or abs(sources - sz).max() > wavelength / 2:
        sources = _smooth(traces.sources, sx, wavelength)
    return Datum(sources, receivers, (sz - sources + rz - receivers) / velocity)


def _smooth(points: np.ndarray, x: np.ndarray, wavelength: float) -> np.ndarray:
    if np.ptp(points[:, 0]) == 0:
        return np.full(len(x), points[0, 0])
    step = wavelength / 8
    which = np.unique(np.floor(points[:, 1] / step), return_inverse=True)[1]
    depths, places = (np.bincount(which, values) / np.bincount(which) for values in points.T)
    even = np.arange(places[0], places[-1] + step, step)
    depths = np.interp(even, places, depths)
    return np.interp(x, even, savgol_filter(depths, 41, 2) if len(even) >= 41 else depths)
