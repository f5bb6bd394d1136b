"""First breaks from a survey's gathers, in rounds. Each round reads one gather at a time, and keeps only numbers.

The first round looks for a plain wavelet. Later ones take the survey's own, stacked from the picks so far, and the
times that the rest of the survey predicts: first by neighbours, and then by a tomography if there is one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxtomo.picking.following import Hints, Spread, followed
from jaxtomo.picking.gathers import PERIOD, Axis, Gather, Layout
from jaxtomo.picking.guide import Guide, by_neighbours, medians, scatter
from jaxtomo.picking.neighbours import between_neighbours, mixed, running_median
from jaxtomo.picking.quality import Evidence, evidence, exact_onsets, forerunners
from jaxtomo.picking.scales import first_motion, survey_axis
from jaxtomo.picking.verdict import Round, judged
from jaxtomo.picking.wavelets import Stack, plain_wavelet, shapes

#: The passes over the gathers; and the most that a model may guide, of which the first is the last of those.
ROUNDS, MODELLED_ROUNDS = 3, 2
#: A pick with so much support helps to predict others.
SURE = 1.5
#: The tomography is repeated if a round has moved this share of the picks to another swing.
UNSETTLED = 0.1
#: From times, NaN where there is no pick, and errors to what a model predicts; or to None if it cannot.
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
    #: Whether the guide is that of a tomography.
    modelled: bool


def pick_first_breaks(
    gathers: Sequence[Gather],
    layout: Layout,
    given: np.ndarray | None = None,
    tomography: Tomography | None = None,
    tick: Callable[[], object] = lambda: None,
) -> Onsets:
    """``given`` holds times that are known already, and NaN elsewhere. ``tick`` is called after each gather."""
    nothing = np.full(len(layout.shots), np.nan)
    axis = survey_axis(gathers, float(layout.offsets.max()))
    survey = _Survey(gathers, layout, axis, first_motion(gathers, axis), nothing if given is None else given, tick)
    found = survey.round()
    for _ in range(ROUNDS - 2):
        found = survey.round(found, survey.by_neighbours(found))
    guide, modelled = survey.by_neighbours(found), False
    for _ in range(MODELLED_ROUNDS):
        model = None if tomography is None or guide is None else survey.by_model(found, guide, tomography)
        if model is None:
            break
        guide, modelled, before = model, True, found
        found = survey.round(found, guide, modelled)
        if np.sum(found.clear & (abs(found.times - before.times) > axis.period / 4)) <= UNSETTLED * found.clear.sum():
            break
    if not modelled:
        found = survey.round(found, guide)
        guide = survey.by_neighbours(found)
    guide = guide or Guide(nothing, np.zeros(len(nothing)))
    times, errors = survey.judged(found, guide)
    return Onsets(times, np.where(np.isfinite(times), errors, np.nan), guide, found.alive, found.signs, axis, modelled)


@dataclass(frozen=True)
class _Survey:
    """What stays the same from round to round."""

    gathers: Sequence[Gather]
    layout: Layout
    axis: Axis
    #: Of the first motion.
    sign: float
    given: np.ndarray
    tick: Callable[[], object]

    def round(self, last: Round | None = None, guide: Guide | None = None, modelled: bool = False) -> Round:
        """Pick every gather, with the wavelet of the last round and near the times of a guide."""
        axis, stack, parts = self.axis, Stack(), []
        hints_for = None if last is None else self._hints(last, guide, modelled)
        for shot, gather in enumerate(self.gathers):
            rows, spread = self.layout.rows(shot), Spread.of(gather, axis)
            hints = Hints(plain_wavelet(self.sign)) if hints_for is None else hints_for(spread, rows)
            parts.append(_picked(spread, axis.sample(self.given[rows]), hints, stack))
            self.tick()
        exact, picks, kinks, early, signs, likeness, alive, *rest = map(np.concatenate, zip(*parts, strict=True))
        wavelet = stack.wavelet()
        # Picks that no flank of their own has moved lie where the stack says.
        moved = np.median((exact - picks)[alive]) if alive.any() else 0.0
        times, early = axis.time(exact + wavelet.start - moved), axis.step * (early - wavelet.toe).clip(0)
        guided = guide is not None
        return Round(times, axis.step * kinks, early, signs, likeness, alive, Evidence(*rest), wavelet, guided)

    def _hints(self, last: Round, guide: Guide | None, modelled: bool) -> Callable[[Spread, slice], Hints]:
        """A channel is reversed if it disagrees with its neighbours in most shots, or very clearly in one."""
        axis, own = self.axis, np.where(last.clear, last.evidence.agreement, np.nan)
        usually = np.minimum(medians(own, self.layout.stations, 1), medians(own, self.layout.channels, 1))
        clearly = (own < -0.5) & (last.evidence.rise > 3)
        upright = np.select([usually < -0.2, clearly, own < 0], [-2.0, 0.0, 1.0], np.inf)
        width = 0.0 if guide is None else max(scatter((last.times - guide.times)[last.clear]) / axis.step, PERIOD / 8)

        # Where some shots are reversed, one that fails to show it is half a period off, and the others can tell.
        unsure = not modelled and not last.guided and bool((medians(last.signs, self.layout.shots) < 0).any())

        def hints_for(spread: Spread, rows: slice) -> Hints:
            picks, signs = axis.sample(last.times[rows]), last.signs[rows]
            hints = Hints(last.wavelet, mixed(*spread, picks, signs, last.evidence.swing[rows]), upright[rows])
            if guide is None:
                return hints
            if unsure:
                return hints._replace(expected=axis.sample((guide.times - guide.delays)[rows]), width=width)
            sign, expected = float(np.median(signs)) or 1.0, axis.sample(guide.times[rows])
            return hints._replace(sign=sign, expected=expected, width=width, modelled=modelled)

        return hints_for

    def by_neighbours(self, found: Round) -> Guide | None:
        if found.clear.sum() <= 3:
            return None
        sure = found.clear & (found.evidence.support > SURE)
        sure = sure if sure.sum() > 0.3 * found.clear.sum() else found.clear
        return by_neighbours(self.layout, np.where(sure, found.times, np.nan))

    def by_model(self, found: Round, guide: Guide, tomography: Tomography) -> Guide | None:
        times, errors = self.judged(found, guide)
        # A gross error of a trigger is taken off first, or the whole shot would count as outliers.
        gross = np.where(abs(guide.delays) > self.axis.period / 3, guide.delays, 0.0)
        if (model := tomography(times - gross, errors)) is None:
            return None
        return Guide(np.where(np.isfinite(model.times), model.times + gross, guide.times), model.delays + gross)

    def judged(self, found: Round, guide: Guide) -> tuple[np.ndarray, np.ndarray]:
        times, errors = judged(found, guide.times, self.axis)
        return np.where(np.isfinite(self.given), self.given, times), errors


def _picked(spread: Spread, given: np.ndarray, hints: Hints, stack: Stack) -> tuple[np.ndarray, ...]:
    """One gather's part of a round, in samples. Its shapes are added to the stack."""
    gather, (kinks, early) = spread.gather, np.zeros((2, len(given)))
    picks, signs, likeness, _ = followed(spread, given, hints)
    exact = exact_onsets(gather, picks, signs, hints.wavelet)
    stirring = forerunners(gather, exact, signs * hints.wavelet.sign)
    for side in spread.sides:
        kinks[side] = exact[side] - between_neighbours(exact[side], spread.offsets[side])
        early[side] = running_median(stirring[side], 1)
    found = evidence(gather, picks, spread.sides, spread.offsets)
    stack.add(shapes(gather.traces, picks.astype(float)) * signs[:, None], (found.rise / 3).clip(0, 1) * gather.alive)
    return exact, picks, kinks, early, signs, likeness, gather.alive, *found
