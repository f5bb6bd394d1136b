"""What a trace says of its own pick: the exact onset, how clear that is, and whether the channel is reversed."""

from typing import NamedTuple

import numpy as np

from jaxtomo.picking.cleaning import Prepared
from jaxtomo.picking.gathers import PERIOD, sampled
from jaxtomo.picking.neighbours import between_neighbours, running_median
from jaxtomo.picking.wavelets import HALF, Wavelet, flank_start, shapes

#: A first swing of this many times the noise decides half of its own onset; the template decides the rest.
OWN_FLANK = 25.0
#: A trace has left its rest where it passes so many times its noise, and this share of its first swing.
ABOVE_NOISE, OF_SWING = 4.0, 0.02


class Evidence(NamedTuple):
    """For each trace of a gather, or of a survey."""

    #: The logarithm of the energy after the pick over that before it: in the first swing, a period, and several.
    swing: np.ndarray
    rise: np.ndarray
    lasting: np.ndarray
    #: The median rise of the trace and its neighbours.
    support: np.ndarray
    #: Its correlation with those neighbours, which is negative if it is reversed.
    agreement: np.ndarray


def evidence(gather: Prepared, picks: np.ndarray, sides: list[np.ndarray], offsets: np.ndarray) -> Evidence:
    """Of picks in samples. ``sides`` are the rows of the gather's branches."""
    swing, rise, lasting = (rise_at(gather, picks, *periods) for periods in ((0.4, 1), (1, 2), (5, 5)))
    support, agreement = np.zeros((2, len(picks)))
    own = _early_part(gather.traces, picks)
    for side in sides:
        support[side] = running_median(rise[side], 3)
        if len(side) > 3:
            # A reversed trace may be picked half a period off, so its neighbours say where to look.
            expected = _early_part(gather.traces[side], between_neighbours(picks[side], offsets[side]))
            beside = np.pad(side, 2, "reflect")[np.arange(len(side))[:, None] + np.array([0, 1, 3, 4])]
            agreement[side] = (expected * np.median(own[beside], axis=1)).sum(axis=1)
    return Evidence(swing, rise, lasting, support, agreement)


def rise_at(gather: Prepared, picks: np.ndarray, after: float, before: float) -> np.ndarray:
    """The logarithm of the mean square in some periods after each pick, over that in some before it."""
    lag = (np.arange(gather.traces.shape[1]) - picks[:, None]) / PERIOD
    energy = gather.traces**2 + 1e-10
    coming, past = (lag >= 0) & (lag < after), (lag < 0) & (lag >= -before) & gather.recorded
    # A pick at the very start of its record has only the trace's noise to stand against.
    quiet = ((energy * past).sum(axis=1) + gather.noise + 1e-10) / (past.sum(axis=1) + 1)
    return np.log(((energy * coming).sum(axis=1) + 1e-10) / (coming.sum(axis=1) + 1e-9) / quiet)


def _early_part(traces: np.ndarray, at: np.ndarray) -> np.ndarray:
    part = shapes(traces, at.astype(float))[:, HALF : HALF + PERIOD]
    return part / (np.linalg.norm(part, axis=1, keepdims=True) + 1e-30)


def exact_onsets(gather: Prepared, picks: np.ndarray, signs: np.ndarray, wavelet: Wavelet) -> np.ndarray:
    """Move each pick towards the start of its own first swing, as far as that stands clear of the noise."""
    windows = shapes(gather.traces, picks.astype(float))[:, HALF - PERIOD : HALF + PERIOD]
    windows *= (signs * wavelet.sign)[:, None]
    k, rows, rising = np.arange(2 * PERIOD), np.arange(len(picks)), np.diff(windows, append=-np.inf) > 0
    peaks = np.where((k > PERIOD) & ~rising & (windows > windows[:, PERIOD - 2, None]), k, k[-1]).min(axis=1)
    # The foot is where the steady rise to that peak begins.
    feet = np.where((k < peaks[:, None]) & ~rising, k + 1, 0).max(axis=1)
    feet = np.maximum(feet, (peaks - 2.2 * max(wavelet.rise, 0)).astype(int))
    before = (k <= feet[:, None]) & (k >= feet[:, None] - PERIOD // 4)
    swings = windows - np.maximum(windows.mean(axis=1, where=before), windows[rows, feet])[:, None]
    energy, noise = swings[rows, peaks].clip(0) ** 2, windows[:, : PERIOD - 4].var(axis=1)
    trust = energy / (energy + OWN_FLANK**2 * noise + 1e-30)
    return picks + trust * (flank_start(swings, peaks) - PERIOD).clip(-PERIOD / 4, PERIOD / 4)


def forerunners(gather: Prepared, onsets: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """For how many samples before its onset each trace has been on its way already, in the sense of ``signs``.

    Just beyond a crossover, the weak head wave is no more than such a ramp before the strong direct wave.
    """
    span = 3 * PERIOD // 4
    windows = sampled(gather.traces, onsets[:, None] + np.arange(-2 * span, PERIOD // 2)) * signs[:, None]
    windows -= windows[:, span // 2 : span].mean(axis=1, keepdims=True)
    noise = np.sqrt(np.maximum(np.mean(windows[:, :span] ** 2, axis=1), gather.noise / 4))
    swing = abs(windows[:, 2 * span :]).max(axis=1)
    level = np.maximum(ABOVE_NOISE * noise, OF_SWING * swing)[:, None]
    ramp = windows[:, 2 * span : span : -1]
    return np.cumprod(ramp > level / 3, axis=1).sum(axis=1) * (ramp[:, 0] > level[:, 0])
