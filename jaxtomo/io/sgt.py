"""The unified data format of pyGIMLi and BERT: a list of positions, then picks that index it."""

import re
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.conversions import in_si
from jaxtomo.io.delimited import columns_of, table_of
from jaxtomo.io.headers import known_names
from jaxtomo.io.limits import require_rows
from jaxtomo.io.names import split_name
from jaxtomo.io.on_map import HIGHEST, is_areal, y_is_on_map
from jaxtomo.io.reading import Reading, Say
from jaxtomo.io.table import Table
from jaxtomo.io.units import spelt, split_unit, units_in_prose
from jaxtomo.model.line import project

HEIGHTS = ("h", "height", "elev", "elevation")


def is_sgt(text: str) -> bool:
    """Whether the first line of numbers is a lone count, and not a year above a table."""
    counted = re.match(r"(?:[ \t]*+(?:(?:#|[^\W\d])[^\n]*+)?\n)*+[ \t]*+\d++[ \t]*+(?:#[^\n]*+)?(?:\n|$)", text)
    under = text[counted.end() : counted.end() + 400].split("\n")[:5] if counted else []
    return counted is not None and not any(
        known_names(line) & {"sx", "rx", "v"} for line in under if "#" not in line[:1] or "sx" in line.lower()
    )


class _Blocks:
    """The counted blocks of a file, one after another. A line of words is a comment, with or without its ``#``."""

    def __init__(self, text: str, path: Path) -> None:
        self.path, self.lines, self.at = path, text.split("\n"), 0
        self.data = [line.partition("#")[0].strip() for line in self.lines]
        first = next((k for k, line in enumerate(self.data) if line and not line[0].isalpha()), len(self.data))
        self.rows = [k for k, line in enumerate(self.data) if k >= first and line and not _is_words(line)]

    def left(self) -> list[str]:
        """The cells of the next row."""
        return self.data[self.rows[self.at]].split() if self.at < len(self.rows) else []

    def refuse(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.rows[self.at] + 1}: {problem}")

    def read(self, what: str, default: list[str], needed: set[str]) -> Table:
        if not (cells := self.left()):
            raise InputError(f"{self.path}: ends before the count of {what}")
        if len(cells) != 1 or not re.fullmatch(r"[0-9]{1,12}", cells[0]):
            raise self.refuse(
                f"expected the count of {what}, found '{' '.join(cells)[:40]}'; is the count above right?"
            )
        require_rows(self.path, count := int(cells[0]))
        first, block = self.rows[self.at], self.rows[self.at + 1 : self.at + 1 + count]
        if count == 0 or len(block) < count:
            raise self.refuse(
                f"counts {count} {what}, but the file ends after {len(block)}" if count else f"there are no {what}"
            )
        names = default[: max(len(self.data[block[0]].split()), len(needed))]
        for k in range(first + 1, block[0]):
            words = re.sub(r"\s+(?=[\[(])", "", self.lines[k].replace("#", " ").lower()).split()
            known = {split_name(word)[0] for word in words}
            familiar = len(known & set(default)) >= len(words) / 2
            if needed <= known and (familiar or len(words) == len(self.data[block[0]].split())):
                names = words
            elif familiar and len(needed & known) > 1:
                raise InputError(
                    f"{self.path}, line {k + 1}: the header of the {what} has no column '{min(needed - known)}'"
                )
        self.at += 1 + count
        cause = f"each of the {count} {what} counted on line {first + 1} ({' '.join(names)}) needs"
        return table_of(
            self.path,
            names,
            *columns_of([self.data[k] for k in block], None, len(names), self.path, np.add(block, 1), cause),
        )


def _is_words(line: str) -> bool:
    """A word before two or more numbers is a garbled row, as is a short one before one number."""
    garbled = r"\S+(\s+[-+.,\d][-+.,\deE]*){2,}|(\S{1,3}|(?i:inf|nan)\S*)\s+[-+.,\d]+"
    return line[0].isalpha() and not re.fullmatch(garbled, line)


