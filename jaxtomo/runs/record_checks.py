"""Records whose samples contradict their stated positions or times are corrected, refused or warned of."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.io.reading import Say
from jaxtomo.io.record_geometry import advice
from jaxtomo.io.records import Records, listed
from jaxtomo.picking import checks
from jaxtomo.picking.first_breaks import Onsets
from jaxtomo.picking.gathers import FASTEST, Gather
from jaxtomo.report.text import duration

#: In m/s. Records whose picks are slower than this have wrong positions or times.
SLOWEST = 30.0


class Gathers(Sequence[Gather]):
    """The shots of some records. Each is read when it is asked for."""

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


def checked(records: Records, config: Config, say: Say, tick: Callable) -> tuple[Records, dict[int, int]]:
    """The records with their true start; and by shot, the channel at which a misplaced source seems to stand."""
    glances, early = [], 0
    for gather in Gathers(records):
        glances.append(checks.glance(gather))
        early += gather.end <= 0
        tick()
    if not (speeds := [each.speed for each in glances if np.isfinite(each.speed)]):
        raise InputError(f"{records.path}: every trace is dead: its samples are all the same")
    if early == len(glances):
        raise InputError(
            f"{records.path}: the records end before the shot if they begin at {records.starts.max():g} s. Set "
            "data.start_time to the time of their first sample, in seconds"
        )
    if config.data.start_time is None and checks.is_pretrigger(glances):
        records = with_pretrigger(records, say)
    if np.median(speeds) > FASTEST and records.starts.max() <= 0:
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


def with_pretrigger(records: Records, say: Say) -> Records:
    """Some seismographs write a pre-trigger as a positive delay."""
    delay = records.starts.max()
    say(
        f"Warning: the headers give a delay of {duration(delay)}, but the records show a pre-trigger, so their "
        f"first sample is put at {-delay:g} s. To overrule that, set data.start_time."
    )
    return replace(records, starts=-abs(records.starts))


def picks_show_pretrigger(records: Records, onsets: Onsets, config: Config) -> bool:
    """Whether the headers' delay makes the picks late by twice itself. A short one shows only so."""
    delay, fired = np.median(records.starts), checks.intercept(records.offsets, onsets.times)
    if config.data.start_time is not None or delay <= 0 or fired is None:
        return False
    return bool(fired.likely > 0 and fired.latest > 2 * delay - min(onsets.axis.period / 4, delay))


def require_sense(records: Records, onsets: Onsets, config: Config, say: Say) -> None:
    """Refuse picks that would make a wrong model."""
    known, period = np.isfinite(onsets.times), onsets.axis.period
    if known.sum() <= 0.1 * onsets.alive.sum() or not (after := onsets.times > 0).any():
        raise InputError(
            f"{records.path}: only {known.sum()} of {len(records)} traces show an onset. The records may hold only "
            "noise, or their positions or data.start_time may be wrong"
        )
    if known.sum() < onsets.alive.sum() / 3:
        say("Warning: most traces show no onset, so check the few picks. Do the records last until the waves arrive?")
    speed = np.median(records.offsets[after] / onsets.times[after])
    if speed < SLOWEST and np.quantile(onsets.times[known], 0.02) < 0.5 * np.median(onsets.times[known]):
        raise InputError(
            f"{records.path}: by these positions the first arrivals travel at {speed:.2g} m/s. If they are in another "
            f"unit than the headers say, set data.length_unit; if they are wrong, {advice(records.files)}"
        )
    fired = checks.intercept(records.offsets, onsets.times)
    if fired is None or (fired.likely < period / 3 and fired.latest > -period / 3):
        return
    problem = (
        f"{records.path}: by the arrivals beside the shots, these were fired at about {fired.latest:.2g} s and not at "
        f"zero. If so, set data.start_time to {np.median(records.starts) - fired.latest:.2g}, the time of the first "
        "sample after the shot"
    )
    if config.data.start_time is None and (fired.earliest > period / 2 or fired.latest < -period / 2):
        raise InputError(f"{problem}; if not, set it to {np.median(records.starts):g}")
    say(f"Warning: {problem}.")
