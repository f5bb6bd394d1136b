"""The first arrival's shape, stacked from the picks, and the onset on that stack, where noise is least."""

from typing import Any, NamedTuple

import numpy as np

from jaxtomo.picking.gathers import PERIOD, sampled

#: Amplitudes under this share of a trace's largest count as silence. It is low, since first breaks are weak.
FLOOR = 0.002
#: The samples of a stack on either side of its picks.
HALF = 2 * PERIOD
#: A swing belongs to the arrival if it has this share of the next one's size, and stands clear of the stack's noise.
PRECURSOR, CLEAR = 0.2, 4.0


class Wavelet(NamedTuple):
    """A stack and its first swing. Times are in samples."""

    stack: np.ndarray
    #: Of the onset after the picks that were stacked, and of the first peak or trough after the onset.
    start: float
    rise: float
    sign: float
    #: How long before the onset the stack leaves its rest. A blunt onset is uncertain by about this much.
    toe: float

    def at(self, samples: np.ndarray) -> np.ndarray:
        """Its values at some times after the onset."""
        return np.interp(HALF + self.start + samples, np.arange(len(self.stack)), self.stack)


def plain_wavelet(sign: float) -> Wavelet:
    """A sine that starts from rest, for a survey whose own wavelet is not yet known."""
    return Wavelet(sign * np.sin(2 * np.pi * np.arange(-HALF, HALF).clip(0) / (PERIOD + 1)), 0.0, PERIOD / 4, sign, 0.0)


class Stack:
    """A weighted sum of shapes, which is filled shot by shot."""

    def __init__(self) -> None:
        self.weight, self.sums, self.squares = 1e-9, np.zeros(2 * HALF), np.zeros(2 * HALF)

    def add(self, shapes: np.ndarray, weights: np.ndarray) -> None:
        self.weight += weights.sum()
        self.sums += weights @ shapes
        self.squares += weights @ shapes**2

    def wavelet(self) -> Wavelet:
        """Go back from the main swing to the first one. The onset is where the line of its flank meets zero."""
        stack = self.sums / self.weight
        error = np.sqrt((self.squares / self.weight - stack**2).clip(0) / self.weight)
        stack = stack - np.median(stack[HALF // 4 : HALF - PERIOD // 2])
        peak = _first_peak(stack, error)
        sign = 1.0 if stack[peak] >= 0 else -1.0
        start = float(flank_start(sign * stack, peak))
        return Wavelet(stack, start - HALF, peak - start, sign, _toe(sign * stack, start, peak))


def _toe(values: np.ndarray, start: float, peak: int) -> float:
    """From a hundredth of the first peak to the onset, unless that is only a drift which comes before both."""
    k = np.arange(len(values))
    rest = (k > start - 0.9 * PERIOD) & (k < start - 0.3 * PERIOD)
    level = values - np.polyval(np.polyfit(k[rest], values[rest], 1), k) if rest.sum() > 2 else values
    low, high = (start - max(_crossing(each, peak, share) for each in (values, level)) for share in (0.01, 0.03))
    return float(np.clip(min(low, 2 * high), 0, PERIOD / 4))


def shapes(traces: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Each trace around a fractional sample, less its level before, and scaled by its size up to its first swing."""
    found = sampled(traces, at[:, None] + np.arange(-HALF, HALF))
    found -= found[:, HALF - PERIOD : HALF].mean(axis=1, keepdims=True)
    size = np.linalg.norm(found[:, HALF - PERIOD : HALF + PERIOD // 2], axis=1, keepdims=True)
    return found / (size + FLOOR * np.sqrt(PERIOD / 2))


def _first_peak(stack: np.ndarray, error: np.ndarray) -> int:
    near = slice(HALF - PERIOD // 4, HALF + PERIOD // 2)
    swings = np.split(np.arange(len(stack)), np.flatnonzero(np.diff(stack > 0)) + 1)
    peaks = [int(swing[abs(stack[swing]).argmax()]) for swing in swings]
    main = near.start + int(abs(stack[near]).argmax())
    k = next(number for number, swing in enumerate(swings) if main in swing)
    while k and peaks[k] - peaks[k - 1] < 0.8 * PERIOD:
        if abs(stack[peaks[k - 1]]) < max(PRECURSOR * abs(stack[peaks[k]]), CLEAR * error[peaks[k - 1]]):
            break
        k -= 1
    return peaks[k]


def flank_start(values: np.ndarray, peak: Any) -> Any:
    """Where the line through a rising flank, at a fifth and at three fifths of its peak, meets zero.

    It takes one trace and its peak's sample, or ``[n, t]`` and a peak for each.
    """
    low, high = _crossing(values, peak, 0.2), _crossing(values, peak, 0.6)
    return low - (high - low) / 2


def _crossing(values: np.ndarray, peak: Any, share: float) -> Any:
    """The last place before a peak at which the values pass that share of it; or else the peak."""
    k, peak = np.arange(values.shape[-1]), np.asarray(peak)[..., None]
    level = share * np.take_along_axis(values, peak, -1)
    last = np.where((values < level) & (k < peak), k, -1).max(axis=-1, keepdims=True)
    under, over = (np.take_along_axis(values, last + step, -1) for step in (0, 1))
    crosses = (level > 0) & (last >= 0)
    return np.where(crosses, last + (level - under) / np.where(crosses, over - under, 1), peak)[..., 0]
