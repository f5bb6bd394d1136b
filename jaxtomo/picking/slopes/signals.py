"""The traces of a reflection line, their dominant frequency, and their analytic signals on one axis of time."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

#: Samples in one period of an analytic signal. Every window is a number of these.
PERIOD = 16
# The corners of the pass band, as shares of the dominant frequency; and the periods over which amplitude is evened out.
LOW_CUT, HIGH_CUT, GAIN_PERIODS = 0.45, 2.3, 6
#: Records of fewer periods hold no reflection that stands clear of the first arrivals.
FEWEST_PERIODS = 6


class Traces(NamedTuple):
    """The live traces of one line, in any order. Points are ``(z, x)`` in metres."""

    sources: np.ndarray
    receivers: np.ndarray
    #: The time of each trace's first sample, counted from the peak of the source's wavelet; and that between samples.
    starts: np.ndarray
    interval: float
    samples: int
    #: From rising numbers of traces to their samples ``[n, t]``.
    read: Callable[[np.ndarray], np.ndarray]

    @property
    def offsets(self) -> np.ndarray:
        """The receiver's x less the source's."""
        return self.receivers[:, 1] - self.sources[:, 1]

    @property
    def ends(self) -> np.ndarray:
        """The time of each trace's last sample."""
        return self.starts + self.interval * (self.samples - 1)

    def some(self, count: int) -> np.ndarray:
        """The numbers of at most so many traces from all over the line."""
        total = len(self.starts)
        return np.sort(np.random.default_rng(0).choice(total, min(count, total), replace=False))

    def scaled(self, rows: np.ndarray) -> np.ndarray:
        """These traces without a constant bias, each with a greatest amplitude of one or of zero."""
        values = np.asarray(self.read(rows), np.float64)
        values = values - np.median(values[:, ::5], axis=1, keepdims=True)
        return (values / abs(values).max(axis=1, keepdims=True).clip(1e-300)).astype(np.float32)


def dominant_frequency(traces: Traces) -> float:
    """In Hz; zero if the traces are silent. Amplitude is evened out first, or the strongest wave alone would count."""
    values = traces.scaled(traces.some(300))
    values = balanced(values, max(traces.samples // 8, 1)) * np.hanning(traces.samples) ** 0.25
    power = scipy.ndimage.uniform_filter1d(np.mean(abs(scipy.fft.rfft(values)) ** 2, axis=0, dtype=np.float64), 5)
    # White noise is taken off, and squaring the power keeps what is left of a broad floor from moving the mean.
    weights = (power - np.median(power)).clip(0) ** 2 * (np.arange(len(power)) > FEWEST_PERIODS)
    return float(scipy.fft.rfftfreq(traces.samples, traces.interval) @ weights / max(weights.sum(), 1e-300))


def balanced(values: np.ndarray, window: int) -> np.ndarray:
    """Divided by their RMS amplitude in a smooth window of so many samples. Silence stays silent."""
    power = scipy.ndimage.uniform_filter1d(abs(values) ** 2, window, axis=1)
    power = scipy.ndimage.uniform_filter1d(power, window // 2 + 1, axis=1).clip(0)
    return values / np.sqrt(power + 1e-7 * power.max(axis=1, keepdims=True) + 1e-30)


class Band(NamedTuple):
    """The dominant frequency, and the axis on which analytic signals are sampled."""

    frequency: float
    first: float
    step: float
    samples: int
    #: The lengths of the transforms to frequency and back.
    padded: int
    resampled: int

    @classmethod
    def of(cls, traces: Traces, frequency: float) -> "Band":
        first = float(traces.starts.min()) - 2 / frequency
        length = float(traces.ends.max()) + 2 / frequency - first
        padded = scipy.fft.next_fast_len(math.ceil((length + 3 / frequency) / traces.interval), real=True)
        resampled = scipy.fft.next_fast_len(round(padded * traces.interval * frequency * PERIOD))
        step = padded * traces.interval / resampled
        return cls(frequency, first, step, math.ceil(length / step), padded, resampled)

    def analytic(self, traces: Traces, rows: np.ndarray, statics: np.ndarray | float = 0.0) -> np.ndarray:
        """These traces as complex signals ``[n, samples]`` within the band, each later by its static in s."""
        f = scipy.fft.rfftfreq(self.padded, traces.interval)
        f = f[f < 2 * HIGH_CUT * self.frequency]
        share = f / self.frequency
        gain = (1 - np.exp(-((share / LOW_CUT) ** 3))) * np.exp(-((share / HIGH_CUT) ** 4))
        shifts, which = np.unique(traces.starts[rows] + statics - self.first, return_inverse=True)
        filters = (gain * np.exp(-2j * np.pi * f * shifts[:, None])).astype(np.complex64)
        spectra = scipy.fft.rfft(traces.scaled(rows), self.padded)[:, : len(f)] * filters[which]
        return scipy.fft.ifft(spectra, self.resampled)[:, : self.samples]

    def time(self, samples: np.ndarray) -> np.ndarray:
        return self.first + self.step * samples

    def place(self, times: np.ndarray) -> np.ndarray:
        """The fractional sample numbers of some times."""
        return (times - self.first) / self.step
