"""The unified data format of pyGIMLi and BERT: a list of positions, then picks that index it."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.columns import HIGHEST, along_line, split_name
from jaxtomo.io.delimited import columns_of, table_of
from jaxtomo.io.limits import require_rows
from jaxtomo.io.table import Table

ENDS = ("sx", "sz", "rx", "rz")
HEIGHTS = ("h", "height", "elev", "elevation")


def is_sgt(text: str) -> bool:
    """Whether the first line of numbers is a lone count, and not a year above a table."""
    counted = re.match(r"(?:[ \t]*+(?:(?:#|[^\W\d])[^\n]*+)?\n)*+[ \t]*+\d++[ \t]*+(?:#[^\n]*+)?(?:\n|$)", text)
    return counted is not None and not re.search(r"(?i)\bsx\b", text[counted.end() : counted.end() + 200])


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


def parse_sgt(text: str, path: Path, say: Callable[[str], None]) -> Table:
    """A table with the file's own columns and ``sx, sz, rx, rz``, where z = -elevation."""
    blocks = _Blocks(text, path)
    sensors = _coordinates(blocks.read("positions", ["x", "y", "z"], {"x"}))
    picks, points = blocks.read("picks", ["s", "g", "t", "err", "valid"], {"s", "g", "t"}), sensors
    if len(blocks.left()) > 1:
        raise blocks.refuse(f"there are more picks than the count of {len(picks)} says")
    if blocks.left() == ["0"]:
        blocks.at += 1
    elif blocks.left():
        points = np.concatenate([sensors, _coordinates(blocks.read("topography points", ["x", "y", "z"], {"x"}))])
    if blocks.left():
        raise blocks.refuse("is beyond the end of the data")
    ground, ends, kept = _positions(points, path, say), {}, {}
    for name, end in (("s", "s"), ("g", "r")):
        index = picks.numbers(name)
        if not (good := (index == np.round(index)) & (index >= 1) & (index <= len(sensors))).all():
            wrong = index[~good][0]
            hint = "; s and g number the positions, and are not positions themselves"
            hint = hint if wrong % 1 or (~good).sum() > 2 else ""
            picks.require(good, f"{name} = {wrong:g} is not an index from 1 to {len(sensors)}{hint}")
        ends[f"{end}x"], ends[f"{end}z"] = ground[index.astype(int) - 1].T[::-1]
        if (ground[:, 1] != points[:, 0]).any():
            kept[f"{end}_east"], kept[f"{end}_north"] = points[index.astype(int) - 1, :2].T
    for name in picks.columns:
        picks.numbers(name)
    return Table(path, ends | picks.columns | kept, picks.lines, ground)


def _coordinates(block: Table) -> np.ndarray:
    if units := [name for name in block.columns if split_name(name)[1] not in (None, "m")]:
        raise InputError(f"{block.path}: gives positions as '{units[0]}'; leave the unit out, and set data.length_unit")
    names = ["z" if name in HEIGHTS else split_name(name)[0] for name in block.columns]
    if len(names) > 1 and not {"y", "z"} & set(names):
        raise InputError(f"{block.path}: the positions' column '{names[-1]}' is unknown; call the height y or z")
    block = Table(block.path, dict(zip(names, block.columns.values(), strict=True)), block.lines)
    return np.stack([block.numbers(name, 0.0) for name in "xyz"], axis=-1)


def _positions(points: np.ndarray, path: Path, say: Callable[[str], None]) -> np.ndarray:
    x, y, z = points.T
    if z.any() or abs(y).min() > HIGHEST:
        return np.c_[0.0 - z, along_line(points[:, :2], path, say)]
    return np.c_[0.0 - y, x]


def sgt_text(table: Table) -> str:
    """The text of a file that holds these first breaks, in SI units. Surveyed positions keep their order."""
    ends, points = np.concatenate(table.ends()), table.positions
    if points is None:
        points = np.unique(ends[:, ::-1], axis=0)[:, ::-1]
    places = {point: k for k, point in reversed(list(enumerate(map(tuple, points.tolist()), 1)))}
    index = np.reshape([places[point] for point in map(tuple, ends.tolist())], (2, -1))
    more = [name for name in table.columns if name not in (*ENDS, "s", "g")]
    own = {name: table.columns[name] for name in "sg" if table.has(name) and table.positions is None}
    if any((values != index["sg".index(name)]).any() for name, values in own.items()):
        table = replace(table, columns=table.columns | {f"{name}_given": values for name, values in own.items()})
        more += [f"{name}_given" for name in own]
    if text := [name for name in more if table.columns[name].dtype == object or len(name.split()) > 1 or "#" in name]:
        raise InputError(f"{table.path}: .sgt cannot hold the column '{text[0]}', which has text or blanks; use .csv")
    rows = zip(*index.tolist(), *(table.numbers(name.lower()).tolist() for name in more), strict=True)
    lines = [f"{len(points)} # positions", "#x y", *(f"{x!r} {0.0 - z!r}" for z, x in points.tolist())]
    lines += [f"{len(table)} # picks", "#s g " + " ".join(more), *(" ".join(map(repr, row)) for row in rows)]
    return "\n".join(lines) + "\n"
