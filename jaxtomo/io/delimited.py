"""Tables as text or as a spreadsheet, and GeoEAS."""

import contextlib
import csv
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError, suggestion
from jaxtomo.io.columns import KINDS, is_unit, split_name
from jaxtomo.io.limits import require_rows, require_unpacked_size
from jaxtomo.io.table import Table

# A header is looked for in this many lines.
HEAD = 200
SEPARATORS = (";", "\t", "|", ",", None)
# A spreadsheet's error in the first column is no comment.
_COMMENT = re.compile(r"\s*(?:```|#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]))")
_ONLY_NUMBERS = re.compile(r'(?=.*\d)(?:[-+\u2212\d.,;|"\s]|(?<=[\d.])[eEdD]|(?i:nan|inf))++')
# Digits that would not survive as a number, such as 007.
_LABEL = re.compile(r"(?<![\w.+-])(?:0\d+|\d{16,}|\d+[dD]\d+)(?![\w.])")
_GEOEAS = re.compile(r"\s*?[^\n]*\n\s*\d{1,4}(?: +\d+)*[ \t]*(?:\n\s*+[^\W\d][^\n,;]*+){2}\n")
_NUMBER = re.compile(r"(?<![\w.])\d+(?:\.\d*)?(?:[eE][-+]?\d+)?(?!\w)")


def parse_table(text: str, path: Path, named: bool = False) -> Table:
    """Lines above the header are a title, and ``#`` starts a comment line. With ``named``, no header is needed."""
    lines = text.split("\n")
    require_rows(path, len(lines) - HEAD)
    filled = [k for k, line in enumerate(lines) if line.strip(' \t,;|"')]
    top = _header(lines, filled[:HEAD])
    heading = lines[top] if top >= 0 else None  # files that were joined repeat it
    rows = [k for k in filled if k > top and lines[k] != heading and not _COMMENT.match(lines[k])]
    if heading and (first := re.match(r"([^#,;\t]+)([,;\t])", heading)) and split_name(first[1])[0] not in KINDS:
        # In a first column of labels, one may start with #.
        labelled = (k for k in filled if k > top and re.match(r"#\w", lines[k]))
        rows = sorted({*rows, *(k for k in labelled if lines[k].count(first[2]) == heading.count(first[2]))})
    if not rows:
        raise InputError(f"{path}: holds {'a header but ' * (top >= 0)}no picks")
    header = re.sub(r" +(?=[\[(])", "", lines[top].lstrip("#% ")) if top >= 0 else None
    separator = _separator(header, [lines[k] for k in rows[:20]])
    names = _split([header or lines[rows[0]]], separator, path, [top + 1])[0][0]
    if header is None and not named:
        raise InputError(
            f"{path}, line {rows[0] + 1}: no header names the {len(names)} columns; "
            "add one, or name them in order, as data.columns=sx,sz,rx,rz,t"
        )
    if header is None or (named and len(_split([lines[rows[0]]], separator, path, rows)[0][0]) != len(names)):
        names = [""] * len(_split([lines[rows[0]]], separator, path, rows)[0][0])
    elif len(rows) > 1 and _are_units(
        under := _split([lines[rows[0]].lstrip("# ")], separator, path, rows)[0][0], names
    ):
        names = [f"{n} [{u.strip('[]() ')}]" if u.strip("- ") else n for n, u in zip(names, under, strict=True)]
        rows = rows[1:]
    body = [lines[k] for k in rows]
    while not names[-1].strip() and len(names) > len(_split(body[:1], separator, path, rows)[0][0]):
        names.pop()
    columns, numbers = columns_of(body, separator, len(names), path, np.add(rows, 1))
    if (others := [k for k, name in enumerate(names) if split_name(name)[0] not in KINDS]) and any(
        map(_LABEL.search, body)
    ):
        cells = _split(body, separator, path, rows)[0]
        for k in others:
            if any(_LABEL.match(row[k].strip()) for row in cells):
                columns[k] = np.array([row[k].strip() for row in cells], object)
    return table_of(path, names, columns, numbers)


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


def _header(lines: list[str], rows: list[int]) -> int:
    """Of the lines above the first of numbers, the one with most known names, or else the last; -1 for none."""
    above = next((n for n, k in enumerate(rows) if _is_row(lines[k][:2000])), len(rows))

    def known(k: int) -> tuple[int, bool]:
        words = re.split(r"[\s,;|\"]+", re.sub(r"[\[(][^\])]{0,20}[\])]", "", lines[k][:2000].lstrip("#% ")))
        return sum(split_name(word)[0] in KINDS for word in words), not _COMMENT.match(lines[k])

    best = max(rows[:above], key=known, default=-1)
    if best >= 0 and known(best)[0] > 1:
        return best
    # A line with three numbers is a pick that has some text too, and must not be lost as a header.
    plain = [k for k in rows[:above] if known(k)[1]]
    words = list(itertools.takewhile(lambda k: len(_NUMBER.findall(lines[k][:2000])) < 3, plain))
    return -1 if not words else words[0] if len(words) == len(rows) else words[-1]


