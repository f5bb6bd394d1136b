"""Whether records bear out their stated positions and times, before they are picked and afterwards."""

from typing import NamedTuple

import numpy as np

from jaxtomo.picking.gathers import Gather, Layout, lines
from jaxtomo.picking.guide import scatter
from jaxtomo.picking.neighbours import running_median

#: In m/s. Hardly any ground is slower, even beside the shot.
SLOW_GROUND = 150.0
#: A source is misplaced if traces far from it are so many times louder than those beside it, and earlier.
LOUDER = 5.0
#: Between a shot and its first geophones the ground is seldom more than this many times slower than beyond them.
SLOWER = 3.0


class Glance(NamedTuple):
    """What one gather shows without being picked. The values are NaN if all its traces are dead."""

    #: The median of offset over the time from the first sample until half of a trace's energy has come.
    speed: float = np.nan
    #: Of the nearest traces: their offset, the time of their first sample, and how long after that they are loud.
    offset: float = np.nan
    start: float = np.nan
    wait: float = np.nan
    #: The row of the trace at which the source seems to stand, if that is far from its stated place.
    elsewhere: int | None = None


def glance(gather: Gather) -> Glance:
    """A trace is loud where it first has a fifth of its largest amplitude."""
    swings = abs(gather.traces - np.median(gather.traces, axis=1, keepdims=True))
    sizes, offsets = swings.max(axis=1), gather.offsets
    if not len(alive := np.flatnonzero(sizes > 0)):
        return Glance()
    waits = gather.interval * ((swings > sizes[:, None] / 5).argmax(axis=1) + 1)
    ranked = alive[np.argsort(offsets[alive], kind="stable")]
    near, loudness, earliness = ranked[:3], np.zeros(len(sizes)), waits.copy()
    for line in lines(gather.receivers):
        line = line[sizes[line] > 0]
        loudness[line], earliness[line] = running_median(sizes[line], 2), running_median(waits[line], 2)
    best = int(loudness.argmax())
    misplaced = best in ranked[max(len(ranked) // 4, 5) :] and loudness[best] > LOUDER * loudness[near].max()
    misplaced &= 0.5 * waits[near].min() > earliness[best] - waits.min() and earliness[best] < waits[near].min()
    offset, start, wait = (float(np.median(values[near])) for values in (offsets, gather.starts, waits))
    energy = np.cumsum(np.square(swings, dtype=np.float64), axis=1)
    halves = gather.interval * ((energy < energy[:, -1:] / 2).sum(axis=1) + 1)
    speed = float(np.median((offsets / halves)[alive]))
    return Glance(speed, offset, start, wait, best if misplaced else None)


def is_pretrigger(glances: list[Glance]) -> bool:
    """Whether a positive delay is in truth a pre-trigger: beside the shots, the ground rests for that long again."""
    delayed = [each for each in glances if each.start > 0]
    votes = [0.8 * each.start < each.wait > each.offset / SLOW_GROUND - each.start for each in delayed]
    return 2 * sum(votes) > len(votes)


class Intercept(NamedTuple):
    """When the shots were fired by their nearest picks, in s. It is zero if the records' times are right."""

    #: If the ground beside the shots is as fast as a little farther on, ``SLOWER`` times slower, or absurdly slow.
    latest: float
    likely: float
    earliest: float


def intercept(offsets: np.ndarray, times: np.ndarray) -> Intercept | None:
    """Extrapolate the nearest picks of a survey to no offset. None if they are too few."""
    rows = np.flatnonzero(np.isfinite(times) & (offsets > 0))
    rows = rows[np.argsort(offsets[rows], kind="stable")]
    if len(rows) < 8:
        return None
    first = rows[: max(len(rows) // 30, 3)]
    x, t = np.median(offsets[first]), np.median(times[first])
    beyond = rows[offsets[rows] > 1.5 * x][: 2 * len(first)]
    if not len(beyond):
        return None
    slowness = max(np.median((times[beyond] - t) / (offsets[beyond] - x)), 0.0)
    return Intercept(
        *(float(t - x * each) for each in (slowness, SLOWER * slowness, max(SLOWER * slowness, 2 / SLOW_GROUND)))
    )


def trigger_errors(
    layout: Layout, times: np.ndarray, errors: np.ndarray, pairs: np.ndarray, modelled: np.ndarray, least: float
) -> np.ndarray:
    """For each shot, how late its times are if that stands out from the others and passes ``least``; else zero.

    Reciprocal times decide where a shot has them, since slow ground under a shot cannot deceive them. Elsewhere the
    ``modelled`` delay of each trace does, which must be twice as large.
    """
    apart = np.where(pairs >= 0, times - times[pairs], np.nan)
    delays, limits = np.zeros((2, layout.shots[-1] + 1))
    modelled = modelled - np.median(modelled)
    for shot in range(len(delays)):
        rows = layout.rows(shot)
        known = np.isfinite(apart[rows])
        if len(np.unique(layout.shots[pairs[rows][known]])) >= 3:
            delays[shot] = np.median(apart[rows][known])
            limits[shot] = max(least, 3 * np.median(errors[rows][known]) * np.sqrt(2 / known.sum()))
        else:
            delays[shot], limits[shot] = modelled[rows.start], 2 * least
    return np.where(abs(delays) > np.maximum(limits, 3 * scatter(delays) * (len(delays) > 2)), delays, 0.0)
