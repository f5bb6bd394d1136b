"""The one way in for tables: a file's content, not its name, says what it holds. And the way back out."""

import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io import velocities
from jaxtomo.io.columns import Reading, standardized
from jaxtomo.io.delimited import is_geoeas, parse_geoeas, parse_table, read_xlsx
from jaxtomo.io.plotrefa import is_plotrefa, parse_plotrefa, plotrefa_text
from jaxtomo.io.sgt import is_sgt, parse_sgt, sgt_text
from jaxtomo.io.table import Table, write_table, write_xlsx
from jaxtomo.io.text import read_text, write_text

WRITTEN = (".csv", ".tsv", ".xlsx", ".sgt", ".vs", ".eas")


def read_picks(path: Path, reading: Reading | None = None, say: Callable[[str], None] = lambda _: None) -> Table:
    """The rows of any data file. Raw binary has nothing to know it by, so it needs ``samples`` and ``time_step``."""
    reading = reading or Reading()
    table = _as_it_stands(path, reading, say)
    if table.positions is not None and (reading.columns or reading.vertical == "depth"):
        raise InputError(
            f"{path}: an .sgt file names its own columns and gives heights; leave out data.columns and data.vertical"
        )
    return standardized(table, reading if table.positions is None else reading._replace(vertical=None), say)


def _as_it_stands(path: Path, reading: Reading, say: Callable[[str], None]) -> Table:
    suffix, named = path.suffix.lower(), reading.columns is not None
    if reading.samples is not None and reading.time_step is not None:
        return velocities.read_raw_section(path, reading.samples, reading.time_step)
    if reading.samples is not None or reading.time_step is not None or suffix in (".bin", ".raw"):
        raise InputError(f"{path}: raw binary needs data.samples (per trace) and data.time_step (s)")
    if is_workbook(path):
        return read_xlsx(path, reading.sheet, named)
    if reading.sheet is not None or suffix in (".xls", ".xlsx", ".ods"):
        raise InputError(f"{path}: is not an .xlsx workbook, or cannot be opened; save it as one, or as .csv")
    if suffix == ".npz" or (path.is_file() and zipfile.is_zipfile(path)):
        return velocities.read_section(path)
    text = read_text(path)
    if velocities.is_handvel(text):
        return velocities.parse_handvel(text, path)
    if is_plotrefa(text) or suffix == ".vs":
        return parse_plotrefa(text, path)
    if is_geoeas(text):
        return parse_geoeas(text, path)
    if velocities.is_su_list(text):
        return velocities.parse_su_lists(text, path)
    return parse_sgt(text, path, say) if is_sgt(text) or suffix == ".sgt" else parse_table(text, path, named)


def is_workbook(path: Path) -> bool:
    """Whether a file is an ``.xlsx`` workbook, under any name."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def write_picks(path: Path, table: Table) -> None:
    """In the format that the name's ending says. What that cannot hold is refused."""
    suffix = path.suffix.lower()
    columns = {
        f"{name} [{table.units[name]}]" if name in table.as_given else name: v for name, v in table.columns.items()
    }
    if suffix not in WRITTEN:
        raise InputError(f"{path}: picks are written as {', '.join(WRITTEN)}")
    if suffix in (".sgt", ".vs"):
        if not table.has("sx", "rx", "t"):
            raise InputError(f"{path}: holds only first breaks, which {table.path.name} does not; use .csv")
        write_text(path, (sgt_text if suffix == ".sgt" else plotrefa_text)(table))
    elif suffix == ".eas":
        rows = np.column_stack([table.numbers(name.lower()) for name in table.columns]).tolist()
        lines = ["Picks written by jaxtomo", str(len(columns)), *columns, *(" ".join(map(repr, row)) for row in rows)]
        write_text(path, "\n".join(lines) + "\n")
    elif suffix == ".xlsx":
        write_xlsx(path, columns)
    else:
        write_table(path, columns, "\t" if suffix == ".tsv" else ",")
