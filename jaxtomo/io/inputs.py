"""The one way in for tables: a file's content, not its name, says what it holds. And the way back out."""

import zipfile
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io import velocities
from jaxtomo.io.columns import standardized
from jaxtomo.io.delimited import is_geoeas, parse_geoeas, parse_table
from jaxtomo.io.plotrefa import is_plotrefa, parse_plotrefa, plotrefa_text
from jaxtomo.io.reading import Reading, Say
from jaxtomo.io.segy_layout import holds_traces
from jaxtomo.io.sgt import is_sgt, parse_sgt
from jaxtomo.io.sgt_out import only_valid, sgt_text
from jaxtomo.io.table import Table, write_table
from jaxtomo.io.text import read_bytes, read_text, write_text
from jaxtomo.io.workbook import is_workbook, read_xlsx, write_xlsx

WRITTEN = (".csv", ".tsv", ".xlsx", ".sgt", ".vs", ".eas")


def read_picks(path: Path, reading: Reading | None = None, say: Say = lambda _: None) -> Table:
    """The rows of any data file. Raw binary has nothing to know it by, so it needs ``samples`` and ``time_step``."""
    reading = reading or Reading()
    table = _as_it_stands(path, reading, say)
    if table.positions is not None:
        if reading.columns or reading.vertical == "depth":
            raise InputError(
                f"{path}: an .sgt file names its own columns and gives heights; "
                "leave out data.columns and data.vertical"
            )
        reading = reading._replace(vertical=None, length_unit=None)  # its reader has applied them
    return standardized(table, reading, say)


def _as_it_stands(path: Path, reading: Reading, say: Say) -> Table:
    suffix, named = path.suffix.lower(), bool(reading.columns is not None or reading.shots or reading.receivers)
    if reading.samples is not None and reading.time_step is not None:
        return velocities.read_raw_section(path, reading.samples, reading.time_step)
    if reading.samples is not None or reading.time_step is not None or suffix in (".bin", ".raw"):
        raise InputError(f"{path}: raw binary needs data.samples (per trace) and data.time_step (s)")
    read_bytes(path, 0)  # a pipe or a folder is refused before anything waits on it
    if is_workbook(path):
        return read_xlsx(path, reading.sheet, named, say)
    if reading.sheet is not None or suffix in (".xls", ".xlsx", ".ods"):
        raise InputError(f"{path}: is not an .xlsx workbook, or cannot be opened; save it as one, or as .csv")
    if suffix == ".npz" or zipfile.is_zipfile(path):
        return velocities.read_section(path)
    if holds_traces(path):
        raise InputError(f"{path}: holds traces, and not a table")
    text = read_text(path)
    if velocities.is_handvel(text):
        return velocities.parse_handvel(text, path)
    if is_plotrefa(text) or suffix == ".vs":
        return parse_plotrefa(text, path)
    if is_geoeas(text):
        return parse_geoeas(text, path)
    if velocities.is_su_list(text):
        return velocities.parse_su_lists(text, path)
    if is_sgt(text) or suffix == ".sgt":
        return parse_sgt(text, path, reading, say)
    return parse_table(text, path, named, say)


def write_picks(path: Path, table: Table, say: Say = lambda _: None) -> None:
    """In the format that the name's ending says. A column that it cannot hold is refused; other losses are said."""
    suffix = path.suffix.lower()
    columns = {
        f"{name} [{table.units[name]}]" if name in table.as_given else name: v for name, v in table.columns.items()
    }
    if suffix not in WRITTEN:
        raise InputError(f"{path}: picks are written as {', '.join(WRITTEN)}")
    if suffix in (".sgt", ".vs"):
        if not table.has("sx", "rx", "t"):
            raise InputError(f"{path}: holds only first breaks, which {table.path.name} does not; use .csv")
        write_text(path, sgt_text(only_valid(table, say)) if suffix == ".sgt" else plotrefa_text(table))
    elif suffix == ".eas":
        rows = np.column_stack([table.numbers(name.lower()) for name in table.columns]).tolist()
        lines = ["Picks written by jaxtomo", str(len(columns)), *columns, *(" ".join(map(repr, row)) for row in rows)]
        write_text(path, "\n".join(lines) + "\n")
    elif suffix == ".xlsx":
        write_xlsx(path, columns)
    else:
        write_table(path, columns, "\t" if suffix == ".tsv" else ",")