def _is_row(line: str) -> bool:
    """Several numbers and nothing else. A date is one."""
    return bool(_ONLY_NUMBERS.fullmatch(line) and re.search(r'[\d.]"?[,;|\s]', line.strip(" \t,;|")))


def _are_units(cells: list[str], names: list[str]) -> bool:
    filled = [cell.strip("[]() ") for cell in cells if cell.strip("- ")]
    return len(cells) == len(names) and all(map(is_unit, filled))


def _separator(header: str | None, rows: list[str]) -> str | None:
    if header is not None and (marks := [m for m in SEPARATORS if m and m in header and m in rows[-1]]):
        return marks[0]
    marks = [mark for mark in SEPARATORS if mark and mark in rows[-1]]
    return None if not marks or marks[0] == "," and re.search(r"\d +[-+]?\d", rows[-1]) else marks[0]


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
    commas = separator != "," and not any("." in line for line in body)
    try:
        with warnings.catch_warnings(action="ignore"):
            plain = (line.replace(",", ".") for line in body) if commas else body
            values = np.loadtxt(plain, delimiter=separator, comments=None, ndmin=2, quotechar='"')
        if values.shape == (len(body), count):
            return list(values.T), lines
    except ValueError:
        pass  # some cells are text: take the slow way, which knows their lines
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
    if comma is not None and point is not None:
        raise InputError(
            f"{path}, line {lines[comma]}: has a comma in a number, and line {lines[point]} a point; either could "
            "group thousands. Use one decimal mark, and no grouping"
        )
    return columns, lines


def _numbers_or_text(cells: list[str]) -> np.ndarray:
    plain = "\0".join(cells).translate(str.maketrans(",\u2212Dd", ".-ee")).split("\0")
    with contextlib.suppress(ValueError):
        return np.fromiter(map(float, plain), float, len(cells))
    return np.array([cell.strip() for cell in cells], object)


def is_geoeas(text: str) -> bool:
    """A title, a count, and a name on a line of its own."""
    return _GEOEAS.match(text[:2000]) is not None


def parse_geoeas(text: str, path: Path) -> Table:
    """A title, the number of columns, one name per line, and rows of numbers."""
    lines = text.split("\n")
    require_rows(path, len(lines) - HEAD)
    rows = [k for k, line in enumerate(lines) if line.strip()]
    if not re.fullmatch(r"\s*\d{1,4}(?: +\d+)*\s*", lines[rows[1]]):
        rows.insert(0, 0)  # the title is blank
    count = int(lines[rows[1]].split()[0])
    names, body = [lines[k].strip() for k in rows[2 : 2 + count]], rows[2 + count :]
    if not body or not count or _ONLY_NUMBERS.fullmatch(names[-1]):
        raise InputError(
            f"{path}, line {rows[1] + 1}: counts {count} columns, but so many names and rows do not follow"
        )
    cells = [lines[k] for k in body]
    return table_of(path, names, *columns_of(cells, _separator(None, cells[:20]), count, path, np.add(body, 1)))


def read_xlsx(path: Path, sheet: str | None, named: bool) -> Table:
    """The stored values of one sheet. No formula is evaluated."""
    import openpyxl

    require_unpacked_size(path, 3)
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for page in book.worksheets:
                page.reset_dimensions()
            pages = {page.title: list(page.values) for page in book.worksheets if sheet in (None, page.title)}
    except Exception as error:  # openpyxl has no error class of its own
        raise InputError(f"{path}: cannot be read as a workbook: {error}") from None
    if sheet is not None and not pages:
        raise InputError(f"{path}: data.sheet: there is no sheet '{sheet}': {suggestion(sheet, book.sheetnames)}")
    texts = {name: text for name, rows in pages.items() if (text := _as_text(rows)).strip(';"\n')}
    # Sheets of notes are passed over: they have no row with several numbers.
    filled = [name for name, text in texts.items() if re.search(r'\d";"-?\d', text)] or list(texts)
    if len(filled) != 1:
        raise InputError(
            f"{path}: has the sheets {', '.join(filled)}; set data.sheet" if filled else f"{path}: is empty"
        )
    return parse_table(texts[filled[0]], path, named)


def _as_text(rows: list[tuple[object, ...]]) -> str:
    def text(cell: object) -> str:
        return "" if cell is None else '"{}"'.format(" ".join(str(cell).replace('"', '""').splitlines()))

    width = max(map(len, rows), default=0)
    return "\n".join(";".join(map(text, [*row, *[None] * (width - len(row))])) for row in rows)
