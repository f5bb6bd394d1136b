"""The positions of recorded traces, from a table or from station files; and whether they make sense."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.conversions import in_si, renamed, upright
from jaxtomo.io.delimited import parse_table
from jaxtomo.io.on_map import HIGHEST
from jaxtomo.io.public import locate
from jaxtomo.io.reading import Reading, Say, warn_unused
from jaxtomo.io.run_folder import as_typed
from jaxtomo.io.stations import key_of, read_stations
from jaxtomo.io.table import Table
from jaxtomo.io.text import read_text, readable
from jaxtomo.io.workbook import is_workbook, read_xlsx

#: In metres. No shot is recorded farther away than this.
FARTHEST = 1e6


class Traces(NamedTuple):
    """The columns of ``Records``, before the traces are sorted into shots."""

    file_numbers: np.ndarray
    channels: np.ndarray
    sources: np.ndarray
    receivers: np.ndarray
    starts: np.ndarray

    def only(self, kept: np.ndarray) -> "Traces":
        return Traces(*(column[kept] for column in self))


def placed(traces: Traces, files: Sequence[Path], reading: Reading, say: Say) -> Traces:
    """With the positions that the ``data`` keys give, and without the traces for which they give none."""
    if reading.geometry is not None:
        stations = [f"data.{key}" for key in ("shots", "receivers") if getattr(reading, key) is not None]
        warn_unused(stations, "data.geometry gives the positions", say)
        return _by_table(traces, files, locate(reading.geometry), reading, say)
    if reading.shots is not None:
        shots = read_stations(locate(reading.shots), reading, say)
        by_name, by_stem = shots.rows(readable(file.name) for file in files), shots.rows(file.stem for file in files)
        rows = np.where(by_name >= 0, by_name, by_stem)[traces.file_numbers]
        if len(np.unique(np.c_[traces.file_numbers, traces.sources], axis=0)) > len(files):
            raise InputError(
                f"{shots.path}: gives one position to a file, but some hold several shots; {advice(files)}"
            )
        traces = _known(traces._replace(sources=shots.points[rows]), rows >= 0, files, shots.path, "file's name", say)
    if reading.receivers is not None:
        receivers = read_stations(locate(reading.receivers), reading, say)
        distinct, index = np.unique(traces.channels, return_inverse=True)
        rows = receivers.rows(distinct.tolist())[index]
        traces = traces._replace(receivers=receivers.points[rows])
        traces = _known(traces, rows >= 0, files, receivers.path, "channel", say)
    return traces


def table_of_traces(path: Path, reading: Reading, say: Say) -> Table:
    """A table with the columns ``file`` and ``channel``, in SI units and with z down. Its y stays as it is."""
    table = read_xlsx(path, None, False, say) if is_workbook(path) else parse_table(read_text(path), path, False, say)
    table, words = renamed(table, None, reading, say)
    return upright(in_si(table, words, reading, say), words, reading.vertical, say)


def file_names(table: Table) -> list[str]:
    """The base name in each row's ``file``."""
    cells = next(values for name, values in table.columns.items() if name.lower() == "file")
    names = (as_typed(cell.strip()) if isinstance(cell, str) else key_of(cell) for cell in cells.tolist())
    return [name.replace("\\", "/").rpartition("/")[2] for name in names]


