"""The onsets of one gather: the best path along each of its sides, by all that is known of the survey so far."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxtomo.picking.cleaning import Prepared, prepared
from jaxtomo.picking.gathers import PERIOD, Axis, Gather, branches
from jaxtomo.picking.paths import guided_path, outward_path
from jaxtomo.picking.quality import rise_at
from jaxtomo.picking.scores import likeness, onset_scores
from jaxtomo.picking.wavelets import Wavelet

#: The weights of the template and of the expected time, and the cost of a period's departure from the latter's step.
TEMPLATE, PRIOR, STIFFNESS = 6.0, 0.6, 2.5
#: A shot is taken as reversed if that raises the mean score of its traces by this much.
REVERSAL = 1.0
#: What it costs to miss a given time by one sample.
GIVEN = 10.0


class Spread(NamedTuple):
    """A prepared gather, the offsets of its traces, and the rows of each of its sides."""

    gather: Prepared
    offsets: np.ndarray
    sides: list[np.ndarray]

    @classmethod
    def of(cls, gather: Gather, axis: Axis) -> "Spread":
        ready = prepared(gather, axis)
        return cls(ready, gather.offsets, list(branches(gather, ready.alive)))

    @property
    def near(self) -> np.ndarray:
        """The rows of the nearest third of the live traces."""
        alive = np.flatnonzero(self.gather.alive)
        return alive[np.argsort(self.offsets[alive], kind="stable")[: max(len(alive) // 3, 4)]]

    def outward(self, scores: np.ndarray) -> np.ndarray:
        picks = np.zeros(len(self.offsets), int)
        for side in self.sides:
            picks[side] = outward_path(scores[side], self.offsets[side], self.gather.fired)
        return picks

    def guided(self, scores: np.ndarray, expected: np.ndarray) -> np.ndarray:
        picks = np.zeros(len(self.offsets), int)
        for side in self.sides:
            picks[side] = guided_path(scores[side], expected[side], STIFFNESS)
        return picks


class Hints(NamedTuple):
    """What is known of one gather beforehand. Times are in samples."""

    wavelet: Wavelet
    #: The gather with its weak traces averaged with their neighbours.
    mixed: Prepared | None = None
    #: The odds against each trace's being reversed, as a score; and the sign of the whole shot, if that is settled.
    upright: np.ndarray | None = None
    sign: float | None = None
    #: The expected sample of each trace, and the scatter about it.
    expected: np.ndarray | None = None
    width: float = 0.0
    #: Whether those are a model's, which also gives the steps from trace to trace.
    modelled: bool = False


class Followed(NamedTuple):
    """For each trace: its sample, the sign of its first motion, and its correlation with the template."""

    picks: np.ndarray
    signs: np.ndarray
    likeness: np.ndarray
    #: How well the path suits the gather. That of the same gather in the other sense may be compared with it.
    merit: float = 0.0


def followed(spread: Spread, given: np.ndarray, hints: Hints) -> Followed:
    """In whichever sense suits the shot. ``given`` holds the samples that are known, and NaN elsewhere."""
    if not spread.sides:
        return Followed(np.zeros(len(given), int), np.ones(len(given)), np.zeros(len(given)))
    attempt = attempts(spread, given, hints)
    if hints.sign is not None:
        return attempt(hints.sign)
    upright, reverse = attempt(1), attempt(-1)
    if hints.expected is not None:
        return max(upright, reverse, key=lambda path: path.merit)
    # The second swing is often the larger, and is no sign of a reversed shot if the first is there.
    near = spread.near
    later = np.median((reverse.picks - upright.picks)[near]) > PERIOD / 6
    first_is_there = np.median(rise_at(spread.gather, upright.picks, 0.3, 1)[near]) > 1.5
    return reverse if reverse.merit > upright.merit + REVERSAL and not (later and first_is_there) else upright


def attempts(spread: Spread, given: np.ndarray, hints: Hints) -> Callable[[float], Followed]:
    """A function from the sign of the shot to its best path."""
    gather, rows = spread.gather, np.arange(len(given))
    scores, k = onset_scores(hints.mixed or gather), np.arange(gather.traces.shape[1])
    known = np.isfinite(given)
    scores[known] -= GIVEN * abs(k - given[known, None])
    if hints.expected is not None:
        scores -= PRIOR * np.log1p(((k - hints.expected[:, None]) / hints.width) ** 2)
    own = likeness(gather.traces, hints.wavelet, hints.expected)
    alike = own if hints.mixed is None else (own + likeness(hints.mixed.traces, hints.wavelet, hints.expected)) / 2
    odds = np.full((len(rows), 1), np.inf) if hints.upright is None else hints.upright[:, None]

    def attempt(sign: float) -> Followed:
        usual, other = TEMPLATE * (alike if sign > 0 else alike[::-1])
        usual, other = usual + np.minimum(odds, 0), other - np.maximum(odds, 0)
        total = scores + np.maximum(usual, other)
        modelled = hints.expected if hints.modelled else None
        picks = spread.outward(total) if modelled is None else spread.guided(total, modelled)
        signs = sign * np.where(usual[rows, picks] >= other[rows, picks], 1.0, -1.0)
        found, like = total[rows, picks], own[1 * (signs < 0), rows, picks]
        # Far away a weak first swing drowns, so the near traces have half of the vote.
        sharp = found + rise_at(gather, picks, 0.4, 1) / 2 + TEMPLATE * like
        return Followed(picks, signs, like, (found[gather.alive].mean() + sharp[spread.near].mean()) / 2)

    return attempt
