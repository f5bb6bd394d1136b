"""Tables as text, and GeoEAS."""

import contextlib
import csv
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.headers import COMMENT, ONLY_NUMBERS, are_units, header_line, header_names, with_unit
from jaxtomo.io.limits import require_memory
from jaxtomo.io.names import is_label, likely_names
from jaxtomo.io.reading import Say
from jaxtomo.io.summaries import without_summaries
from jaxtomo.io.table import Table
from jaxtomo.io.units import units_in_prose

# A header is looked for in this many lines.
HEAD = 200
LONGEST_LINE = 1_000_000
# For a table with text in it, whose cells become objects.
BYTES_PER_CELL = 150
_RULE = re.compile(r"[-=_+:|\s]*[-=_]{3}[-=_+:|\s]*")
SEPARATORS = (";", "\t", "|", ",", None)
# Digits that would not survive as a number, such as 007.
_LABEL = re.compile(r"(?<![\w.+-])(?:0\d+|\d{16,}|\d+[dD]\d+)(?![\w.])")
_GEOEAS = re.compile(r"\s*?[^\n]*\n\s*\d{1,4}(?: +\d+)*[ \t]*(?:\n\s*+[^\W\d][^\n,;]*+){2}\n")


def parse_table(text: str, path: Path, named: bool = False, say: Say = lambda _: None) -> Table:
    """Lines above the header are a title, and ``#`` starts a comment line. With ``named``, no header is needed."""
    lines = text.split("\n")
    filled = [k for k, line in enumerate(lines) if line.strip(' \t,;|"')]
    if long := [k for k in filled if len(lines[k]) > LONGEST_LINE]:
        raise InputError(f"{path}, line {long[0] + 1}: has {len(lines[long[0]])} characters, and is no row of a table")
    top = header_line(lines, filled[:HEAD])
    if not (rows := _rows_under(lines, filled, top)):
        raise InputError(f"{path}: holds {'a header but ' * (top >= 0)}no picks")
    header = lines[top].lstrip("#% ") if top >= 0 else None
    separator = _separator(header, [lines[k] for k in rows[:20]])

    def cells(line: str) -> list[str]:
        return _split([line], separator, path, rows)[0][0]

    first = cells(lines[rows[0]])
    names = (
        [""] * len(first) if header is None else header_names(header, separator, len(cells(lines[rows[:2][-1]])), cells)
    )
    under = cells(lines[rows[0]].lstrip("# "))
    if header is not None and len(rows) > 1 and are_units(under, names):
        names = [with_unit(name, unit.strip("[]() ")) for name, unit in zip(names, under, strict=True)]
        rows = rows[1:]
    elif named and len(first) != len(names) and any(map(str.strip, names[len(first) :] + first[len(names) :])):
        names = [""] * len(first)
    rows = without_summaries(path, lines, rows, cells, say)
    body = [lines[k] for k in rows]
    while not names[-1].strip() and len(names) > len(cells(body[0])):
        names.pop()
    what = "the first row has" if header is None else "the header names"
    columns, numbers = columns_of(body, separator, len(names), path, np.add(rows, 1), what)
    if (labels := [k for k, name in enumerate(names) if name and is_label(name)]) and any(map(_LABEL.search, body)):
        split = _split(body, separator, path, rows)[0]
        for k in labels:
            if any(_LABEL.match(row[k].strip()) for row in split):
                columns[k] = np.array([row[k].strip() for row in split], object)
    table = table_of(path, names, columns, numbers)
    if header is None and not named:
        raise _no_header(table)
    title = "\n".join(lines[k][:2000] for k in filled[:HEAD] if k < rows[0] and k != top)
    return replace(table, defaults=units_in_prose(title))


def _no_header(table: Table) -> InputError:
    names = likely_names(list(table.columns.values()))
    stations = " with the stations' positions in the tables data.shots and data.receivers" * ("shot" in names)
    return InputError(
        f"{table.path}, line {table.lines[0]}: no header names the {len(names)} columns; "
        f"add one, or name them in order, as data.columns={','.join(names)}{stations}"
    )


def _rows_under(lines: list[str], filled: list[int], top: int) -> list[int]:
    """The lines under the header that are no comments, no rules, and not the header again, as in joined files."""
    heading = lines[top] if top >= 0 else None
    rows = [k for k in filled if k > top and lines[k] != heading and not COMMENT.match(lines[k])]
    if heading and (first := re.match(r"([^#,;\t]+)([,;\t])", heading)) and is_label(first[1]):
        # In a first column of labels, one may start with #.
        labelled = (k for k in filled if k > top and re.match(r"#\w", lines[k]))
        rows = sorted({*rows, *(k for k in labelled if lines[k].count(first[2]) == heading.count(first[2]))})
    return rows[1:] if rows and _RULE.fullmatch(lines[rows[0]]) else rows


