"""From the columns of a file to known names, SI units and z down."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.names import KINDS, meanings, stated_unit
from jaxtomo.io.reading import Reading, Say, warn_unused
from jaxtomo.io.table import Table
from jaxtomo.io.units import FEET, UNITS, factor_of, spelt, to_si


def renamed(table: Table, given: Collection[str] | None, reading: Reading, say: Say) -> tuple[Table, dict[str, str]]:
    """The table with known names and their ``units``; and for each such name, the word that its header used."""
    headers = list(table.columns if given is None else given)
    if len(headers) != len(table.columns):
        raise InputError(f"{table.path}: has {len(table.columns)} columns, but data.columns names {len(headers)}")
    found = meanings(table.path, headers, list(table.columns.values()))
    names = [header if each is None else each.name for header, each in zip(headers, found, strict=True)]
    if "x" in names and "depth" in names and "z" not in names:
        names[names.index("depth")] = "z"
    if "v" in names and "t0" in names and not {"t", "rnip", "sx", "z"} & set(names):
        names[names.index("t0")] = "t"
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{table.path}: two columns stand for '{twice[0]}'")
    units, words = {name: table.units[name] for name in table.as_given}, {}
    columns = dict(zip(names, table.columns.values(), strict=True))
    for name, each, old in zip(names, found, table.columns, strict=True):
        if each is not None:
            words[name] = each.word
            # A column that is renamed keeps the unit in its header, unless a key corrects that too.
            unit, key = each.unit or stated_unit(old, name), _unit_keys(reading).get(KINDS[name])
            if given is not None and not each.unit and unit and key and key != unit:
                say(f"Warning: {table.path.name}: {name} is taken in {key}, though its header '{old}' says {unit}.")
            elif unit:
                units[name] = unit
            if (cells := _with_one_unit(columns[name], KINDS[name])) and units.setdefault(name, cells[1]) == cells[1]:
                columns[name] = cells[0]
    return replace(table, columns=columns, units=units), words


def _with_one_unit(values: np.ndarray, kind: str) -> tuple[np.ndarray, str] | None:
    """The numbers and the unit of cells such as ``12.5 ms``, if all have the same."""
    if values.dtype != object:
        return None
    cells = [re.fullmatch(r"([-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?) ?(\D.{0,20})", str(cell)) for cell in values]
    units = {cell[2] if cell else "" for cell in cells}
    if len(units) != 1 or (unit := spelt(units.pop())) not in UNITS[kind]:
        return None
    return np.array([float(cell[1].replace(",", ".")) for cell in cells if cell]), unit


def in_si(table: Table, names: Collection[str], reading: Reading, say: Say) -> Table:
    """With the named columns in SI units, and in ``units`` what they were given in.

    RMS velocities keep their values, and so do a model's velocities that have no unit.
    """
    relative = table.units.get("err") == "%"
    units = _units_of(table, [name for name in names if not (relative and name == "err")], reading)
    columns, converted = dict(table.columns), dict[str, list[str]]()
    for name, unit in units.items():
        factor = factor_of(unit, KINDS[name], f"{table.path}: {name}")
        if factor != 1 and not (table.holds_rms and name in ("t", "v")):
            may_be_air = table.holds_model and KINDS[name] != "length"
            columns[name] = to_si(table.gappy(name) if may_be_air else table.numbers(name), factor)
            converted.setdefault(unit, []).append(name)
    say_converted(converted, say)
    table = replace(table, columns=columns, units=units, defaults={})
    if relative:
        say("err is in percent of each time.")
        table = replace(table, columns=columns | {"err": table.numbers("err") / 100 * abs(table.numbers("t"))})
    return _beside_feet(table, say)


def say_converted(converted: Mapping[str, list[str]], say: Say) -> None:
    """Tell which columns or arrays were in each unit."""
    if converted:
        say(f"Units: {'; '.join(f'{unit} for ' + ', '.join(names) for unit, names in converted.items())}; now SI.")


def _unit_keys(reading: Reading) -> dict[str, str]:
    given = {"length": reading.length_unit, "time": reading.time_unit, "velocity": reading.velocity_unit}
    return {kind: spelt(unit) for kind, unit in given.items() if unit is not None}


def _units_of(table: Table, names: list[str], reading: Reading) -> dict[str, str]:
    """A column's unit is its own, or else the one of its kind that a key, the title or the other columns give."""
    keys = _unit_keys(reading)
    time, length = keys.get("time", "s"), keys.get("length", "m")
    derived = {"slope": f"{time}/{length}", "curvature": f"{time}/{length}2"}
    stated = {name: table.units[name] for name in names if name in table.units and UNITS[KINDS[name]]}
    units = dict(stated)
    for name in names:
        kind = KINDS[name]
        others = {unit for other, unit in stated.items() if KINDS[other] == kind and kind != "ratio"}
        shared = others.pop() if len(others) == 1 else derived.get(kind)
        if unit := stated.get(name) or keys.get(kind) or table.defaults.get(kind) or shared:
            units[name] = unit
        if unit in UNITS[kind] and keys.get(kind, unit) != unit:
            raise InputError(
                f"{table.path}: gives {name} in {unit}, but data.{kind}_unit is {keys[kind]}. "
                "If the header is wrong, name the columns in data.columns"
            )
    return units


