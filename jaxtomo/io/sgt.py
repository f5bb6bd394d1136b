"""The unified data format of pyGIMLi and BERT: a list of positions, then picks that index it."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.io.text import number


class _Row(NamedTuple):
    line: int
    cells: list[str]
    #: The words of the comment lines just above.
    headers: list[list[str]]


def is_sgt(text: str) -> bool:
    """Whether the first thing that is not a comment is a count."""
    return re.match(r"(?:[ \t]*(?:#[^\n]*)?\n)*[ \t]*\d+[ \t]*(?:#[^\n]*)?(?:\n|$)", text) is not None


def parse_sgt(text: str, path: Path) -> Table:
    """A table with the file's own columns and ``sx, sz, rx, rz``, where z = -elevation."""
    rows = _rows(text)
    sensors, _, rows = _block(rows, path, "positions", ["x", "y", "z"], {"x"})
    picks, lines, rows = _block(rows, path, "picks", ["s", "g", "t", "err", "valid"], {"s", "g", "t"})
    positions = _positions(sensors, path)
    if rows and len(rows[0].cells) > 1:
        raise InputError(f"{path}, line {rows[0].line}: there are more picks than the count of {len(lines)} says")
    ground = positions
    if rows and rows[0].cells != ["0"]:
        topography, _, rows = _block(rows, path, "topography points", ["x", "y", "z"], {"x"})
        ground = np.concatenate([positions, _positions(topography, path)])
    elif rows:
        rows = rows[1:]
    if rows:
        raise InputError(f"{path}, line {rows[0].line}: is beyond the end of the data")
    table, ends = Table(path, picks, lines), {}
    for name, prefix in (("s", "s"), ("g", "r")):
        index = table.numbers(name)
        good = (index == np.round(index)) & (index >= 1) & (index <= len(positions))
        if not good.all():
            table.require(good, f"{name} = {index[~good][0]:g} is not an index from 1 to {len(positions)}")
        ends[f"{prefix}x"], ends[f"{prefix}z"] = positions[index.astype(int) - 1].T[::-1]
    table.numbers("t")
    return Table(path, ends | picks, lines, ground)


def _rows(text: str) -> list[_Row]:
    rows: list[_Row] = []
    headers: list[list[str]] = []
    for line, content in enumerate(text.split("\n"), 1):
        data, _, comment = content.partition("#")
        if cells := data.split():
            rows.append(_Row(line, cells, headers))
            headers = []
        elif comment.strip():
            headers.append(comment.lower().split())
    return rows


def _block(
    rows: list[_Row], path: Path, what: str, default: list[str], needed: set[str]
) -> tuple[dict[str, np.ndarray], np.ndarray, list[_Row]]:
    """The columns and lines of one counted block, and the rows after it."""
    if not rows:
        raise InputError(f"{path}: ends before the count of {what}")
    if len(rows[0].cells) != 1 or not re.fullmatch(r"[0-9]{1,12}", rows[0].cells[0]):
        found = " ".join(rows[0].cells)[:40]
        raise InputError(f"{path}, line {rows[0].line}: expected the count of {what}, found '{found}'")
    count = int(rows[0].cells[0])
    if count == 0:
        raise InputError(f"{path}, line {rows[0].line}: there are no {what}")
    block = rows[1 : count + 1]
    if len(block) < count:
        raise InputError(f"{path}, line {rows[0].line}: counts {count} {what}, but the file ends after {len(block)}")
    for words in block[0].headers:
        if len(needed & set(words)) > 1 and (missing := needed - set(words)):
            raise InputError(
                f"{path}, line {block[0].line - 1}: the header of the {what} has no column '{min(missing)}'"
            )
    names = next((words for words in block[0].headers if needed <= set(words)), default[: len(block[0].cells)])
    if not needed <= set(names):
        names = default[: len(needed)]
    for row in block:
        if len(row.cells) != len(names):
            raise InputError(
                f"{path}, line {row.line}: has {len(row.cells)} values, but each of the {count} {what} "
                f"counted on line {rows[0].line} needs {len(names)} ({' '.join(names)})"
            )
    values = [
        [number(cell, path, row.line, name) for name, cell in zip(names, row.cells, strict=True)] for row in block
    ]
    return dict(zip(names, np.array(values).T, strict=True)), np.array([row.line for row in block]), rows[count + 1 :]


def _positions(columns: dict[str, np.ndarray], path: Path) -> np.ndarray:
    x = columns["x"]
    y, z = (columns.get(name, np.zeros_like(x)) for name in "yz")
    if np.ptp(y) > 0 and np.ptp(z) > 0:
        raise InputError(f"{path}: positions vary in x, y and z; give the distance along the line and the height")
    height = y if np.ptp(y) > 0 or not z.any() else z
    return np.stack([0.0 - height, x], axis=-1)
