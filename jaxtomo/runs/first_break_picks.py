"""The first breaks of records: the picker is fed shot by shot, and its findings are put into words."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from tqdm.auto import tqdm

from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.io.reading import Say
from jaxtomo.io.record_geometry import advice
from jaxtomo.io.records import Records, listed
from jaxtomo.picking import checks
from jaxtomo.picking.first_breaks import ROUNDS, Onsets, pick_first_breaks
from jaxtomo.picking.gathers import FASTEST, Gather, Layout
from jaxtomo.picking.reciprocity import reciprocals
from jaxtomo.report.text import duration
from jaxtomo.runs.pick_tomography import tomography_for
from jaxtomo.runs.picked import Doubt, Edits, Picked

#: In m/s. Records whose picks are slower than this have wrong positions or times.
SLOWEST = 30.0
#: A shot is mistriggered if its times are off by this share of a period.
MISTRIGGERED = 1 / 8


class _Gathers(Sequence[Gather]):
    """Each is read when it is asked for."""

    def __init__(self, records: Records) -> None:
        self.records = records

    def __len__(self) -> int:
        return self.records.shot_count

    def __getitem__(self, shot: int) -> Gather:  # type: ignore[override]
        if not 0 <= shot < len(self):
            raise IndexError(shot)
        records, rows = self.records, self.records.rows(shot)
        source, receivers = records.sources[rows.start], records.receivers[rows]
        return Gather(records.read(shot), records.starts[rows], records.interval(shot), source, receivers)


def pick_records(records: Records, config: Config, edits: Edits, say: Say) -> Picked:
    """The onset of each trace that has one."""
    layout, given = Layout(records.shots, records.sources, records.receivers), np.full(len(records), np.nan)
    if len(edits.traces):
        known = (edits.traces >= 0) & (edits.columns["valid"] != 0)
        given[edits.traces[known]] = edits.columns["t"][known]
    with tqdm(desc="Picking", total=(1 + ROUNDS) * records.shot_count, unit="shot", disable=None, leave=False) as bar:
        records, misplaced = _checked(records, config, say, bar.update)
        onsets = pick_first_breaks(_Gathers(records), layout, given, tomography_for(layout), partial(_tick, bar))
    _check_picks(records, layout, onsets, config, say)
    pairs, axis = reciprocals(layout), onsets.axis
    late = checks.trigger_errors(layout, onsets.times, pairs, onsets.guide.delays, MISTRIGGERED * axis.period)
    _say_findings(records, onsets, pairs, late, say)
    doubts = [_doubt(onsets, records.rows(shot), late[shot], misplaced.get(shot)) for shot in range(len(late))]
    rows, digits = np.flatnonzero(np.isfinite(onsets.times)), 2 - int(np.floor(np.log10(axis.step)))
    columns = {"t": onsets.times[rows].round(digits), "err": onsets.errors[rows].round(digits)}
    return Picked(rows, columns, axis.period, axis.t, True, onsets.guide.times, pairs, doubts, records.starts)


def _tick(bar: tqdm) -> None:
    """One more round than was planned may follow."""
    bar.total = max(bar.total, (bar.n or 0) + 1)
    bar.update()


def _checked(records: Records, config: Config, say: Say, tick: Callable) -> tuple[Records, dict[int, int]]:
    """The records with their true start; and by shot, the channel at which a misplaced source seems to stand."""
    glances = []
    for gather in _Gathers(records):
        glances.append(checks.glance(gather))
        tick()
    if not (speeds := [each.speed for each in glances if np.isfinite(each.speed)]):
        raise InputError(f"{records.path}: every trace is dead: its samples are all the same")
    if config.data.start_time is None and checks.is_pretrigger(glances):
        delay, records = records.starts.max(), replace(records, starts=-abs(records.starts))
        say(
            f"Warning: the headers give a delay of {duration(delay)}, but the records show a pre-trigger, so their "
            f"first sample is put at {-delay:g} s. To overrule that, set data.start_time."
        )
    if np.median(speeds) > 2 * FASTEST and records.starts.max() <= 0:
        raise InputError(
            f"{records.path}: by these positions the waves travel at {np.median(speeds):.0f} m/s or more. If they are "
            f"not in metres, set data.length_unit; if they are wrong, {advice(records.files)}"
        )
    found = enumerate(each.elsewhere for each in glances)
    misplaced = {shot: int(records.channels[records.rows(shot)][row]) for shot, row in found if row is not None}
    places = listed([f"{records.label(shot)} at channel {channel}" for shot, channel in misplaced.items()])
    if 2 * len(misplaced) > len(speeds):
        raise InputError(
            f"{records.path}: the records contradict their positions. The source seems to stand far from its stated "
            f"place: in {places}; {advice(records.files)}"
        )
    if misplaced:
        say(f"Warning: the source seems to stand far from its stated place: in {places}. Check its position.")
    return records, misplaced


def _check_picks(records: Records, layout: Layout, onsets: Onsets, config: Config, say: Say) -> None:
    """Refuse picks that would make a wrong model."""
    known = np.isfinite(onsets.times)
    if known.sum() <= 0.1 * onsets.alive.sum() or not (onsets.times > 0).any():
        raise InputError(
            f"{records.path}: only {known.sum()} of {len(records)} traces show an onset. The records may hold only "
            "noise, or their positions or data.start_time may be wrong"
        )
    after = onsets.times > 0
    speed, late = np.median(records.offsets[after] / onsets.times[after]), checks.intercept(layout, onsets.times)
    nearest = np.quantile(onsets.times[known], 0.02)
    if speed < SLOWEST and nearest < 0.5 * np.median(onsets.times[known]):
        raise InputError(
            f"{records.path}: by these positions the first arrivals travel at {speed:.2g} m/s. If they are in another "
            f"unit than the headers say, set data.length_unit; if they are wrong, {advice(records.files)}"
        )
    if late > onsets.axis.period / 2:
        problem = (
            f"{records.path}: even beside the shots the arrivals come after {duration(nearest)}, so the records seem "
            f"to begin before the shot. Set data.start_time to the time of their first sample, which is about "
            f"{np.median(records.starts) - nearest:.2g} s if the shot was just before those arrivals"
        )
        if config.data.start_time is None:
            raise InputError(problem)
        say(f"Warning: {problem}.")


def _say_findings(records: Records, onsets: Onsets, pairs: np.ndarray, late: np.ndarray, say: Say) -> None:
    known, dead = np.isfinite(onsets.times), int((~onsets.alive).sum())
    say(
        f"Picked: {known.sum()} of {len(records)} traces, with a median error of "
        f"{duration(np.median(onsets.errors[known]))}; the first arrival has about {1 / onsets.axis.period:.3g} Hz."
    )
    say(f"Predicted times: by {'a tomography' if onsets.modelled else 'the traces of like offset and midpoint'}.")
    if not known.all():
        say(f"Not picked: {dead} dead traces, and {(~known).sum() - dead} that show no clear onset.")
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
