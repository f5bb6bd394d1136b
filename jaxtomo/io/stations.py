"""Tables of stations, ``id, x[, y], elevation``, and picks that refer to them by number or name."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.conversions import in_si
from jaxtomo.io.delimited import parse_table
from jaxtomo.io.names import STATIONS, meaning
from jaxtomo.io.on_map import HIGHEST
from jaxtomo.io.public import locate
from jaxtomo.io.reading import Reading, Say, warn_unused
from jaxtomo.io.table import Table
from jaxtomo.io.text import read_text
from jaxtomo.io.workbook import is_workbook, read_xlsx

_FORMS = {2: "id x", 3: "id x elev", 4: "id x y elev"}
_AXES = ("x", "y", "z", "elev", "depth")


class Stations(NamedTuple):
    """The positions of shots or of receivers, in metres."""

    path: Path
    #: The row of each id, as ``key_of`` spells it.
    ids: dict[str, int]
    #: ``[n, 3]`` of map x, map y and z, which points down. What the table leaves out is zero.
    points: np.ndarray

    def rows(self, ids: Iterable[object]) -> np.ndarray:
        """The row of ``points`` for each id, or -1 for one that the table lacks."""
        return np.array([self.ids.get(key_of(each), -1) for each in ids], int)


def key_of(station: object) -> str:
    """An id in one spelling, so that ``007``, ``7`` and ``7.0`` are one station, and ``G7`` and ``g7`` another."""
    text = str(station).strip().casefold()
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return text
    return f"{number:.15g}" if math.isfinite(number) and "_" not in text and len(text) < 16 else text


def read_stations(path: Path, reading: Reading, say: Say) -> Stations:
    """A table as text or as a workbook, with or without a header. Of ``reading``, the unit and ``vertical`` apply."""
    given = read_xlsx(path, None, True, say) if is_workbook(path) else parse_table(read_text(path), path, True, say)
    table, names = _named(given, say)
    table = in_si(table, names, Reading(length_unit=reading.length_unit), lambda text: say(f"{path.name}: {text}"))
    points = np.c_[table.numbers("x"), table.numbers("y", 0.0), _depths(table, reading.vertical, say)]
    ids: dict[str, int] = {}
    for row, station in enumerate(map(key_of, table.columns["id"].tolist())):
        if station in ("", "nan"):
            raise InputError(f"{path}, line {table.lines[row]}: the id is missing")
        if (points[first := ids.setdefault(station, row)] != points[row]).any():
            raise InputError(
                f"{path}, line {table.lines[row]}: station {station} has another position on line {table.lines[first]}"
            )
    return Stations(path, ids, points)


def _named(table: Table, say: Say) -> tuple[Table, list[str]]:
    """The table with the column ``id`` and those of its position, and the names of the latter."""
    headers, columns = list(table.columns), list(table.columns.values())
    if table.is_unnamed:
        # Some programs add a letter for the component.
        count = 1 + next((k for k, values in enumerate(columns[1:]) if values.dtype == object), len(columns) - 1)
        if count not in _FORMS:
            raise InputError(f"{table.path}: has no header, and is not id, x[, y], elevation; add a header")
        headers[:count] = _FORMS[count].split()
        say(f"{table.path.name} has no header, so its columns are taken as {', '.join(headers[:count])}.")
    found = [(each, k) for k, header in enumerate(headers) if (each := meaning(header)) is not None]
    kept, units = dict[str, int](), dict[str, str]()
    for each, k in sorted(found, key=lambda pair: pair[0].rank):
        # "Shot X" is as good as "X".
        axis = "depth" if "depth" in each.word else each.name[1:] if each.name[0] in STATIONS else each.name
        unpaired = "north" in each.word and "x" in kept and "east" not in headers[kept["x"]].lower()
        if axis in _AXES and axis not in kept and not unpaired:
            kept[axis] = k
            units |= {axis: each.unit} if each.unit else {}
    others = [k for k in range(len(headers)) if k not in kept.values()]
    if "x" not in kept or not others:
        raise InputError(f"{table.path}: needs the columns id, x[, y], elevation, but has {', '.join(headers)[:200]}")
    numbers = [k for each, k in found if each.name in STATIONS.values() and k in others]
    own = next((k for k in others if headers[k].strip().lower() == "id"), [*numbers, *others][0])
    named = {"id": columns[own]} | {axis: columns[k] for axis, k in kept.items()}
    return replace(table, columns=named, units=units), list(kept)


def _depths(table: Table, vertical: str | None, say: Say) -> np.ndarray:
    """``depth`` is under the ground. A bare ``z`` points down, unless ``data.vertical`` says otherwise."""
    buried = table.numbers("depth", 0.0)
    if table.has("elev"):
        return buried - table.numbers("elev")
    if table.has("z"):
        if vertical is None and table.numbers("z").any():
            say(
                f"Warning: {table.path.name}: z is taken as depth. If it is height, call it elevation, or set "
                "data.vertical=elevation."
            )
        return buried + table.numbers("z") * (-1 if vertical == "elevation" else 1)
    y = table.numbers("y", 0.0)
    if not table.has("depth") and np.ptp(y) > 0 and abs(y).min() < HIGHEST:
        raise InputError(
            f"{table.path}: has y but no elevation. If y is the height, call it elevation; if it is on the map, "
            "add a column of elevations"
        )
    return buried


def with_stations(table: Table, reading: Reading, say: Say) -> Table:
    """Picks with the positions that ``data.shots`` and ``data.receivers`` give for their stations."""
    placed = {}
    for (end, name), source in zip(STATIONS.items(), (reading.shots, reading.receivers), strict=True):
        if source is None:
            continue
        column = next((each for each in (name, "s" if end == "s" else "g") if each in table.columns), None)
        if table.has(f"{end}x"):
            warn_unused([f"data.{name}s"], f"{table.path.name} gives the positions of its {name}s itself", say)
        elif column is None:
            raise InputError(
                f"{table.path}: data.{name}s needs a column '{name}', and there are {', '.join(table.columns)[:300]}. "
                "If they are misnamed, give their names in order as data.columns"
            )
        else:
            placed[end] = _positions(table, column, read_stations(locate(str(source)), reading, say), name)
    on_map = table.has("sy") or table.has("ry") or any(points[:, 1].any() for points in placed.values())
    added: dict[str, np.ndarray] = {}
    for end, points in placed.items():
        added |= {f"{end}x": points[:, 0]} | ({f"{end}y": points[:, 1]} if on_map else {})
        # A depth in the picks, such as that of a charge, is under its station.
        added[f"{end}z"] = points[:, 2] + table.numbers(f"{end}z", 0.0)
    if len(placed) == 2 and placed["s"][:, 2].any() != placed["r"][:, 2].any():
        say("Warning: only one of data.shots and data.receivers gives heights; the other's stations are at zero.")
    return replace(table, columns=added | {name: v for name, v in table.columns.items() if name not in added})


def _positions(table: Table, column: str, stations: Stations, name: str) -> np.ndarray:
    values = table.columns[column]
    distinct, index = np.unique(values.astype(str) if values.dtype == object else values, return_inverse=True)
    rows = stations.rows(distinct.tolist())[index]
    if (rows < 0).any():
        known = list(stations.ids)
        table.require(
            rows >= 0,
            f"{name} '{key_of(values[rows < 0][0])}' is not in {stations.path.name}, "
            f"whose {len(known)} ids run from {known[0]} to {known[-1]}",
        )
    return stations.points[rows]