def matching_rows(table: Table, files: Sequence[Path], numbers: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """For each row of a table, its trace among those with these files and channels; or -1."""
    # A name is sought as it is, then in any letter case, and then without its ending.
    known = {key_of(file.stem): k for k, file in enumerate(files)}
    known |= {key_of(readable(file.name)): k for k, file in enumerate(files)}
    exact = {readable(file.name): k for k, file in enumerate(files)}
    names = file_names(table)
    found = {name: exact.get(name, known.get(key_of(name), -1)) for name in set(names)}
    given = table.numbers("channel")
    table.require(
        (given >= 1) & (given % 1 == 0), "channel must be a whole number from 1, the trace's place in its file"
    )
    traces = {pair: row for row, pair in enumerate(zip(numbers.tolist(), channels.tolist(), strict=True))}
    return np.array([traces.get((found[name], channel), -1) for name, channel in zip(names, given, strict=True)], int)


def _by_table(traces: Traces, files: Sequence[Path], path: Path, reading: Reading, say: Say) -> Traces:
    table = table_of_traces(path, Reading(length_unit=reading.length_unit, vertical=reading.vertical), say)
    if missing := [name for name in ("file", "channel", "sx", "rx") if not table.has(name)]:
        raise InputError(f"{path}: has no column '{missing[0]}', but {', '.join(table.columns)[:200]}; {advice(files)}")
    table.ends()
    points = np.column_stack([table.numbers(end + axis, 0.0) for end in "sr" for axis in "xyz"])
    y = points[:, 1::3]
    if np.ptp(y) and not (table.has("sz") or table.has("rz")) and abs(y).min() < HIGHEST:
        say(f"Warning: {path.name}: sy and ry are taken as map positions; call heights selev and relev.")
    owners = matching_rows(table, files, traces.file_numbers, traces.channels)
    used, rows = np.flatnonzero(owners >= 0), np.full(len(traces.channels), -1)
    rows[owners[used][::-1]] = used[::-1]
    table.require((points == points[rows[owners]]).all(axis=1) | (owners < 0), "its trace has another position above")
    traces = traces._replace(sources=points[rows, :3], receivers=points[rows, 3:])
    return _known(traces, rows >= 0, files, path, "file's name and channel", say)


def _known(traces: Traces, known: np.ndarray, files: Sequence[Path], table: Path, key: str, say: Say) -> Traces:
    if not known.all():
        k = int(known.argmin())
        first = f"channel {traces.channels[k]} of {files[traces.file_numbers[k]].name}"
        if not known.any():
            raise InputError(f"{table}: has no row for any trace, such as {first}; a trace is known by its {key}")
        say(f"Left out: {(~known).sum()} of {len(known)} traces have no row in {table.name}, the first {first}.")
    return traces.only(known)


def require_sound(traces: Traces, files: Sequence[Path], path: Path, problem: str | None, say: Say) -> None:
    """Refuse positions that no survey has. ``problem`` is what the headers' reader has found already."""
    if problem is not None:
        raise InputError(f"{problem}; {advice(files)}")
    sources, receivers = traces.sources, traces.receivers
    offsets = np.linalg.norm(receivers - sources, axis=1)
    if not offsets.any():
        problem = "every receiver stands at its source"
    elif len(offsets) > 2 * len(files) and not np.ptp(receivers, axis=0).any() and _one_source_each(traces):
        problem = f"all receivers stand at x = {receivers[0, 0]:g} m"
    elif len(files) > 2 and len(np.unique(np.c_[sources, receivers], axis=0)) <= np.bincount(traces.file_numbers).max():
        problem = f"all {len(files)} records have the same receivers, and the same source at x = {sources[0, 0]:g} m"
    elif offsets.max() > FARTHEST:
        k = int(offsets.argmax())
        problem = f"channel {traces.channels[k]} of {files[traces.file_numbers[k]].name} is {offsets[k] / 1e3:.0f} km "
        problem += "from its source"
    if problem is not None:
        raise InputError(f"{path}: {problem}; {advice(files)}")
    if (
        sources[:, 2].any() != receivers[:, 2].any()
        and np.median(abs(sources - receivers)[:, 2]) > np.median(offsets) / 2
    ):
        say("Warning: only the sources or only the receivers have heights; the others are at zero.")


def look_like_numbers(traces: Traces) -> bool:
    """Whether the receivers stand at whole x, one apart and not from zero, and have no other coordinate."""
    x = np.unique(traces.receivers[:, 0])
    return (
        bool(len(x) > 5 and x[0] >= 1 and x[0] % 1 == 0 and (np.diff(x) == 1).all())
        and not traces.receivers[:, 1:].any()
    )


def _one_source_each(traces: Traces) -> bool:
    pairs = np.unique(np.c_[traces.file_numbers, traces.sources], axis=0)
    return len(pairs) == len(np.unique(traces.file_numbers))


def advice(files: Sequence[Path]) -> str:
    """The end of a message on bad geometry, which shows the table to write."""
    first, last = files[0].name, files[-1].name
    rows = [f"{first},1,-2,100,0,100", f"{first},2,-2,100,2,100.2", "...", f"{last},1,48,101,0,100", "..."]
    return "\n    ".join(
        [
            "write a table with a row for each trace, in metres, and set data.geometry to its name:",
            "file,channel,sx,selev,rx,relev",
            *rows[: 5 if len(files) > 1 else 3],
        ]
    ) + (
        "\nAdd sy and ry for positions on the map. Or set data.shots and data.receivers to tables id,x,elevation, "
        "where a shot's id is its file's name and a receiver's its channel."
    )
