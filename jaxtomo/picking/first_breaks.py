"""First breaks from a survey's gathers, in rounds. Each round reads one gather at a time, and keeps only numbers.

The first round follows the rise in energy. Later ones add a template, stacked from the picks so far, and the times
that the rest of the survey predicts: first by neighbours, and then by a tomography if there is one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxtomo.picking.cleaning import Prepared, prepared
from jaxtomo.picking.gathers import PERIOD, Axis, Gather, Layout, branches
from jaxtomo.picking.guide import Guide, by_neighbours, medians, scatter
from jaxtomo.picking.paths import guided_path, outward_path
from jaxtomo.picking.quality import Evidence, between_neighbours, evidence, exact_onsets
from jaxtomo.picking.scales import survey_axis
from jaxtomo.picking.scores import likeness, onset_scores
from jaxtomo.picking.wavelets import Stack, Wavelet, shapes

#: The weights of the template and of the predicted time, and the cost of a period's departure from the latter's step.
TEMPLATE, PRIOR, STIFFNESS = 4.0, 0.6, 4.0
#: A trace is picked if its energy rises so much, that of its neighbours so much, and it stays so much higher.
LEAST_RISE, LEAST_SUPPORT, LEAST_LASTING = 0.0, 0.8, 1.0
#: A shot is taken as reversed if that raises the mean score of its traces by this much.
REVERSAL = 0.7
ROUNDS, MODELLED_ROUNDS = 4, 1
#: A pick with so much support helps to predict others.
SURE = 1.5

#: From times and errors, NaN where there is no pick, to what a model predicts; or to None if it cannot.
Tomography = Callable[[np.ndarray, np.ndarray], Guide | None]


class Onsets(NamedTuple):
    """For each trace of a survey. Times are in s, and NaN where there is no pick."""

    times: np.ndarray
    errors: np.ndarray
    guide: Guide
    alive: np.ndarray
    #: -1 for a trace whose first motion is opposite to the survey's.
    signs: np.ndarray
    axis: Axis


class Round(NamedTuple):
    """What one pass over the gathers has found. Every live trace has a time, whether or not it shows an onset."""

    times: np.ndarray
    #: How far each time lies from the line between its neighbours'.
    kinks: np.ndarray
    signs: np.ndarray
    alive: np.ndarray
    evidence: Evidence
    wavelet: Wavelet

    @property
    def clear(self) -> np.ndarray:
        rise, lasting, support, _ = self.evidence
        return self.alive & (rise > LEAST_RISE) & (support > LEAST_SUPPORT) & (lasting > LEAST_LASTING)


class Hints(NamedTuple):
    """What a round takes from the one before, for the rows of a survey or of one gather."""

    wavelet: Wavelet
    #: The expected sample, and the scatter about it.
    expected: np.ndarray | None
    width: float
    #: The odds against each trace's being reversed, as a score.
    upright: np.ndarray
    #: Whether the expected times also give the steps from trace to trace.
    modelled: bool = False


def pick_first_breaks(
    gathers: Sequence[Gather],
    layout: Layout,
    given: np.ndarray | None = None,
    tomography: Tomography | None = None,
    tick: Callable[[], object] = lambda: None,
) -> Onsets:
    """``given`` holds times that are known already, and NaN elsewhere. ``tick`` is called after each gather."""
    given = np.full(len(layout.shots), np.nan) if given is None else given
    axis = survey_axis(gathers, float(layout.offsets.max()))
    found = _round(gathers, layout, axis, given, None, tick)
    for number in range(1, ROUNDS):
        guide = _by_neighbours(layout, found) if number > 1 else None
        found = _round(gathers, layout, axis, given, _hints(layout, axis, found, guide), tick)
    guide = _by_neighbours(layout, found)
    for _ in range(MODELLED_ROUNDS if tomography and guide else 0):
        assert tomography is not None and guide is not None
        if (modelled := tomography(np.where(found.clear, found.times, np.nan), _errors(found, guide, axis))) is None:
            break
        guide = Guide(*(np.where(np.isfinite(modelled.times), *both) for both in zip(modelled, guide, strict=True)))
        found = _round(gathers, layout, axis, given, _hints(layout, axis, found, guide)._replace(modelled=True), tick)
    guide = guide or Guide(np.full(len(given), np.nan), np.zeros(len(given)))
    times = np.where(np.isfinite(given), given, np.where(found.clear, found.times, np.nan))
    return Onsets(
        times, np.where(np.isfinite(times), _errors(found, guide, axis), np.nan), guide, found.alive, found.signs, axis
    )


def _by_neighbours(layout: Layout, found: Round) -> Guide | None:
    sure = found.clear & (found.evidence.support > SURE)
    sure = sure if sure.sum() > 0.3 * found.clear.sum() else found.clear
    return by_neighbours(layout, np.where(sure, found.times, np.nan)) if found.clear.sum() > 3 else None


def _hints(layout: Layout, axis: Axis, found: Round, guide: Guide | None) -> Hints:
    own = np.where(found.clear, found.evidence.agreement, np.nan)
    station = medians(own, layout.stations, 1)
    upright = np.where(station < -0.2, -2.0, np.where((own < -0.5) & (found.evidence.rise > 3), 0.0, np.inf))
    if guide is None:
        return Hints(found.wavelet, None, 0.0, upright)
    width = max(scatter((found.times - guide.times)[found.clear]) / axis.step, PERIOD / 8)
    return Hints(found.wavelet, axis.sample(guide.times), width, upright)


def _round(
    gathers: Sequence[Gather], layout: Layout, axis: Axis, given: np.ndarray, hints: Hints | None, tick: Callable
) -> Round:
    stack, parts = Stack(), []
    for shot, gather in enumerate(gathers):
        rows, ready = layout.rows(shot), prepared(gather, axis)
        sides = list(branches(gather, ready.alive))
        picks, signs = _follow(ready, gather.offsets, sides, axis.sample(given[rows]), hints, rows)
        found = evidence(ready, picks, sides, gather.offsets)
        stack.add(shapes(ready.traces, picks.astype(float)) * signs[:, None], (found.rise / 3).clip(0, 1))
        exact = picks if hints is None else exact_onsets(ready, picks, signs, hints.wavelet)
        kinks = np.zeros(len(picks))
        for side in sides:
            kinks[side] = exact[side] - between_neighbours(exact[side], gather.offsets[side])
        parts.append((exact, picks, kinks, signs, ready.alive, *found))
        tick()
    exact, picks, kinks, signs, alive, *rest = map(np.concatenate, zip(*parts, strict=True))
    wavelet = stack.wavelet()
    # Picks that no flank of their own has moved lie where the stack says.
    moved = np.median((exact - picks)[alive]) if alive.any() else 0.0
    times = axis.time(exact + wavelet.start - moved)
    return Round(times, axis.step * kinks, signs, alive, Evidence(*rest), wavelet)


def _follow(
    gather: Prepared, offsets: np.ndarray, sides: list[np.ndarray], given: np.ndarray, hints: Hints | None, rows: slice
) -> tuple[np.ndarray, np.ndarray]:
    """The sample and the sign of each trace of one gather, on the best path along each of its sides."""
    scores, each = onset_scores(gather), np.arange(len(offsets))
    k = np.arange(scores.shape[1])
    scores -= np.nan_to_num(10 * abs(k - given[:, None]))
    expected = None if hints is None or hints.expected is None else hints.expected[rows]

    def path(scores: np.ndarray) -> np.ndarray:
        picks = np.zeros(len(offsets), int)
        for side in sides:
            if expected is not None and hints is not None and hints.modelled:
                picks[side] = guided_path(scores[side], expected[side], STIFFNESS)
            else:
                picks[side] = outward_path(scores[side], offsets[side], gather.fired)
        return picks

    if hints is None:
        return path(scores), np.ones(len(offsets))
    if expected is not None:
        scores -= PRIOR * np.log1p(((k - expected[:, None]) / hints.width) ** 2)
    upright, reverse = (TEMPLATE * part for part in likeness(gather, hints.wavelet))
    odds, tried = hints.upright[rows, None], []
    for sign, (usual, other) in ((1, (upright, reverse)), (-1, (reverse, upright))):
        usual, other = usual + np.minimum(odds, 0), other - np.maximum(odds, 0)
        total = scores + np.maximum(usual, other)
        picks = path(total)
        merit = total[each, picks][gather.alive].sum() + sign * REVERSAL / 2 * gather.alive.sum()
        tried.append((merit, picks, sign * np.where((usual >= other)[each, picks], 1.0, -1.0)))
    return max(tried, key=lambda each: each[0])[1:]


def _errors(found: Round, guide: Guide, axis: Axis) -> np.ndarray:
    """The bluntness of the wavelet's onset, the noise on its flank, and disagreement with other picks."""
    wavelet = found.wavelet
    blunt = axis.step * np.hypot(0.5, wavelet.toe / 2)
    noisy = axis.step * wavelet.rise * 0.5 * np.exp(-found.evidence.rise.clip(0) / 2)
    apart = np.nan_to_num(found.times - guide.times)
    return np.sqrt(blunt**2 + noisy**2 + np.minimum(abs(found.kinks), abs(apart)) ** 2 / 4 + apart**2 / 16)
