"""From the columns of a file to those that methods read: known names, SI units, z down, and x along the line."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.model.line import project

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048}
#: No ground is this high, in metres, so such a y is a northing.
HIGHEST = 10_000.0
UNITS = {
    "length": METRES,
    "time": SECONDS,
    "slope": {f"{t}/{x}": SECONDS[t] / METRES[x] for t in SECONDS for x in METRES},
    "curvature": {f"{t}/{x}2": SECONDS[t] / METRES[x] ** 2 for t in SECONDS for x in METRES},
    "velocity": {f"{x}/{t}": METRES[x] / SECONDS[t] for t in SECONDS for x in METRES},
    "angle": {"deg": 1.0, "rad": 180 / np.pi},
    "count": {},
}
KINDS = {
    name: kind
    for kind, names in {
        "length": "sx sy sz rx ry rz x y z offset rnip depth selev relev s_east s_north r_east r_north",
        "time": "t err t0",
        "slope": "ps pr p",
        "curvature": "m",
        "velocity": "v v0 vp0",
        "angle": "angle dip",
        "count": "s g valid cmp cdp horizon epsilon delta tilt gradient",
    }.items()
    for name in names.split()
}
_ALIASES = {"time": "t", "traveltime": "t", "error": "err", "velocity": "v", "alpha": "angle", "reflector": "horizon"}
_ALIASES |= {
    word + given: end + axis
    for end, words in (("s", "s source src shot"), ("r", "r receiver rec g geophone"))
    for word in words.split()
    for given, axis in {"x": "x", "y": "y", "z": "z", "depth": "z", "elev": "elev", "elevation": "elev"}.items()
}
_SPELLINGS = {"sec": "s", "second": "s", "feet": "ft", "foot": "ft", "metre": "m", "meter": "m", "degree": "deg"}
_SPELLINGS |= {"radian": "rad", "milli": "m", "micro": "u", "nano": "n", "kilo": "k", "centi": "c"}


class Reading(NamedTuple):
    """What a file does not say of itself. The fields are the config's ``data`` keys."""

    columns: Sequence[str] | None = None
    sheet: str | None = None
    vertical: str | None = None
    length_unit: str | None = None
    time_unit: str | None = None
    samples: int | None = None
    time_step: float | None = None


def spelt(unit: str) -> str:
    """A unit as ``UNITS`` has it."""
    unit = re.sub(r"[ .]s\^?-1$", "/s", unit.strip())
    unit = re.sub(r"[\s^]", "", unit.lower()).translate(str.maketrans({"µ": "u", "μ": "u", "²": "2", "°": "deg"}))
    words = "|".join(sorted(_SPELLINGS, key=len, reverse=True))
    return re.sub(rf"({words})(?:s$|s(?=/))?", lambda word: _SPELLINGS[word[1]], unit)


def is_unit(text: str) -> bool:
    """Whether a word names a known unit."""
    return any(spelt(text) in units for units in UNITS.values())


def split_name(header: str) -> tuple[str, str | None]:
    """The known name and the unit in a header such as ``Time [ms]`` or ``t_ms``; any other header is kept whole."""
    match = re.fullmatch(r"(.{1,40}?)\s*(?:[\[(]([^\])]*)[\])]|[_/ ]([^_ ]+))?", header.strip())
    if header in KINDS:
        return header, None
    for name, unit in ((header, None), *([(match[1], match[2] or match[3])] if match else [])):
        word = re.sub(r"[\s_]", "", name.lower())
        if (word := _ALIASES.get(word, word)) in KINDS and (unit is None or (match and match[2]) or is_unit(unit)):
            return word, spelt(unit) if unit else None
    return header, None