def parse_sgt(text: str, path: Path, reading: Reading, say: Say) -> Table:
    """A table with the file's own columns and ``sx, sz, rx, rz`` in metres, where z = -elevation.

    Positions on the map also give ``sy`` and ``ry``, and the table's ``line`` if they lie on one.
    """
    blocks = _Blocks(text, path)
    # A unit holds only for the column that states it, as in pyGIMLi; unless a comment above the picks gives one.
    prose = units_in_prose("\n".join(line[:2000] for line in blocks.lines[:20] if re.match(r"\s*(?:#|[^\W\d])", line)))
    sensors = _coordinates(blocks.read("positions", ["x", "y", "z"], {"x"}), prose, reading, say)
    picks, ground = blocks.read("picks", ["s", "g", "t", "err", "valid"], {"s", "g", "t"}), np.empty((0, 2))
    if len(blocks.left()) > 1:
        raise blocks.refuse(f"there are more picks than the count of {len(picks)} says")
    if blocks.left() == ["0"]:
        blocks.at += 1
    elif blocks.left():
        ground = _coordinates(blocks.read("topography points", ["x", "y", "z"], {"x"}), prose, reading, lambda _: None)
    if blocks.left():
        raise blocks.refuse("is beyond the end of the data")
    points, on_map = _in_space(sensors, ground, path, reading.dimensions, say)
    along, line, ends = points[:, 0], None, dict[str, np.ndarray]()
    areal = is_areal(points[: len(sensors), :2], path, reading.dimensions, say)
    if on_map and not areal:
        along, _, note, line = project(points[:, :2], reading.line)
        if note is not None:
            say(note)
    for name, end in (("s", "s"), ("g", "r")):
        own = points[_indices(picks, name, len(sensors))]
        ends |= {f"{end}x": own[:, 0], f"{end}z": own[:, 2]}
        ends |= {f"{end}y": own[:, 1]} if areal or on_map and np.ptp(points[:, 1]) > 0 else {}
    for name in picks.columns:
        picks.numbers(name)
    positions, defaults = points[:, ::-1] if areal else np.c_[points[:, 2], along], {"time": prose.get("time", "s")}
    return Table(
        path,
        ends | picks.columns,
        picks.lines,
        positions,
        defaults=defaults,
        line=line,
        topography=len(ground),
        ndim=2 + areal,
    )


def _indices(picks: Table, name: str, count: int) -> np.ndarray:
    index = picks.numbers(name)
    if not (good := (index == np.round(index)) & (index >= 1) & (index <= count)).all():
        wrong = index[~good][0]
        hint = "; s and g number the positions, and are not positions themselves"
        hint = hint if wrong % 1 or (~good).sum() > 2 else ""
        picks.require(good, f"{name} = {wrong:g} is not an index from 1 to {count}{hint}")
    return index.astype(int) - 1


def _coordinates(block: Table, prose: dict[str, str], reading: Reading, say: Say) -> np.ndarray:
    """In metres: ``[n, 3]`` of x, y and z for a block that has all three, and else ``[n, 2]`` of x and its other."""
    columns, units = {}, dict[str, str]()
    for header, values in block.columns.items():
        word, unit = next(iter(split_unit(header)), (header, ""))
        name = "z" if word in HEIGHTS else split_name(word)[0]
        columns[name] = values
        units |= {name: spelt(unit)} if spelt(unit) and name in ("x", "y", "z") else {}
    names = [name for name in "xyz" if name in columns]
    if len(columns) > 1 and names == ["x"]:
        raise InputError(f"{block.path}: the positions' column '{[*columns][-1]}' is unknown; call the height y or z")
    table = Table(block.path, columns, block.lines, units=units, defaults={"length": prose.get("length", "m")})
    table = in_si(table, names, Reading(length_unit=reading.length_unit), say)
    if names == ["x", "z"]:
        return np.c_[table.numbers("x"), np.zeros(len(table)), table.numbers("z")]
    return np.stack([table.numbers(name, 0.0) for name in (names if len(names) > 1 else "xy")], axis=-1)


def _in_space(
    sensors: np.ndarray, ground: np.ndarray, path: Path, dimensions: int | None, say: Say
) -> tuple[np.ndarray, bool]:
    """Sensors and topography as map x, map y and depth; and whether any have a y on the map.

    Each block has its own column of heights, since pyGIMLi's sections keep them in y or in z.
    """
    on_map = dimensions == sensors.shape[1] == 3 or y_is_on_map(sensors, path, say)
    blocks = []
    for block in (sensors, ground):
        x, y, z = np.c_[block, np.zeros(len(block))].T[:3]
        northing = on_map and (block is sensors or block.shape[1] == 3 or (abs(y) > HIGHEST).all()) or z.any()
        blocks.append(np.c_[x, y, 0.0 - z] if northing else np.c_[x, 0 * x, 0.0 - y])
    if len(ground) and not blocks[1][:, 1].any() and blocks[0][:, 1].any():
        if np.ptp(blocks[0][:, 1]) > 0:
            raise InputError(f"{path}: the positions are on the map, but the topography points have no y")
        blocks[1][:, 1] = blocks[0][0, 1]
    points = np.concatenate(blocks)
    return points, bool(points[:, 1].any())
