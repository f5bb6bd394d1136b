"""The traces of one shot, their order along the spread, and the time axis on which a survey is searched."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

#: Samples in one period of the first arrival, once the traces are prepared. Every window is a number of these.
PERIOD = 24
#: Samples that are kept before the shot.
LEAD = 3 * PERIOD
#: In m/s. No seismic wave near the surface is faster, so what comes earlier is crosstalk or noise.
FASTEST = 8000.0


class Gather(NamedTuple):
    """One shot's record. Positions are map x, map y and depth in metres."""

    #: ``[n, t]``, in any unit.
    traces: np.ndarray
    #: The time of each trace's first sample after the shot, and that between samples, in s.
    starts: np.ndarray
    interval: float
    source: np.ndarray
    receivers: np.ndarray

    @property
    def offsets(self) -> np.ndarray:
        return np.linalg.norm(self.receivers - self.source, axis=1)

    @property
    def end(self) -> float:
        """The time of the last sample."""
        return float(self.starts.max() + self.interval * (self.traces.shape[1] - 1))


class Layout(NamedTuple):
    """Every trace of a survey, in the order of its gathers: the number of its shot, and its ends ``[n, 3]``."""

    shots: np.ndarray
    sources: np.ndarray
    receivers: np.ndarray

    @property
    def offsets(self) -> np.ndarray:
        return np.linalg.norm(self.receivers - self.sources, axis=1)

    @property
    def stations(self) -> np.ndarray:
        """The number of each trace's receiver position."""
        return np.unique(self.receivers.round(2), axis=0, return_inverse=True)[1].ravel()

    @property
    def channels(self) -> np.ndarray:
        """The place of each trace in its gather, from 0."""
        return np.arange(len(self.shots)) - np.searchsorted(self.shots, self.shots)

    def rows(self, shot: int) -> slice:
        return slice(*np.searchsorted(self.shots, [shot, shot + 1]).tolist())


class Axis(NamedTuple):
    """The times at which a survey is searched: from before the shot to ``reach``, in steps that follow ``period``."""

    period: float
    reach: float

    @property
    def step(self) -> float:
        return self.period / PERIOD

    @property
    def t(self) -> np.ndarray:
        return self.step * np.arange(-LEAD, max(round(self.reach / self.step), 0) + 2 * PERIOD)

    def sample(self, times: np.ndarray) -> np.ndarray:
        """The fractional sample numbers of some times."""
        return times / self.step + LEAD

    def time(self, samples: np.ndarray) -> np.ndarray:
        return (samples - LEAD) * self.step


def sampled(traces: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Each trace at its own fractional sample numbers ``[n, k]``. Beyond its ends it keeps their values."""
    at = at.clip(0, traces.shape[1] - 1)
    low = np.minimum(at.astype(int), traces.shape[1] - 2)
    before, after = (np.take_along_axis(traces, low + k, axis=1) for k in (0, 1))
    return before + (at - low) * (after - before)


def branches(gather: Gather, among: np.ndarray) -> Iterator[np.ndarray]:
    """The rows of each side of the shot on each line of receivers, outwards; only those where ``among`` is true."""
    offsets = gather.offsets
    for line in lines(gather.receivers):
        nearest = int(offsets[line].argmin())
        # The nearest receiver belongs to the side on which it lies, which is that of the farther of its neighbours.
        inside = 0 < nearest < len(line) - 1
        nearest += offsets[line[nearest - 1]] > offsets[line[nearest + 1]] if inside else nearest > 0
        for side in (line[:nearest], line[nearest:]):
            if len(side := side[among[side]]):
                yield side[np.argsort(offsets[side], kind="stable")]


def lines(receivers: np.ndarray) -> list[np.ndarray]:
    """The rows of each line of receivers. A single line is put in order; others are split where their cable jumps."""
    centred = receivers - receivers.mean(axis=0)
    _, extents, directions = np.linalg.svd(centred, full_matrices=False)
    if len(receivers) < 3 or extents[1] <= 0.2 * extents[0]:
        along = centred @ directions[0]
        return [np.argsort(along if along[0] <= along[-1] else -along, kind="stable")]
    gaps = np.linalg.norm(np.diff(receivers, axis=0), axis=1)
    return np.split(np.arange(len(receivers)), np.flatnonzero(gaps > 5 * np.median(gaps)) + 1)
