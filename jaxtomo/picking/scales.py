"""What a few shots say of a survey: the period of the first arrival, how late that can come, and its sign."""

from collections.abc import Sequence

import numpy as np

from jaxtomo.picking.cleaning import prepared
from jaxtomo.picking.following import Hints, Spread, attempts
from jaxtomo.picking.gathers import PERIOD, Axis, Gather, branches, sampled
from jaxtomo.picking.paths import outward_path
from jaxtomo.picking.scores import energy_rise, onset_scores
from jaxtomo.picking.wavelets import plain_wavelet

#: In m/s. A first arrival is not sought later than this speed would bring it.
SLOWEST = 80.0
#: The number of shots that are looked at.
SAMPLE = 8
MOST_PERIODS = 200


def survey_axis(gathers: Sequence[Gather], longest: float) -> Axis:
    """Start from the spectrum of whole records, which ground roll rules, and then measure behind rough picks."""
    chosen = _sample(gathers)
    period = _typical([_record_periods(gathers[k]) for k in chosen], gathers[0].interval * PERIOD)
    latest = min(max(gathers[k].end for k in chosen), longest / SLOWEST + 10 * period)
    reach = latest
    for _ in range(2):
        axis = Axis(period, min(reach, MOST_PERIODS * period))
        periods, times, offsets = zip(*(_behind_picks(gathers[k], axis) for k in chosen), strict=True)
        period = max(_typical(periods, period), 4 * gathers[0].interval)
        times, offsets = np.concatenate(times), np.concatenate(offsets)
        if len(offsets):
            far = offsets >= np.quantile(offsets, 0.8)
            # Times grow no faster than offsets do.
            expected = np.median(times[far] * longest / np.maximum(offsets[far], 1e-3))
            reach = min(latest, 1.3 * max(expected, np.quantile(times, 0.95)) + 3 * period)
    return Axis(period, min(reach, MOST_PERIODS * period))


def first_motion(gathers: Sequence[Gather], axis: Axis) -> float:
    """The sign with which most shots begin: that in which a plain wavelet finds the better paths."""
    lean = 0.0
    for gather in (gathers[k] for k in _sample(gathers)):
        if (spread := Spread.of(gather, axis)).sides:
            attempt = attempts(spread, np.full(len(gather.traces), np.nan), Hints(plain_wavelet(1.0)))
            lean += attempt(1).merit - attempt(-1).merit
    return 1.0 if lean >= 0 else -1.0


def _sample(gathers: Sequence[Gather]) -> list[int]:
    return np.unique(np.linspace(0, len(gathers) - 1, SAMPLE).round().astype(int)).tolist()


def _typical(periods: Sequence[np.ndarray], otherwise: float) -> float:
    joined = np.concatenate(periods)
    return float(np.median(joined)) if len(joined) else otherwise


def _record_periods(gather: Gather) -> np.ndarray:
    traces = gather.traces[:: 1 + len(gather.traces) // 24].astype(np.float64)
    traces = traces[np.isfinite(traces).all(axis=1)]
    traces = traces[np.ptp(traces, axis=1) > 0]
    return gather.interval * _periods(traces - traces.mean(axis=1, keepdims=True))


def _behind_picks(gather: Gather, axis: Axis) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The period, time and offset of the clear onsets."""
    ready = prepared(gather, axis, 0.5)
    scores, picks = onset_scores(ready), np.zeros(len(ready.traces), int)
    for rows in branches(gather, ready.alive):
        picks[rows] = outward_path(scores[rows], gather.offsets[rows], ready.fired)
    clear = energy_rise(ready, PERIOD, 2 * PERIOD)[np.arange(len(picks)), picks] > np.log(9)
    windows = sampled(ready.traces, picks[:, None] + np.arange(1.5 * PERIOD))[clear]
    # Later waves are stronger, and must not outvote the first.
    taper = np.cos(np.linspace(0, np.pi / 2, windows.shape[1])) ** 2
    return axis.step * _periods(windows * taper), axis.t[picks][clear], gather.offsets[clear]


def _periods(traces: np.ndarray) -> np.ndarray:
    """In samples: six times the lag at which the autocorrelation has fallen to a half, as a cosine's does."""
    count = traces.shape[1]
    alike = np.fft.irfft(abs(np.fft.rfft(traces, 2 * count)) ** 2)[:, : count + 1]
    alike = alike[alike[:, 0] > 0]
    alike, rows = alike / alike[:, :1], np.arange(len(alike))
    lag = (alike < 0.5).argmax(axis=1)
    return 6 * (lag - (0.5 - alike[rows, lag]) / (alike[rows, lag - 1] - alike[rows, lag]))
