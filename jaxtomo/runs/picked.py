"""What every picker hands back, and the rows of an earlier table that a person has edited."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.io.reading import Reading, Say
from jaxtomo.io.record_geometry import file_names, matching_rows, table_of_traces
from jaxtomo.io.records import Records

#: The columns that say which trace a row belongs to, and where that is.
PLACE = ("file", "channel", "sx", "sy", "sz", "rx", "ry", "rz")


class Doubt(NamedTuple):
    """How much a shot needs a look, from 0 upwards, and why."""

    score: float
    note: str = ""


class Picked(NamedTuple):
    """The picks of a survey, and how to show them."""

    #: For each pick, the row of its trace in the records; and its own numbers, such as ``t`` and ``err``.
    traces: np.ndarray
    columns: dict[str, np.ndarray]
    #: The period of the picked wavelet in s, and the even times at which the records are shown.
    period: float
    times: np.ndarray
    #: Whether a trace has one pick at most.
    single: bool = False
    #: For each trace: the time that other picks predict, and the row of its reciprocal or -1.
    expected: np.ndarray | None = None
    reciprocals: np.ndarray | None = None
    #: For each shot.
    doubts: Sequence[Doubt] = ()
    #: The time of each trace's first sample, if the picker has found that of the headers wrong.
    starts: np.ndarray | None = None
    #: The depths of each trace's source and receiver, if the picker has moved them to a datum.
    depths: tuple[np.ndarray, np.ndarray] | None = None


class Edits(NamedTuple):
    """The rows that are marked ``edited``. One that is not ``valid`` stands for a deleted pick."""

    #: The row of each one's trace in the records, or -1 if it is not among them.
    traces: np.ndarray = np.zeros(0, int)
    columns: dict[str, np.ndarray] = {}

    @classmethod
    def read(cls, path: Path, records: Records, say: Say) -> "Edits":
        """From a table that ``pick`` is about to replace."""
        if not path.is_file() or not path.stat().st_size:
            return cls()
        try:
            table = table_of_traces(path, Reading(), lambda _: None)
            if not table.has("file", "channel", "t"):
                raise InputError(f"{path}: is no table of picks on records")
            edited = (
                np.nan_to_num(table.gappy("edited")) != 0 if "edited" in table.columns else np.zeros(len(table), bool)
            )
            if not edited.any():
                return cls()
            traces = matching_rows(table, records.files, records.file_numbers, records.channels)
            columns = {name.lower(): values for name, values in table.columns.items()}
            columns |= {"file": np.array(file_names(table), object), "t": table.numbers("t")}
            columns |= {"err": table.numbers("err"), "valid": table.numbers("valid", 1.0)}
        except InputError as error:
            raise InputError(f"{error}. It would be lost; choose another --out, or add --overwrite") from None
        say(f"Kept as they are: {edited.sum()} edited rows of {path.name}.")
        return cls(traces[edited], {name: values[edited] for name, values in columns.items()})


#: From records, the config, the edits and a way to speak, to picks. The edits are put in place afterwards.
Picker = Callable[[Records, Config, Edits, Say], Picked]


def table_with_edits(records: Records, picked: Picked, edits: Edits) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The trace of each row, and all columns. An edit replaces the picks of its trace that it could stand for."""
    columns = records.columns(picked.traces) | picked.columns
    if not len(edits.traces):
        return picked.traces, columns
    if missing := [name for name in picked.columns if name not in edits.columns]:
        raise InputError(
            f"--out: its edited rows have no column '{missing[0]}', so they are picks of another kind; "
            "choose another name, or add --overwrite"
        )
    kept = np.ones(len(picked.traces), bool)
    for trace, time in zip(edits.traces, edits.columns["t"], strict=True):
        kept &= (picked.traces != trace) | (not picked.single) & (abs(picked.columns["t"] - time) > picked.period)
    columns |= {"valid": np.ones(len(kept)), "edited": np.zeros(len(kept))}
    own = {name: edits.columns.get(name, np.zeros(len(edits.traces))) for name in columns}
    known = edits.traces >= 0
    own |= {name: np.where(known, now, own[name]) for name, now in records.columns(edits.traces).items()}
    traces = np.r_[picked.traces[kept], edits.traces]
    columns = {name: np.r_[values[kept], own[name]] for name, values in columns.items()}
    order = np.lexsort((columns["t"], np.where(traces < 0, len(records), traces)))
    return traces[order], {name: values[order] for name, values in columns.items()}
