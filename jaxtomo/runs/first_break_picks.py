"""The first breaks of records: the picker is fed shot by shot, and its findings are put into words."""

from collections.abc import Sequence

import numpy as np
from tqdm.auto import tqdm

from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.io.reading import Say
from jaxtomo.io.records import Records
from jaxtomo.picking.first_breaks import ROUNDS, pick_first_breaks
from jaxtomo.picking.gathers import Gather, Layout
from jaxtomo.picking.reciprocity import reciprocals
from jaxtomo.report.text import duration
from jaxtomo.runs.picked import Doubt, Edits, Picked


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
    with tqdm(desc="Picking", total=ROUNDS * records.shot_count, unit="shot", disable=None, leave=False) as bar:
        onsets = pick_first_breaks(_Gathers(records), layout, given, tick=bar.update)
    if not len(rows := np.flatnonzero(np.isfinite(onsets.times))):
        raise InputError(f"{records.path}: no trace shows an onset")
    say(f"Picked: {len(rows)} of {len(records)} traces; median error {duration(np.median(onsets.errors[rows]))}.")
    doubts = [Doubt(float(np.isnan(onsets.times[records.rows(shot)]).mean())) for shot in range(records.shot_count)]
    columns = {"t": onsets.times[rows].round(6), "err": onsets.errors[rows].round(6)}
    axis = onsets.axis
    return Picked(rows, columns, axis.period, axis.t, True, onsets.guide.times, reciprocals(layout), doubts)
