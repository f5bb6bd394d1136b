"""Tables as ``.xlsx`` workbooks."""

import re
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxtomo.errors import InputError, suggestion
from jaxtomo.io.delimited import parse_table
from jaxtomo.io.limits import require_memory, require_unpacked_size
from jaxtomo.io.reading import Say
from jaxtomo.io.table import Table
from jaxtomo.io.text import replacing

Cells = dict[int, dict[int, str]]


def is_workbook(path: Path) -> bool:
    """Whether a file is an ``.xlsx`` workbook, under any name."""
    try:
        with zipfile.ZipFile(path) as archive:
            return path.is_file() and "xl/workbook.xml" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def read_xlsx(path: Path, sheet: str | None, named: bool, say: Say) -> Table:
    """The stored values of one sheet. No formula is evaluated."""
    import openpyxl

    require_unpacked_size(path, 10)
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            pages = {page.title: _filled_cells(page) for page in book.worksheets if sheet in (None, page.title)}
    except Exception as error:  # openpyxl has no error class of its own
        raise InputError(f"{path}: cannot be read as a workbook: {error}") from None
    if sheet is not None and not pages:
        raise InputError(f"{path}: data.sheet: there is no sheet '{sheet}': {suggestion(sheet, book.sheetnames)}")
    texts = {name: _as_text(path, cells) for name, cells in pages.items() if cells}
    # Sheets of notes are passed over: they have no row with several numbers.
    filled = [name for name, text in texts.items() if re.search(r'\d";"-?\d', text)] or list(texts)
    if len(filled) != 1:
        raise InputError(
            f"{path}: has the sheets {', '.join(filled)}; set data.sheet" if filled else f"{path}: is empty"
        )
    return parse_table(texts[filled[0]], path, named, say)


def _filled_cells(page: Any) -> Cells:
    """By row and column. A sheet's own size counts cells that were only formatted, and may be a million rows."""
    page.reset_dimensions()
    cells = {}
    for number, row in enumerate(page.values):
        if number >= 2**20:
            raise ValueError("a cell lies past the last row that a sheet can have")
        if row and (
            filled := {k: text for k, cell in enumerate(row) if cell is not None and (text := str(cell).strip())}
        ):
            cells[number] = filled
    return cells


def _as_text(path: Path, cells: Cells) -> str:
    """With each row on the line of its number, and without the columns that hold nothing."""
    used = sorted({column for row in cells.values() for column in row})
    require_memory(path, 100 * len(used) * len(cells))
    lines = [""] * (max(cells) + 1)
    for number, row in cells.items():
        quoted = {k: '"{}"'.format(" ".join(text.replace('"', '""').splitlines())) for k, text in row.items()}
        lines[number] = ";".join(quoted.get(column, "") for column in used)
    return "\n".join(lines)


def write_xlsx(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    """Write a workbook, in which text is never a formula."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(next(iter(columns.values()))) >= 2**20:
        raise InputError(f"{path}: a sheet holds at most {2**20 - 1} rows; use .csv")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("picks")

    def cell(value: object) -> object:
        if isinstance(value, float) and np.isfinite(value):
            text, kind = repr(value), "n"  # openpyxl itself would keep only 16 digits
        else:
            text, kind = ILLEGAL_CHARACTERS_RE.sub(" ", str(value)), "s"
        made = WriteOnlyCell(sheet, text)
        made.data_type = kind
        return made

    for row in (columns, *zip(*(values.tolist() for values in columns.values()), strict=True)):
        sheet.append([cell(value) for value in row])
    with replacing(path) as partial:
        book.save(partial)