def standardized(table: Table, reading: Reading, say: Callable[[str], None]) -> Table:
    """The table as methods read it. RMS velocities keep their values, and the header's units go into ``units``."""
    headers = list(table.columns if reading.columns is None else reading.columns)
    if len(headers) != len(table.columns):
        raise InputError(f"{table.path}: has {len(table.columns)} columns, but data.columns names {len(headers)}")
    named = [split_name(header) for header in headers]
    # A column that is renamed keeps the unit in its header.
    stated = [spelt(found[1]) if (found := re.search(r"[\[(]([^\])]+)[\])]$", old)) else None for old in table.columns]
    names = [name for name, _ in named]
    units = {
        name: unit for (name, own), old in zip(named, stated, strict=True) if name in KINDS and (unit := own or old)
    }
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{table.path}: two columns stand for '{twice[0]}'")
    table = replace(table, columns=dict(zip(names, table.columns.values(), strict=True)), units=units)
    if table.has("x", "depth") and not table.has("z"):
        return standardized(table, reading._replace(columns=[re.sub("(?i)depth", "z", h) for h in headers]), say)
    table = _in_si(table, reading, say)
    for end in "sr":
        depths = reading.vertical == "elevation" and any("depth" in header.lower() for header in headers)
        if table.has(f"{end}z") and (depths or table.has(f"{end}elev")):
            raise InputError(
                f"{table.path}: gives both depth and elevation; keep one column, with z = depth - elevation"
            )
        if table.has(f"{end}elev"):
            table.columns[f"{end}z"] = 0.0 - table.numbers(f"{end}elev")
            del table.columns[f"{end}elev"]
        elif reading.vertical == "elevation" and table.has(f"{end}z"):
            table.columns[f"{end}z"] = 0.0 - table.numbers(f"{end}z")
    if reading.vertical == "elevation" and table.has("z"):
        table.columns["z"] = 0.0 - table.numbers("z")
    return _on_the_line(table, reading, say) if table.has("sx", "sy", "rx", "ry", "t") else table


def _in_si(table: Table, reading: Reading, say: Callable[[str], None]) -> Table:
    keys = {"length": reading.length_unit, "time": reading.time_unit}
    time, length = reading.time_unit or "s", reading.length_unit or "m"
    keys |= {"slope": f"{time}/{length}", "curvature": f"{time}/{length}2"}
    velocities, converted = table.has("v", "t") and not table.has("sx"), dict[str, list[str]]()
    for name in sorted(table.columns, key=lambda name: name not in table.units):
        if not UNITS.get(kind := KINDS.get(name, "count")):
            continue
        # A column without a unit takes that of its kind's other columns.
        others = {unit for other, unit in table.units.items() if KINDS[other] == kind}
        unit = table.units.get(name) or keys.get(kind) or (others.pop() if len(others) == 1 else None)
        if unit is not None and unit not in UNITS[kind]:
            raise InputError(f"{table.path}: {name}: '{unit}' is not a unit of {kind}; use {', '.join(UNITS[kind])}")
        if kind in ("length", "time") and keys[kind] not in (None, unit):
            raise InputError(f"{table.path}: gives {name} in {unit}, but data.{kind}_unit is {keys[kind]}")
        if unit is not None and (factor := UNITS[kind][unit]) != 1 and not (velocities and name in "tv"):
            table.columns[name] = to_si(table.numbers(name), factor)
            converted.setdefault(unit, []).append(name)
    if converted:
        say(f"Units: {'; '.join(f'{unit} for ' + ', '.join(names) for unit, names in converted.items())}; now SI.")
    scale = METRES[length]
    return table if table.positions is None else replace(table, positions=to_si(table.positions, scale))


def to_si(values: np.ndarray, factor: float) -> np.ndarray:
    """Dividing by a whole number, where there is one, rounds as reading the SI value would."""
    return values / round(1 / factor) if factor < 1 and abs(factor * round(1 / factor) - 1) < 1e-12 else values * factor


def along_line(points: np.ndarray, where: object, say: Callable[[str], None]) -> np.ndarray:
    """The distance along their own axis of map points ``[n, 2]``."""
    line = project(points)
    if not line.is_line:
        extent = f"{np.ptp(line.along):.4g} by {np.ptp(line.across):.4g} m"
        raise InputError(f"{where}: the positions span {extent} on the map, which is no line; jaxtomo is 2-D")
    if line.note is not None:
        say(line.note)
    return line.along


def _on_the_line(table: Table, reading: Reading, say: Callable[[str], None]) -> Table:
    points = np.concatenate([np.c_[table.numbers(f"{end}x"), table.numbers(f"{end}y")] for end in "sr"])
    if np.ptp(points[:, 1]) == 0:
        return table
    if not table.has("sz", "rz") and abs(points[:, 1]).min() < HIGHEST:
        raise InputError(
            f"{table.path}: has sy and ry but no sz and rz. If they are heights, call them selev and relev; "
            "if they are on the map, add sz and rz"
        )
    along, columns = along_line(points, table.path, say).reshape(2, -1), dict(table.columns)
    for end, x in zip("sr", along, strict=True):
        columns |= {f"{end}x": x, f"{end}_east": columns[f"{end}x"], f"{end}_north": columns.pop(f"{end}y")}
    if reading.vertical is None and table.has("sz"):
        say("z is depth, so an elevation counts as negative; if sz and rz are heights, set data.vertical=elevation.")
    return replace(table, columns=columns)
