"""Tables of picks: text with a header line, separated by commas, semicolons, tabs or blanks."""

import csv
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.text import number, replacing

ROWS_PER_WRITE = 50_000


@dataclass(frozen=True)
class Table:
    """Columns by name, as numbers or as text, with the line of the file that each row came from."""

    path: Path
    columns: dict[str, np.ndarray]
    lines: np.ndarray
    #: Surveyed points ``(z, x)`` that the file lists, whether or not a pick uses them.
    positions: np.ndarray | None = None
    #: The shape ``(samples, traces)``, if the rows are those of a whole section.
    section: tuple[int, ...] | None = None
    #: The ``data`` keys for the units that the format leaves open.
    unstated: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, *names: str) -> bool:
        """Whether there are such columns, in any letter case."""
        return set(names) <= {name.lower() for name in self.columns}

    def numbers(self, name: str, default: float | None = None) -> np.ndarray:
        """A column of finite numbers; ``default`` stands in for a column that is not there."""
        if not self.has(name):
            if default is None:
                raise InputError(f"{self.path}: has no column '{name}'; its columns are {', '.join(self.columns)}")
            return np.full(len(self), default)
        values = next(values for key, values in self.columns.items() if key.lower() == name)
        if values.dtype == np.float64 and np.isfinite(values).all():
            return values
        return np.array(
            [number(str(cell), self.path, line, name) for cell, line in zip(values, self.lines, strict=True)]
        )

    def points(self, prefix: str, depth: float | None = None) -> np.ndarray:
        """The points ``(z, x)`` in columns such as ``sz`` and ``sx``."""
        return np.stack([self.numbers(f"{prefix}z", depth), self.numbers(f"{prefix}x")], axis=-1)

    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Sources and receivers. A depth that is not given is zero."""
        if self.has("sy") and not self.has("sz") and self.numbers("sy").any():
            raise InputError(f"{self.path}: has sy but no sz; give the vertical as sz and rz, with z = -elevation")
        return self.points("s", 0.0), self.points("r", 0.0)

    def name_unread(self, read: Iterable[str], say: Callable[[str], None]) -> None:
        """Tell of the columns that a method does not use, in case one is misspelt."""
        if unread := [name for name in self.columns if name.lower() not in read]:
            say(f"Columns not used, but kept in predicted.csv: {', '.join(unread)}.")

    def usable(self, reasons: Mapping[str, np.ndarray], say: Callable[[str], None]) -> np.ndarray:
        """The rows that are not marked invalid and that no reason leaves out. Each count goes to ``say``."""
        usable = np.ones(len(self), bool)
        for reason, bad in {"are marked not valid": self.numbers("valid", 1.0) == 0, **reasons}.items():
            if count := int((bad & usable).sum()):
                say(f"Left out: {count} of {len(self)} picks {reason}.")
            usable &= ~bad
        return usable

    def require(self, good: np.ndarray, problem: str) -> None:
        """Raise for the first row that is not good."""
        if not good.all():
            line = self.lines[~good][0]
            raise InputError(f"{self.path}, line {line}: {problem}" if line else f"{self.path}: {problem}")


def parse_table(text: str, path: Path) -> Table:
    """Lines that start with ``#`` are comments, except that the header may be the last of them."""
    lines = text.split("\n")
    rows = [k for k, line in enumerate(lines) if line.strip(" \t,;") and not line.lstrip().startswith("#")]
    if not rows:
        raise InputError(f"{path}: holds no picks")
    first = rows[0]
    if not _holds_a_number(lines[first]):
        rows = rows[1:]
    elif first > 0 and lines[first - 1].lstrip().startswith("#"):
        first -= 1
    else:
        raise InputError(f"{path}, line {first + 1}: a header must name the columns, such as sx,sz,rx,rz,t")
    header = lines[first].lstrip("# \t")
    separator = next((mark for mark in ";\t," if mark in header), None)
    names = [name.strip() for name in _split([header], separator)[0]]
    names = [name or f"column {k}" for k, name in enumerate(names, 1)]
    if len({name.lower() for name in names}) < len(names):
        raise InputError(f"{path}, line {first + 1}: two columns have the same name")
    if not rows:
        raise InputError(f"{path}: holds a header but no picks")
    body, numbers = [lines[k] for k in rows], np.array(rows) + 1
    return Table(path, dict(zip(names, _columns(body, separator, len(names), path, numbers), strict=True)), numbers)


def _holds_a_number(line: str) -> bool:
    return re.search(r'(?:^|[,;\s])"?[-+]?\.?\d[\d.]*(?:[eE][-+]?\d+)?"?\s*(?:[,;\s]|$)', line) is not None


def _split(lines: list[str], separator: str | None) -> list[list[str]]:
    if separator is None:
        return [line.split() for line in lines]
    return [
        next(csv.reader([line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True)) for line in lines
    ]


def _columns(body: list[str], separator: str | None, count: int, path: Path, lines: np.ndarray) -> list[np.ndarray]:
    try:
        with warnings.catch_warnings(action="ignore"):
            values = np.loadtxt(body, delimiter=separator, comments=None, ndmin=2)
        if values.shape == (len(body), count):
            return list(values.T)
    except ValueError:
        pass  # some cells are text: take the slow way, which knows their lines
    cells = _split(body, separator)
    for row, line in zip(cells, lines, strict=True):
        if len(row) != count:
            raise InputError(f"{path}, line {line}: has {len(row)} values, but the header names {count} columns")
    return [_numbers_or_text(column, separator == ";") for column in zip(*cells, strict=True)]


def _numbers_or_text(cells: Iterable[str], decimal_commas: bool) -> np.ndarray:
    try:
        return np.array([float(cell.replace(",", ".") if decimal_commas else cell) for cell in cells])
    except ValueError:
        return np.array(cells, object)


def write_table(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    """Write CSV. Numbers keep every digit, and text that a spreadsheet would run as a formula stays text."""
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_inert, columns))
        for start in range(0, len(next(iter(columns.values()))), ROWS_PER_WRITE):
            block = (_cells(np.asarray(values)[start : start + ROWS_PER_WRITE]) for values in columns.values())
            writer.writerows(zip(*block, strict=True))


def _cells(values: np.ndarray) -> list[object]:
    if values.dtype.kind in "OU":
        return [_inert(str(cell)) for cell in values]
    if values.dtype.kind != "f" or (np.abs(values) < 2**53).all() and (values == np.round(values)).all():
        return values.astype(np.int64).tolist()
    return values.astype(str).tolist() if values.dtype == np.float32 else values.tolist()


def _inert(text: str) -> str:
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
