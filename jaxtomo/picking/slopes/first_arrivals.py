"""The first arrivals of reflection records, timed at the peak of the wavelet, and what they say of the near surface."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from jaxtomo.picking.slopes.signals import (
    FEWEST_PERIODS,
    GAIN_PERIODS,
    PERIOD,
    Band,
    Traces,
    balanced,
    dominant_frequency,
)

# An arrival stands this many times above the quietest fifth of its trace, and is this share of the loudest wave.
ABOVE_NOISE, FAINTEST = 8.0, 0.08
# A first arrival agrees with those of its neighbours to this share of a period.
AGREEMENT = 0.2


class NearSurface(NamedTuple):
    """What the first arrivals at short offsets show."""

    #: In m/s: that of the direct wave, or else that above the first reflector.
    velocity: float
    #: The time to which they run at zero offset.
    intercept: float
    #: Whether they lie on a straight line, as direct and refracted waves do and reflections do not.
    direct: bool
    #: The phase of their wavelet at the peak of its envelope, as a complex number of size one.
    phase: complex = 1.0


def _first_envelope_peaks(signals: np.ndarray) -> np.ndarray:
    """The sample of the first clear peak of each envelope; zero where there is none."""
    envelope = abs(signals)
    noise = np.quantile(envelope[:, 2 * PERIOD : -2 * PERIOD : 4], 0.2, axis=1, keepdims=True)
    clear = envelope > np.maximum(ABOVE_NOISE * noise, FAINTEST * envelope.max(axis=1, keepdims=True))
    return (clear & (envelope == scipy.ndimage.maximum_filter1d(envelope, PERIOD // 2 + 1, axis=1))).argmax(axis=1)


def first_peaks(signals: np.ndarray, band: Band, phase: complex | None = None) -> np.ndarray:
    """The time of each trace's first clear arrival; NaN where there is none.

    It is the peak of the envelope or, given the wavelet's phase, that of the wave itself nearby. A second arrival close
    behind moves the envelope far more than the wave.
    """
    first, around = _first_envelope_peaks(signals), np.arange(-PERIOD // 2 - 1, PERIOD // 2 + 2)
    window = np.take_along_axis(signals, (first[:, None] + around).clip(0, band.samples - 1), axis=1)
    heights = abs(window) * (abs(around) <= 1) if phase is None else (window / phase).real
    top = heights[:, 1:-1].argmax(axis=1) + 1
    before, at, after = (heights[np.arange(len(top)), top + k] for k in (-1, 0, 1))
    between = (before - after) / np.minimum(2 * (before - 2 * at + after), -1e-30)
    return np.where(first > 0, band.time(first + around[top] + between.clip(-1, 1)), np.nan)


def near_surface(traces: Traces, band: Band) -> NearSurface | None:
    """None if too few traces have a clear first arrival, or if it comes no later with offset."""
    rows = traces.some(1500)
    distance = np.linalg.norm(traces.receivers - traces.sources, axis=1)[rows]
    rows, distance = (each[distance <= np.quantile(distance, 0.6)] for each in (rows, distance))
    times = first_peaks(signals := band.analytic(traces, rows), band)
    # A wavelet that the start of the record cuts off has its peak in the wrong place.
    whole = np.flatnonzero(times > traces.starts[rows] + 0.7 / band.frequency)
    if len(whole) < 12:
        return None
    whole = whole[np.argsort(distance[whole])]
    nearest = whole[: max(len(whole) // 4, 6)]
    phase = np.exp(1j * np.angle(signals[nearest, np.rint(band.place(times[nearest])).astype(int)])).sum()
    groups = np.array_split(whole, min(len(whole) // 3, 12))
    x, t = (np.array([np.median(values[group]) for group in groups]) for values in (distance, times))
    rates = np.diff(t) / np.diff(x).clip(1e-9)
    if (rising := (rates > 0) & (np.diff(x) > 0)).sum() < 2:
        return None
    middle, rates = ((x[1:] + x[:-1]) / 2)[rising], rates[rising]
    elapsed = ((t[1:] + t[:-1]) / 2)[rising]
    near = slice(max(len(rates) // 3, 2))
    intercept = float(np.median((elapsed - rates * middle)[near]))
    # A reflection's slope grows in proportion to offset at first. That of a direct wave never grows.
    direct = bool(np.median(rates[near]) > 0.85 * np.median(rates[len(rates) // 2 :]) and rising.mean() > 0.7)
    if direct:
        elapsed = (elapsed - intercept).clip(1e-9)
    # This is the velocity both of a straight line through the origin and of a hyperbola.
    velocity = float(np.median(np.sqrt(middle / (elapsed * rates))))
    return NearSurface(velocity, intercept, direct, complex(np.exp(1j * np.angle(phase))))


def agreeing(times: np.ndarray, traces: Traces, velocity: float, frequency: float) -> np.ndarray:
    """Whether each first arrival is near those of the traces beside it in its shot."""
    distance = np.linalg.norm(traces.receivers - traces.sources, axis=1)
    order = np.lexsort((traces.offsets, traces.sources[:, 1]))
    order = order[np.isfinite(times[order])]
    good = np.zeros(len(times), bool)
    if len(order) < 7:
        return good
    # The median of a rising curve is its middle value, so the trend is taken out twice: roughly, and then by its steps.
    reduced = (times - distance / velocity)[order]
    steps = np.diff(reduced)
    smooth = abs(steps - scipy.ndimage.median_filter(steps, 7)) < AGREEMENT / frequency
    smooth &= (np.diff(traces.sources[order, 1]) == 0) & (abs(steps) < abs(np.diff(distance[order])) / velocity + 1e-3)
    good[order[2:-2]] = smooth[:-3] & smooth[1:-2] & smooth[2:-1] & smooth[3:]
    return good


def muted(
    traces: Traces, frequency: float | None = None, velocity: float | None = None
) -> tuple[Callable[[np.ndarray], np.ndarray], float] | None:
    """A way to read the traces from after the direct wave, balanced; and its velocity. None without such a wave."""
    frequency = frequency or dominant_frequency(traces)
    if not frequency * traces.interval * traces.samples > FEWEST_PERIODS:
        return None
    surface = near_surface(traces, Band.of(traces, frequency))
    if surface is None or not surface.direct:
        return None
    velocity, period = velocity or surface.velocity, 1 / (frequency * traces.interval)
    direct = (max(surface.intercept, 0) + abs(traces.offsets) / velocity - traces.starts) / traces.interval

    def read(rows: np.ndarray) -> np.ndarray:
        ramp = ((np.arange(traces.samples) - direct[rows, None]) / period - 1).clip(0, 1).astype(np.float32)
        return balanced(traces.scaled(rows) * ramp, round(GAIN_PERIODS * period)) * ramp

    return read, velocity
