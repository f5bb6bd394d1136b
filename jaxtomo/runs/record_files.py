"""The commands info and convert, on shot records."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxtomo.config.keys import RECORD_KEYS, Config
from jaxtomo.errors import InputError
from jaxtomo.io.inputs import write_picks
from jaxtomo.io.records import Records, open_records
from jaxtomo.io.records_out import write_records
from jaxtomo.io.run_folder import spare
from jaxtomo.io.seg2 import is_seg2
from jaxtomo.io.segy_layout import holds_traces
from jaxtomo.io.table import Table
from jaxtomo.methods.setting import reading_of, warn_of_keys
from jaxtomo.model.line import project
from jaxtomo.report.text import duration, span
from jaxtomo.runs.notes import say

# The strings that say who recorded a survey, and when.
_TOLD = ("INSTRUMENT", "ACQUISITION_DATE", "UNITS")


def are_records(paths: Sequence[Path], config: Config) -> bool:
    """Whether some files are a survey's records. One SEG-Y file is, if a key that only records have is set."""
    keys = config.data
    if len(paths) > 1 or paths[0].is_dir() or is_seg2(paths[0]):
        return True
    return (keys.geometry, keys.shots, keys.receivers, keys.start_time) != (None,) * 4 and holds_traces(paths[0])


def _opened(paths: Sequence[Path], config: Config) -> tuple[Records, InputError | None]:
    """The records, and what is wrong with their positions if anything is."""
    warn_of_keys(config.data, RECORD_KEYS, "the data are records", say)
    records = open_records(paths, reading_of(config.data), say, positioned=False)
    try:
        open_records(paths, reading_of(config.data), lambda _: None)
    except InputError as error:
        return records, error
    return records, None


def describe_records(paths: Sequence[Path], config: Config) -> None:
    """Say what the records hold, as ``pick`` would understand them."""
    records, problem = _opened(paths, config)
    first = records.opened(0)
    kind = "SEG-2" if is_seg2(first.path) else "SEG-Y or Seismic Unix"
    say(f"Records in {kind}: {len(records)} traces of {records.shot_count} shots in {len(records.files)} files.")
    say(f"{first.path.name}: {len(first)} traces of {len(first.t)} samples at {duration(records.interval(0))}.")
    if told := [line for line in first.text.splitlines() if line.startswith(_TOLD)]:
        say("; ".join("".join(filter(str.isprintable, line[:100])) for line in told) + ".")
    say(span("Time of the first sample", records.starts, " s"))
    if problem is not None:
        say(f"They cannot be picked. {problem}")
        return
    ends = np.r_[records.sources, records.receivers]
    counts = [len(np.unique(end, axis=0)) for end in (records.sources, records.receivers)]
    shape = "along a line" if project(ends[:, :2]).is_line else "over an area"
    say(f"Positions: {counts[0]} of sources, {counts[1]} of receivers, {shape}.")
    for name, values in zip(("x", "y", "z (down, so minus elevation)"), ends.T, strict=True):
        if name != "y" or values.any():
            say(span(name, values, " m"))
    say(span("Distance", records.offsets, " m"))


def convert_records(paths: Sequence[Path], out: Path, config: Config) -> None:
    """Write all traces as one SEG-Y file, or their positions as a table that ``data.geometry`` takes."""
    suffix = out.suffix.lower()
    if suffix not in (".sgy", ".segy", ".csv", ".tsv", ".xlsx"):
        raise InputError(f"{out}: records are written as .sgy or .segy, and their positions as .csv, .tsv or .xlsx")
    if len(paths) > 1 and out.is_file() and not _is_ours(out) and holds_traces(out):
        raise InputError(f"{out}: is a record and would be lost; the last name must be that of the file to write")
    records, problem = _opened(paths, config)
    tables = (config.data.geometry, config.data.shots, config.data.receivers)
    spare(out, *records.files, *(Path(name) for name in tables if name))
    if problem is not None:
        say(f"Warning: the positions are written as they are. {str(problem).partition(';')[0]}.")
    if suffix in (".sgy", ".segy"):
        write_records(out, records)
    else:
        columns = records.columns()
        heights = {f"{end}z": (f"{end}elev", 0.0 - columns[f"{end}z"]) for end in "sr"}
        columns = dict(heights.get(name, (name, values)) for name, values in columns.items())
        write_picks(out, Table(out, columns, np.arange(len(records)) + 2), say)
    say(f"Written: {out}")


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        return "WRITTEN BY JAXTOMO" in file.read(80).decode("cp037")
