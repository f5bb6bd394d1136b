"""Tables of picks, and writing them."""

import csv
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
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
    #: The units that the header gave, by column.
    units: dict[str, str] = field(default_factory=dict)

    @property
    def as_given(self) -> set[str]:
        """The columns whose values are still in ``units``: those of RMS velocities."""
        return {"t", "v"} & set(self.units) if self.has("v", "t") and not self.has("sx") else set()

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, *names: str) -> bool:
        """Whether there are such columns, in any letter case."""
        return set(names) <= {name.lower() for name in self.columns}

    def numbers(self, name: str, default: float | None = None) -> np.ndarray:
        """A column of finite numbers; ``default`` stands in for a column that is not there."""
        if not self.has(name):
            if default is None:
                raise InputError(
                    f"{self.path}: has no column '{name}'; its columns are {', '.join(self.columns)[:300]}. "
                    "If they are misnamed, give their names in order as data.columns"
                )
            return np.full(len(self), default)
        values = next(values for key, values in self.columns.items() if key.lower() == name)
        if values.dtype == np.float64 and np.isfinite(values).all():
            return values
        if name == "valid" and set(words := [str(cell).lower() for cell in values]) <= {"true", "false"}:
            return 1.0 * (np.array(words) == "true")
        # A column stays text for some cell that is no number even with a decimal comma: that is the one to name.
        cells = (re.sub(r"^(-?\d*),(\d+)$", r"\1.\2", str(cell)) for cell in values)
        return np.array([number(cell, self.path, line, name) for cell, line in zip(cells, self.lines, strict=True)])

    def labels(self, name: str) -> np.ndarray:
        """A column of numbers or names as whole numbers; zeros if it is not there."""
        return np.unique(self.columns.get(name, np.zeros(len(self))), return_inverse=True)[1]

    def points(self, prefix: str, depth: float | None = None) -> np.ndarray:
        """The points ``(z, x)`` in columns such as ``sz`` and ``sx``."""
        return np.stack([self.numbers(f"{prefix}z", depth), self.numbers(f"{prefix}x")], axis=-1)

    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Sources and receivers. A depth that is not given is zero."""
        if self.has("sy") and not self.has("ry") and np.ptp(self.numbers("sy")) > 0:
            raise InputError(f"{self.path}: has sy but no ry; give both, or the vertical as sz and rz")
        return self.points("s", 0.0), self.points("r", 0.0)

    def name_unread(self, read: Iterable[str], say: Callable[[str], None]) -> None:
        """Tell of the columns that a method does not use, in case one is misspelt."""
        if unread := [name for name in self.columns if name.lower() not in read and name[2:] not in ("east", "north")]:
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


def write_table(path: Path, columns: Mapping[str, np.ndarray], separator: str = ",") -> None:
    """Write CSV. Numbers keep every digit, and text that a spreadsheet would run as a formula stays text."""
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=separator, lineterminator="\n")
        writer.writerow(map(_inert, columns))
        for start in range(0, len(next(iter(columns.values()))), ROWS_PER_WRITE):
            block = (_cells(np.asarray(values)[start : start + ROWS_PER_WRITE]) for values in columns.values())
            writer.writerows(zip(*block, strict=True))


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


def _cells(values: np.ndarray) -> list[object]:
    if values.dtype.kind in "OU":
        return [_inert(str(cell)) for cell in values]
    if values.dtype.kind != "f" or (np.abs(values) < 2**53).all() and (values == np.round(values)).all():
        return values.astype(np.int64).tolist()
    return values.astype(str).tolist() if values.dtype == np.float32 else values.tolist()


def _inert(text: str) -> str:
    formula = text.lstrip().startswith(("=", "+", "-", "@")) and not re.fullmatch(r"-[\d.]+(e[-+]?\d+)?", text)
    return "'" + text if formula else text
