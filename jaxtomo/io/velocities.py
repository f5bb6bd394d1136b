"""RMS velocities in time: sections, and picks as HANDVEL cards or Seismic Unix lists."""

import re
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.limits import require_memory
from jaxtomo.io.models import even_spacing, read_arrays
from jaxtomo.io.table import Table
from jaxtomo.io.text import number, read_bytes

# A format is told from this many characters.
HEAD = 100_000
# The bytes of memory for each character of a list of picks.
GROWTH = 40


def section_table(
    path: Path, v: np.ndarray, t: np.ndarray, across: dict[str, np.ndarray], unstated: tuple[str, ...] = ()
) -> Table:
    """A section ``[t, x]`` as one row per sample, trace after trace."""
    (name, x), bad = next(iter(across.items())), ~(np.isfinite(v) & (v > 0))
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"{path}: v must be positive and finite, but is {v[row, column]} in trace {column}, sample {row}"
        )
    columns = {name: np.repeat(x, len(t)), "t": np.tile(t, len(x)), "v": v.T.ravel()}
    return Table(path, columns, np.zeros(v.size, int), section=v.shape, unstated=unstated)


def read_section(path: Path) -> Table:
    """An ``.npz`` with ``v [t, x]``, ``t`` and ``x``."""
    arrays = read_arrays(path, ("v", "t", "x"))
    v, t, x = (arrays[name] for name in "vtx")
    require_memory(path, 64 * v.size)
    for name in "tx":
        even_spacing(path, name, arrays[name])
    if v.shape != (len(t), len(x)):
        raise InputError(f"{path}: v has shape {v.shape}, but the axes (t, x) have {(len(t), len(x))}")
    return section_table(path, v, t, {"x": x})


def read_raw_section(path: Path, samples: int, time_step: float) -> Table:
    """Traces of little-endian float32, one after another, with no header."""
    raw = read_bytes(path, growth=25)
    if len(raw) % (4 * samples) or len(raw) < 8 * samples:
        raise InputError(f"{path}: its {len(raw)} bytes are not two or more whole traces of data.samples = {samples}")
    v = np.frombuffer(raw, "<f4").astype(np.float64).reshape(-1, samples).T
    return section_table(
        path, v, time_step * np.arange(samples), {"cmp": np.arange(v.shape[1], dtype=float)}, ("velocity_unit",)
    )


def is_handvel(text: str) -> bool:
    return re.search(r"(?im)^[ \t]*\*?HANDVEL\b", text[:HEAD]) is not None


def parse_handvel(text: str, path: Path) -> Table:
    """A card ``HANDVEL cmp``, then lines of time and velocity in pairs."""
    require_memory(path, GROWTH * len(text))
    rows: list[tuple[float, float, float, int]] = []
    cmp = None
    for line, content in enumerate(text.split("\n"), 1):
        cells = content.partition("#")[0].replace(",", " ").split()
        if not cells or cells[0].upper() == "END":
            continue
        if cells[0].upper().lstrip("*") == "HANDVEL":
            cmp = number(cells[1] if len(cells) > 1 else "", path, line, "CMP")
            if len(cells) > 3:
                raise InputError(f"{path}, line {line}: times and velocities belong on the lines under a HANDVEL card")
        elif cmp is None or len(cells) % 2:
            raise InputError(f"{path}, line {line}: expected pairs of time and velocity under a HANDVEL card")
        else:
            values = [number(cell, path, line, ("time", "velocity")[k % 2]) for k, cell in enumerate(cells)]
            rows += [(cmp, t, v, line) for t, v in zip(values[::2], values[1::2], strict=True)]
    return _picks(path, rows, ("time_unit", "velocity_unit"))


def is_su_list(text: str) -> bool:
    return re.search(r"(?i)\b(?:cdp|tnmo|vnmo)\s*=", re.sub(r"#[^\n]*", "", text[:HEAD])) is not None


def parse_su_lists(text: str, path: Path) -> Table:
    """One ``cdp=`` list, and a ``tnmo=`` (in s) and a ``vnmo=`` list for each of its values."""
    require_memory(path, GROWTH * len(text))
    text = re.sub(r"#[^\n]*", "", text).replace("\\", " ")
    lists: dict[str, list[tuple[list[float], int]]] = {"cdp": [], "tnmo": [], "vnmo": []}
    line, seen = 1, 0
    for match in re.finditer(r"(?is)\b(cdp|tnmo|vnmo)\s*=(.*?)(?=\b[a-z]\w*\s*=|\Z)", text):
        line, seen, name = line + text.count("\n", seen, match.start()), match.start(), match[1].lower()
        lists[name].append(([number(cell, path, line, name) for cell in match[2].replace(",", " ").split()], line))
    cmps = [cmp for values, _ in lists["cdp"] for cmp in values]
    if not len(cmps) == len(lists["tnmo"]) == len(lists["vnmo"]):
        counts = f"{len(lists['tnmo'])} tnmo= and {len(lists['vnmo'])} vnmo= lists"
        raise InputError(f"{path}: cdp= names {len(cmps)} positions, but there are {counts}")
    rows = []
    for cmp, (times, _), (velocities, line) in zip(cmps, lists["tnmo"], lists["vnmo"], strict=True):
        if len(times) != len(velocities):
            raise InputError(
                f"{path}, line {line}: cdp {cmp:g} has {len(times)} times but {len(velocities)} velocities"
            )
        rows += [(cmp, t, v, line) for t, v in zip(times, velocities, strict=True)]
    return _picks(path, rows, ("velocity_unit",))


def _picks(path: Path, rows: list[tuple[float, float, float, int]], unstated: tuple[str, ...]) -> Table:
    if not rows:
        raise InputError(f"{path}: holds no picks")
    cmp, t, v, lines = np.array(rows).T
    return Table(path, {"cmp": cmp, "t": t, "v": v}, lines.astype(int), unstated=unstated)
