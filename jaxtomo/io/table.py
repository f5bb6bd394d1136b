"""Tables of picks, and writing them."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.text import number, readable, replacing
from jaxtomo.model.grid import axis_names
from jaxtomo.model.line import Line

ROWS_PER_WRITE = 50_000


@dataclass(frozen=True)
class Table:
    """Columns by name, as numbers or as text, with the line of the file that each row came from."""

    path: Path
    columns: dict[str, np.ndarray]
    lines: np.ndarray
    #: Surveyed points that the file lists, whether or not a pick uses them.
    positions: np.ndarray | None = None
    #: The shape ``(samples, traces)``, if the rows are those of a whole section.
    section: tuple[int, ...] | None = None
    #: The ``data`` keys for the units that the format leaves open.
    unstated: tuple[str, ...] = ()
    #: The units that the columns were given in.
    units: dict[str, str] = field(default_factory=dict)
    #: The units, by kind of quantity, that the file's title or format gives to columns that state none.
    defaults: dict[str, str] = field(default_factory=dict)
    #: The line on the map along which x is measured, if the positions were on the map.
    line: Line | None = None
    #: So many of the last ``positions`` only trace the ground, and are no sensors.
    topography: int = 0
    #: 3 if the sources and receivers keep their y, and 2 if they lie in a section.
    ndim: int = 2

    @property
    def holds_rms(self) -> bool:
        """Whether the rows are RMS velocities in time."""
        return self.has("v", "t") and not self.has("sx") and not self.has("shot")

    @property
    def holds_model(self) -> bool:
        """Whether the rows are the nodes of a model."""
        return (
            self.has("x")
            and (self.has("z") or self.has("elev"))
            and (self.has("v") or self.has("vp0"))
            and not self.has("t")
        )

    @property
    def is_unnamed(self) -> bool:
        """Whether the file had no header."""
        return all(re.fullmatch(r"column \d+", name) for name in self.columns)

    @property
    def as_given(self) -> set[str]:
        """The columns whose values are still in ``units``: those of RMS velocities."""
        return {"t", "v"} & set(self.units) if self.holds_rms else set()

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
                    + self._advice(name)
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

    def _advice(self, missing: str) -> str:
        stations = {"sx": ("shot", "s"), "rx": ("receiver", "g")}.get(missing, ())
        if any(map(self.has, stations)):
            return (
                "For picks by station number, set data.shots and data.receivers to tables id, x[, y], elevation. "
                "If the columns hold positions, name them sx and rx in data.columns"
            )
        return "If they are misnamed, give their names in order as data.columns"

    def gappy(self, name: str) -> np.ndarray:
        """A column of numbers, with NaN for an empty cell."""
        values = self.columns[name]
        if values.dtype != object:
            return values
        given, filled = (
            ~np.isin(np.char.lower(values.astype(str)), ("", "nan", "na", "#n/a")),
            np.full(len(self), np.nan),
        )
        filled[given] = Table(self.path, {name: values[given]}, self.lines[given]).numbers(name.lower())
        return filled

    def labels(self, name: str) -> np.ndarray:
        """A column of numbers or names as whole numbers; zeros if it is not there."""
        return np.unique(self.columns.get(name, np.zeros(len(self))), return_inverse=True)[1]

    def points(self, prefix: str, depth: float | None = None) -> np.ndarray:
        """The points ``(z, x)`` or ``(z, y, x)`` in columns such as ``sz`` and ``sx``."""
        across = [self.numbers(prefix + name) for name in axis_names(self.ndim)[1:]]
        return np.stack([self.numbers(f"{prefix}z", depth), *across], axis=-1)

    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Sources and receivers. A depth that is not given is zero."""
        for given, other in (("sy", "ry"), ("ry", "sy")):
            if self.has(given) and not self.has(other) and np.ptp(self.numbers(given)) > 0:
                raise InputError(f"{self.path}: has {given} but no {other}; give both, or the vertical as sz and rz")
        return self.points("s", 0.0), self.points("r", 0.0)

    def name_unread(self, read: Iterable[str], say: Callable[[str], None]) -> None:
        """Tell of the columns that a method does not use, in case one is misspelt."""
        used = {*read, "s_east", "s_north", "r_east", "r_north", "t_given", "shot", "receiver", "tmin", "tmax"}
        used |= {"file", "channel", "edited"}
        used |= {"sy", "ry"} if self.ndim == 3 else set()
        if unread := [name for name in self.columns if name.lower() not in used]:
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
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8", errors="replace") as file:
        header = row_texts({name: np.array([name], object) for name in columns}, separator)
        file.writelines(row + "\n" for row in chain(header, row_texts(columns, separator)))


def row_texts(columns: Mapping[str, np.ndarray], separator: str = ",") -> Iterator[str]:
    """The rows as ``write_table`` writes them."""
    marks = re.compile(f'[,;\\t|"\\r\\n{separator}]|^$' if separator == " " else '[,;\\t|"\\r\\n]')

    def text(cell: object) -> str:
        """Quoted if any usual separator is in it, since a spreadsheet may split on another than this file's."""
        inert = _inert(readable(str(cell)))
        return '"{}"'.format(inert.replace('"', '""')) if marks.search(inert) else inert

    def cells(values: np.ndarray) -> Iterable[str]:
        return map(text, values) if values.dtype.kind in "OU" else map(str, _numbers(values))

    for start in range(0, len(next(iter(columns.values()))), ROWS_PER_WRITE):
        block = (cells(np.asarray(values)[start : start + ROWS_PER_WRITE]) for values in columns.values())
        yield from map(separator.join, zip(*block, strict=True))


def _numbers(values: np.ndarray) -> list[object]:
    if values.dtype.kind != "f" or (np.abs(values) < 2**53).all() and (values == np.round(values)).all():
        return values.astype(np.int64).tolist()
    return values.astype(str).tolist() if values.dtype == np.float32 else values.tolist()


def _inert(text: str) -> str:
    formula = text.lstrip().startswith(("=", "+", "-", "@")) and not re.fullmatch(r"-[\d.]+(e[-+]?\d+)?", text)
    # A spreadsheet that splits on another separator ignores the quotes, so a whole piece between two is a cell to it.
    text = re.sub(r"(?<=[,;\t\r\n])(?= *(?:[=+@]|-(?![\d.]+[,;\t\r\n]))[^,;\t\r\n]+[,;\t\r\n])", "'", text)
    return "'" + text if formula else text
