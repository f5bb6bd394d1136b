"""A gather made ready for picking: resampled, filtered, and rid of hum, crosstalk and the air wave.

No step may ring before an onset, so the high cut is a Gaussian, the low cut is causal, and there is no notch.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import lfilter

from jaxtomo.picking.gathers import FASTEST, LEAD, PERIOD, Axis, Gather, sampled

#: The low cut lies at this share of the wavelet's frequency.
LOW_CUT = 0.08
#: The frequencies of the mains, and the share of a trace's quiet parts that hum must explain to be removed.
MAINS, HUM = (50.0, 60.0), 0.3
#: The speed of sound in m/s, on a cold day and on a hot one.
SOUND = (320.0, 360.0)


class Prepared(NamedTuple):
    """A gather on an ``Axis``, with each trace's largest sample scaled to one."""

    traces: np.ndarray
    #: Which samples lie within the record.
    recorded: np.ndarray
    #: The mean square of each trace before anything arrives.
    noise: np.ndarray
    #: Whether a trace holds anything at all.
    alive: np.ndarray
    #: The sample at which the shot was fired, at the latest; and that at which a wave can first reach each trace.
    fired: float
    earliest: np.ndarray
    #: How far each sample is taken for the air wave, from 0 to 1.
    sound: np.ndarray


def prepared(gather: Gather, axis: Axis, smoothing: float = 1.0) -> Prepared:
    """``smoothing`` is the Gaussian's deviation, in steps of the axis."""
    raw, at = _within(gather, axis)
    alive, recorded, ratio = (
        np.ptp(raw, axis=1) > 0,
        (at > -0.5) & (at < raw.shape[1] - 0.5),
        axis.step / gather.interval,
    )
    smooth = gaussian_filter1d(raw, max(smoothing * ratio, 0.1))
    rough = sampled(uniform_filter1d((raw - smooth) ** 2, max(round(ratio), 1)), at)
    traces = _without_hum(sampled(smooth, at), recorded, axis)
    traces, flattened = _without_crosstalk(traces, recorded, gather.offsets, axis)
    recorded = recorded & ~flattened
    traces, sound = _without_air_wave(traces, rough, gather.offsets, axis)
    traces = lfilter([1, -1], [1, -np.exp(-2 * np.pi * LOW_CUT / PERIOD)], traces - traces[:, :1])
    size = abs(traces).max(axis=1)
    alive &= size > 0
    traces = traces / np.where(alive, size, np.inf)[:, None]
    loud = (abs(traces) > 0.5).argmax(axis=1)
    # A late trigger shows beside the shot, where nothing else is as loud as the blow.
    nearest = np.flatnonzero(alive)[np.argsort(gather.offsets[alive])[:3]]
    fired = min(LEAD, float(np.median(loud[nearest])) - PERIOD / 3) if len(nearest) else LEAD
    noise = _noise(traces, recorded, loud, size, alive)
    return Prepared(traces, recorded, noise, alive, fired, fired + gather.offsets / FASTEST / axis.step, sound)