def table_of(path: Path, names: Sequence[str], columns: list[np.ndarray], lines: np.ndarray) -> Table:
    """Without the empty columns that a spreadsheet leaves."""
    kept = [
        (name.strip() or f"column {k}", values)
        for k, (name, values) in enumerate(zip(names, columns, strict=True), 1)
        if name.strip() or values.dtype != object or any(values)
    ]
    if twice := [name for name, count in Counter(name.lower() for name, _ in kept).items() if count > 1]:
        raise InputError(f"{path}: two columns are named '{twice[0]}'")
    return Table(path, dict(kept), lines)


def _separator(header: str | None, rows: list[str]) -> str | None:
    """Judged by the row with most numbers, since a row of units or a note may be among the first."""
    row = max(reversed(rows), key=lambda line: len(re.findall(r"\d[\d.]*", line[:2000])))
    if header is not None and (marks := [m for m in SEPARATORS if m and m in header and m in row]):
        return marks[0]
    marks = [mark for mark in SEPARATORS if mark and mark in row]
    return None if not marks or marks[0] == "," and re.search(r"\d +[-+]?\d", row) else marks[0]


def _split(
    body: list[str], separator: str | None, path: Path, lines: Sequence[int]
) -> tuple[list[list[str]], list[int]]:
    """The cells of each row, and its place among the lines: a quoted cell may run over several."""
    if separator is None:
        return [[cell.strip('"') for cell in line.split()] for line in body], list(range(len(body)))
    reader = csv.reader((line + "\n" for line in body), delimiter=separator, skipinitialspace=True)
    cells, places = [], [0]
    try:
        for row in reader:
            cells.append(row)
            places.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}, line {lines[places[-1]]}: cannot be split into cells: {error}") from None
    return cells, places[:-1]


def columns_of(
    body: list[str], separator: str | None, count: int, path: Path, lines: np.ndarray, what: str = "the header names"
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each column as numbers, or else as text; and the line of each row."""
    require_memory(path, 32 * count * len(body))
    commas = separator != "," and not any("." in line for line in body)
    try:
        with warnings.catch_warnings(action="ignore"):
            plain = (line.replace(",", ".") for line in body) if commas else body
            values = np.loadtxt(plain, delimiter=separator, comments=None, ndmin=2, quotechar='"')
        if values.shape == (len(body), count):
            return list(values.T), lines
    except ValueError:
        pass  # some cells are text: take the slow way, which knows their lines
    require_memory(path, BYTES_PER_CELL * count * len(body))
    cells, places = _split(body, separator, path, lines.tolist())
    lines = lines[places]
    for row, line in zip(cells, lines, strict=True):
        if len(row) < count or len(row) > count and any(map(str.strip, row[count:])):
            raise InputError(f"{path}, line {line}: has {len(row)} values, but {what} {count} columns")
    raw = [[row[k] for row in cells] for k in range(count)]
    columns = [_numbers_or_text(column) for column in raw]
    numeric = ["\n".join(cells) for cells, values in zip(raw, columns, strict=True) if values.dtype != object]
    firsts = ([text.count("\n", 0, at) for text in numeric if (at := text.find(mark)) >= 0] for mark in ",.")
    comma, point = (min(min(rows), len(lines) - 1) if rows else None for rows in firsts)
    if comma is not None and comma == point:
        raise InputError(
            f"{path}, line {lines[comma]}: has both a comma and a point in its numbers; "
            "save it with one decimal mark, and without grouped thousands"
        )
    if comma is not None and point is not None:
        raise InputError(
            f"{path}, line {lines[comma]}: has a comma in a number, and line {lines[point]} a point; either could "
            "group thousands. Use one decimal mark, and no grouping"
        )
    return columns, lines


def _numbers_or_text(cells: list[str]) -> np.ndarray:
    plain = "\0".join(cells).translate(str.maketrans(",\u2212Dd\uff0e\uff0d", ".-ee.-")).split("\0")
    with contextlib.suppress(ValueError):
        return np.fromiter(map(float, plain), float, len(cells))
    return np.array([cell.strip() for cell in cells], object)


def is_geoeas(text: str) -> bool:
    """A title, a count, and a name on a line of its own."""
    return _GEOEAS.match(text[:2000]) is not None


def parse_geoeas(text: str, path: Path) -> Table:
    """A title, the number of columns, one name per line, and rows of numbers."""
    lines = text.split("\n")
    rows = [k for k, line in enumerate(lines) if line.strip()]
    if not re.fullmatch(r"\s*\d{1,4}(?: +\d+)*\s*", lines[rows[1]]):
        rows.insert(0, 0)  # the title is blank
    count = int(lines[rows[1]].split()[0])
    names, body = [lines[k].strip() for k in rows[2 : 2 + count]], rows[2 + count :]
    if not body or not count or ONLY_NUMBERS.fullmatch(names[-1]):
        raise InputError(
            f"{path}, line {rows[1] + 1}: counts {count} columns, but so many names and rows do not follow"
        )
    cells = [lines[k] for k in body]
    table = table_of(path, names, *columns_of(cells, _separator(None, cells[:20]), count, path, np.add(body, 1)))
    return replace(table, defaults=units_in_prose(lines[rows[0]][:2000]))
