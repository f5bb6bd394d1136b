"""The first breaks of records: the picker is fed shot by shot, and its findings are put into words."""

from functools import partial

import numpy as np
from tqdm.auto import tqdm

from jaxtomo.config.keys import Config
from jaxtomo.io.reading import Say
from jaxtomo.io.records import Records, listed
from jaxtomo.picking import checks
from jaxtomo.picking.first_breaks import ROUNDS, Onsets, pick_first_breaks
from jaxtomo.picking.gathers import Layout
from jaxtomo.picking.reciprocity import reciprocals
from jaxtomo.report.text import duration
from jaxtomo.runs.pick_tomography import tomography_for
from jaxtomo.runs.picked import Doubt, Edits, Picked
from jaxtomo.runs.record_checks import Gathers, checked, picks_show_pretrigger, require_sense, with_pretrigger

#: A shot is mistriggered if its times are off by this share of a period.
MISTRIGGERED = 1 / 8


def pick_records(records: Records, config: Config, edits: Edits, say: Say) -> Picked:
    """The onset of each trace that has one."""
    layout, given = Layout(records.shots, records.sources, records.receivers), np.full(len(records), np.nan)
    if len(edits.traces):
        known = (edits.traces >= 0) & (edits.columns["valid"] != 0)
        given[edits.traces[known]] = edits.columns["t"][known]
    with tqdm(desc="Picking", total=(1 + ROUNDS) * records.shot_count, unit="shot", disable=None, leave=False) as bar:
        records, misplaced = checked(records, config, say, bar.update)
        onsets = pick_first_breaks(Gathers(records), layout, given, tomography_for(layout), tick := partial(_tick, bar))
        if picks_show_pretrigger(records, onsets, config):
            records = with_pretrigger(records, say)
            onsets = pick_first_breaks(Gathers(records), layout, given, tomography_for(layout), tick)
    require_sense(records, onsets, config, say)
    pairs, axis = reciprocals(layout), onsets.axis
    least = MISTRIGGERED * axis.period
    late = checks.trigger_errors(layout, onsets.times, onsets.errors, pairs, onsets.guide.delays, least)
    _say_findings(records, onsets, pairs, late, say)
    doubts = [_doubt(onsets, records.rows(shot), late[shot], misplaced.get(shot)) for shot in range(len(late))]
    rows, digits = np.flatnonzero(np.isfinite(onsets.times)), 2 - int(np.floor(np.log10(axis.step)))
    columns = {"t": onsets.times[rows].round(digits), "err": onsets.errors[rows].round(digits)}
    return Picked(rows, columns, axis.period, axis.t, True, onsets.guide.times, pairs, doubts, records.starts)


def _tick(bar: tqdm) -> None:
    """One more round than was planned may follow."""
    bar.total = max(bar.total, (bar.n or 0) + 1)
    bar.update()


def _say_findings(records: Records, onsets: Onsets, pairs: np.ndarray, late: np.ndarray, say: Say) -> None:
    known, dead = np.isfinite(onsets.times), int((~onsets.alive).sum())
    say(
        f"Picked: {known.sum()} of {len(records)} traces, with a median error of "
        f"{duration(np.median(onsets.errors[known]))}; the first arrival has about {1 / onsets.axis.period:.3g} Hz."
    )
    say(f"Predicted times: by {'a tomography' if onsets.modelled else 'the traces of like offset and midpoint'}.")
    if not known.all():
        say(f"Not picked: {dead} dead traces, and {(~known).sum() - dead} that show no clear onset.")
    if shots := np.flatnonzero(np.bincount(records.shots, known) == 0).tolist():
        say(f"Warning: no onset was found in {listed([*map(records.label, shots)])}.")
    usual = np.array([np.median(onsets.signs[records.rows(shot)]) for shot in range(records.shot_count)])
    if shots := np.flatnonzero(usual < 0).tolist():
        say(f"The first motion is opposite to that of the others in {listed([*map(records.label, shots)])}.")
    turned = np.bincount(records.channels, known & (onsets.signs * usual[records.shots] < 0))
    if len(channels := np.flatnonzero((turned > 1) & (turned > np.bincount(records.channels, known) / 2))):
        say(f"Reversed channels, which were picked as such: {listed([*map(str, channels)])}.")
    corrected = onsets.times - late[records.shots]
    apart = (corrected - corrected[pairs])[pairs >= 0]
    if len(apart := apart[np.isfinite(apart)]):
        say(f"Reciprocal times: {len(apart)} picks have one, a median of {duration(np.median(abs(apart)))} away.")
    if shots := np.flatnonzero(late).tolist():
        said = ", ".join(f"{records.label(shot)} ({_lateness(late[shot])})" for shot in shots)
        say(f"Warning: mistriggered shots: {said}. Their picks stay on the onsets; model.shot_delays solves for that.")


def _lateness(delay: float) -> str:
    return f"{duration(abs(delay))} {'late' if delay > 0 else 'early'}"


def _doubt(onsets: Onsets, rows: slice, late: float, misplaced: int | None) -> Doubt:
    """The share of a shot's live traces that have no pick or a poor one, and more for each fault of the whole shot."""
    alive, errors = max(int(onsets.alive[rows].sum()), 1), onsets.errors[rows]
    missing, poor = alive - int(np.isfinite(errors).sum()), int((errors > 2 * np.nanmedian(onsets.errors)).sum())
    notes = [f"The source seems to be at channel {misplaced}."] * (misplaced is not None)
    notes += [f"Mistriggered: {_lateness(late)}."] * bool(late)
    score = len(notes) + (poor + missing / 2) / alive
    notes += [f"{poor} uncertain."] * bool(poor) + [f"{missing} of {alive} not picked."] * bool(missing)
    return Doubt(float(score), " ".join(notes))
