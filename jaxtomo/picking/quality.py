"""What a trace says of its own pick: the exact onset, how clear that is, and whether the channel is reversed."""

from typing import NamedTuple

import numpy as np

from jaxtomo.picking.cleaning import Prepared
from jaxtomo.picking.gathers import PERIOD
from jaxtomo.picking.scores import energy_rise
from jaxtomo.picking.wavelets import HALF, Wavelet, flank_start, shapes

#: A first swing of this many times the noise decides half of its own onset; the template decides the rest.
OWN_FLANK = 15.0


class Evidence(NamedTuple):
    """For each trace of a gather, or of a survey."""

    #: The logarithm of the energy after the pick over that before it, within a period; and within several.
    rise: np.ndarray
    lasting: np.ndarray
    #: The median rise of the trace and its neighbours.
    support: np.ndarray
    #: Its correlation with those neighbours, which is negative if it is reversed.
    agreement: np.ndarray


def evidence(gather: Prepared, picks: np.ndarray, sides: list[np.ndarray], offsets: np.ndarray) -> Evidence:
    """Of picks, which are whole samples. ``sides`` are the rows of the gather's branches."""
    rows = np.arange(len(picks))
    rise, lasting = (energy_rise(gather, n * PERIOD, m * PERIOD)[rows, picks] for n, m in ((1, 2), (5, 5)))
    support, agreement = np.zeros((2, len(picks)))
    own = _early_part(gather.traces, picks)
    for side in sides:
        support[side] = np.nanmedian(around(rise[side], 3), axis=1)
        if len(side) > 3:
            # A reversed trace may be picked half a period off, so its neighbours say where to look.
            expected = _early_part(gather.traces[side], between_neighbours(picks[side], offsets[side]))
            others = np.nanmedian(np.delete(around(own[side], 2), 2, axis=-1), axis=-1)
            agreement[side] = (expected * others).sum(axis=1)
    return Evidence(rise, lasting, support, agreement)


def around(values: np.ndarray, reach: int) -> np.ndarray:
    """Each row with so many neighbours on either side, along a new last axis; NaN beyond the ends."""
    padded = np.pad(values.astype(float), [(reach, reach)] + [(0, 0)] * (values.ndim - 1), constant_values=np.nan)
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=0)


def between_neighbours(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """What the neighbours on either side give for each value. The two ends keep their own."""
    share = (offsets[1:-1] - offsets[:-2] + 1e-9) / (offsets[2:] - offsets[:-2] + 2e-9)
    return np.r_[values[:1], values[:-2] + share * (values[2:] - values[:-2]), values[1:][-1:]]


def _early_part(traces: np.ndarray, at: np.ndarray) -> np.ndarray:
    part = shapes(traces, at.astype(float))[:, HALF : HALF + PERIOD]
    return part / (np.linalg.norm(part, axis=1, keepdims=True) + 1e-30)


def exact_onsets(gather: Prepared, picks: np.ndarray, signs: np.ndarray, wavelet: Wavelet) -> np.ndarray:
    """Move each pick towards the start of its own first swing, as far as that stands clear of the noise."""
    found = picks.astype(float)
    windows = shapes(gather.traces, found)[:, HALF - PERIOD : HALF + PERIOD] * (signs * wavelet.sign)[:, None]
    for row, values in enumerate(windows):
        ahead = values[PERIOD + 1 :]
        tops = np.flatnonzero((np.diff(ahead) < 0) & (ahead[:-1] > values[PERIOD - 2]))
        peak = foot = PERIOD + 1 + int(tops[0]) if len(tops) else len(values) - 1
        while foot > max(peak - 2.2 * wavelet.rise, 0) and values[foot - 1] < values[foot]:
            foot -= 1
        swing = values - values[max(foot - PERIOD // 4, 0) : foot + 1].mean().clip(values[foot])
        if swing[peak] > 0:
            trust = swing[peak] ** 2 / (swing[peak] ** 2 + OWN_FLANK**2 * values[: PERIOD - 4].var())
            found[row] += trust * np.clip(flank_start(swing, peak) - PERIOD, -PERIOD / 4, PERIOD / 4)
    return found