def _within(gather: Gather, axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """The samples that the axis spans, and the place of each of its times among them. A broken trace is zero."""
    at, count = (axis.t - gather.starts[:, None]) / gather.interval, gather.traces.shape[1]
    first = int(np.clip(at.min(), 0, count - 2))
    raw = gather.traces[:, first : int(np.clip(at.max() + 2, first + 2, count))].astype(np.float64)
    return np.where(np.isfinite(raw).all(axis=1, keepdims=True), raw, 0.0), at - first


def _without_hum(traces: np.ndarray, recorded: np.ndarray, axis: Axis) -> np.ndarray:
    """Less the sinusoid of the mains, where one explains much of a trace's quiet parts."""
    held = np.maximum(np.arange(traces.shape[1]), recorded.argmax(axis=1)[:, None])
    for frequency in MAINS:
        cycle = round(1 / (frequency * axis.step))
        if cycle < 4 or recorded.sum(axis=1).max() < 6 * cycle:
            continue
        wave = np.exp(2j * np.pi * frequency * axis.t)
        varying = traces - uniform_filter1d(traces, cycle)
        energy = uniform_filter1d(varying**2, 2 * cycle).clip(0)
        weights = recorded / (energy + 1e-12 * energy.max(axis=1, keepdims=True) + 1e-100)
        weights /= weights.sum(axis=1, keepdims=True) + 1e-100
        amplitudes = 2 * (weights * varying) @ wave.conj()
        explains = abs(amplitudes) ** 2 / 2 > HUM * (weights * varying**2).sum(axis=1)
        lasts = 3 * cycle * (weights**2).sum(axis=1) < 1
        traces = traces - ((explains * lasts * amplitudes)[:, None] * wave[held]).real
    return traces


def _without_crosstalk(
    traces: np.ndarray, recorded: np.ndarray, offsets: np.ndarray, axis: Axis
) -> tuple[np.ndarray, np.ndarray]:
    """Flatten a pulse that the far channels show at the moment of the shot, when no wave can have reached them.

    The samples that were flattened are marked.
    """
    span, nowhere = slice(LEAD - PERIOD, LEAD + 2 * PERIOD), np.zeros(traces.shape, bool)
    if not (seen := np.asarray(recorded[:, span].all(axis=0))).any():
        return traces, nowhere
    # A pulse is told by its curvature, which the slow noise of the ground lacks.
    bends, middle = abs(np.diff(traces[:, span], 2, axis=1, prepend=0, append=0)), np.median(offsets)
    bends[:, [0, -1]] = 0
    usual = uniform_filter1d(np.median(bends[offsets >= middle], axis=0), 3)
    level = np.quantile(usual[seen], 0.3)
    top = PERIOD - 2 + int(usual[PERIOD - 2 : PERIOD + 3 + int(min(middle / FASTEST / axis.step, PERIOD / 4))].argmax())
    over = uniform_filter1d(usual, 5) > max(2 * level, 0.003 * usual[top])
    if usual[top] <= 4 * level or over[top:].all() or not over[top]:
        return traces, nowhere
    end = top + int(over[top:].argmin())
    pulse = slice(top - int(over[top::-1].argmin()), end)
    # Beside the shot the ground's own motion is far larger, and is kept.
    sizes = np.ptp(traces[:, span][:, pulse], axis=1)
    small = sizes < 5 * np.median(sizes[offsets >= middle])
    k, first, last = np.arange(traces.shape[1]), (span.start + pulse.start) * seen[pulse.start], span.start + end
    flattened, opening = small[:, None] & (k >= first) & (k < last), traces[:, first or last, None]
    bridge = opening + (traces[:, last, None] - opening) * (k - first) / max(last - first, 1)
    return np.where(flattened, bridge, traces), flattened


def _without_air_wave(
    traces: np.ndarray, rough: np.ndarray, offsets: np.ndarray, axis: Axis
) -> tuple[np.ndarray, np.ndarray]:
    """Where sound arrives, and a trace is far shriller than the first arrival, keep its slow part; and say where."""
    begins, ends = (axis.sample(offsets / speed)[:, None] for speed in SOUND[::-1])
    k, window = np.arange(traces.shape[1]), PERIOD // 3
    slow = gaussian_filter1d(traces, 2.0)
    shrill = uniform_filter1d(rough + (traces - slow) ** 2, window)
    shrill = (shrill - 2 * np.quantile(shrill[:, LEAD:], 0.3, axis=1, keepdims=True)).clip(0)
    deep = uniform_filter1d((slow - uniform_filter1d(slow, 2 * PERIOD, origin=PERIOD - 1)) ** 2, window).clip(0)
    share = (shrill / (shrill + deep + 1e-100) * 3 - 1).clip(0, 1) * ((k > begins - window) & (k < ends + PERIOD))
    return traces + share * (uniform_filter1d(slow, window, origin=window // 2 - 1) - traces), share


def _noise(
    traces: np.ndarray, recorded: np.ndarray, loud: np.ndarray, size: np.ndarray, alive: np.ndarray
) -> np.ndarray:
    """From the start of each trace. One beside the shot has too short a start, and borrows the level of the others."""
    first = recorded.argmax(axis=1)
    count = np.maximum(0.4 * (loud - first), PERIOD).astype(int)
    energy, place = traces**2 * recorded, np.cumsum(recorded, axis=1)
    long, short = ((energy * (place <= n)).sum(axis=1, keepdims=True) / n for n in (count[:, None], 1 + PERIOD))
    # Where ground roll is late and loud, the longer stretch holds the first arrival too.
    own = np.minimum(long, 4 * short)[:, 0]
    if not alive.any():
        return own
    usual = np.quantile((np.sqrt(own) * size)[alive], 0.3)
    borrowed = np.minimum(2 * usual / np.where(alive, size, np.inf), 1.0) ** 2
    return np.where(loud - first < 2.5 * PERIOD, np.minimum(own, borrowed), own)