def _beside_feet(table: Table, say: Say) -> Table:
    """A velocity without a unit is hardly in m/s where lengths are in feet."""
    bare = [name for name in ("v", "v0") if name in table.columns and name not in table.units]
    if not bare or table.holds_model or table.has("sx") or not set(table.units.values()) & set(FEET):
        return table
    if table.holds_rms:
        return replace(table, unstated=tuple(dict.fromkeys((*table.unstated, "velocity_unit"))))
    say(
        f"Warning: {table.path.name}: lengths are in feet, so {bare[0]} is taken to be in ft/s. "
        f"If it is not, say so in its header, as {bare[0]} [m/s]."
    )
    return replace(
        table, columns=table.columns | {name: table.numbers(name) * UNITS["velocity"]["ft/s"] for name in bare}
    )


def upright(table: Table, words: Mapping[str, str], vertical: str | None, say: Say) -> Table:
    """With ``z``, ``sz`` and ``rz`` as depths. ``words`` are those of the headers, and ``vertical`` is the key."""
    columns = dict(table.columns)
    for end in ("s", "r", ""):
        z, elev = f"{end}z", f"{end}elev"
        says_depth = "depth" in words.get(z, "")
        depth_called_height = end and says_depth and vertical == "elevation" and elev not in words
        if depth_called_height or elev in words and z in words and not says_depth:
            raise InputError(
                f"{table.path}: gives both depth and elevation; keep one column, with z = depth - elevation"
            )
        if elev in words:
            heights, depths = table.numbers(elev), table.numbers(z, 0.0)
            if z in words and not np.array_equal(depths, -heights):
                say(f"{z} is the depth under the ground less the elevation of the ground.")
                heights = heights - depths
            del columns[elev]
            columns[z] = 0.0 - heights
        elif z in words and vertical == "elevation":
            columns[z] = 0.0 - table.numbers(z)
    for end, other, who in (("s", "r", "receivers"), ("r", "s", "sources")):
        # A plain z is on the same datum as the heights, but a depth is under a ground that is not given.
        bare = f"{other}elev" not in words and "depth" in words.get(f"{other}z", "depth")
        if bare and f"{other}x" in words and f"{end}elev" in words and columns[f"{end}z"].any():
            say(f"Warning: {table.path.name}: the {who} have no column {other}elev, so their ground is at zero.")
    return replace(table, columns=columns)


def warn_of_idle_keys(table: Table, words: Mapping[str, str], reading: Reading, say: Say) -> None:
    """Of each ``data`` key for which the table has no column."""
    kinds = {KINDS[name] for name in words}
    placed = bool(reading.shots or reading.receivers)
    idle = {
        "length_unit": ("lengths", placed or kinds & {"length", "slope", "curvature"}),
        "time_unit": ("times", kinds & {"time", "slope", "curvature"}),
        "velocity_unit": ("velocities", "velocity" in kinds),
        "vertical": ("column z, sz or rz", placed or {"z", "sz", "rz"} & set(words)),
        **dict.fromkeys(("sample_format", "geometry", "start_time"), ("traces", False)),
    }
    for key, (what, applies) in idle.items():
        agrees = key == "vertical" and reading.vertical == "elevation" and any(name.endswith("elev") for name in words)
        if getattr(reading, key) is not None and not applies and not agrees:
            warn_unused([f"data.{key}"], f"{table.path.name} has no {what}", say)
