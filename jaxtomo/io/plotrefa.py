"""Plotrefa's ``.vs``: a shot line ``x count 0`` and then its picks ``x time 1``, with times in ms and no heights."""

import re
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.limits import require_rows
from jaxtomo.io.table import Table
from jaxtomo.io.text import number


def is_plotrefa(text: str) -> bool:
    """The format's year and version open the file."""
    return re.match(r"\s*1996[ \t]+\d+[ \t]+[\d.,]+[ \t]*\n", text) is not None


def parse_plotrefa(text: str, path: Path) -> Table:
    """Only the counts tell a shot from a pick, so each must be right."""
    require_rows(path, text.count("\n"), 700)
    rows = [(k, line.replace(",", ".").split()) for k, line in enumerate(text.split("\n"), 1) if line.strip()][1:]
    at, picks = 0, []

    def take(what: str, names: tuple[str, str, str]) -> list[float]:
        nonlocal at
        if at >= len(rows):
            raise InputError(f"{path}, line {rows[-1][0] if rows else 1}: the file ends before {what}")
        (line, cells), at = rows[at], at + 1
        if len(cells) != 3:
            raise InputError(f"{path}, line {line}: has {len(cells)} values, but {what} needs 3 ({', '.join(names)})")
        values = [number(cell, path, line, name) for cell, name in zip(cells, names, strict=True)]
        if names[1] == "count" and (values[1] % 1 or values[1] < 0) or names[2] == "flag" and values[2] not in (0, 1):
            raise InputError(f"{path}, line {line}: is not {what}; is a count above it wrong?")
        return [*values, line]

    for shot in range(int(take("the count of shots", ("0", "count", "spacing"))[1])):
        x, count, depth, _ = take(f"shot {shot + 1}", ("x", "count", "0"))
        if depth != 0:
            raise InputError(f"{path}, line {rows[at - 1][0]}: is not shot {shot + 1}; is a count above it wrong?")
        picks += [[x, *take(f"a pick of shot {shot + 1}", ("x", "time", "flag"))] for _ in range(int(count))]
    for line, cells in rows[at:]:
        if any(number(cell, path, line, "the end") for cell in cells):
            raise InputError(
                f"{path}, line {line}: is beyond the counted shots and picks; heights and layers are not read"
            )
    if not picks:
        raise InputError(f"{path}: holds no picks")
    sx, rx, t, flag, lines = np.array(picks).T
    columns = {"sx": sx, "sz": 0 * sx, "rx": rx, "rz": 0 * rx, "t [ms]": t}
    return Table(path, columns | ({} if flag.all() else {"valid": flag}), lines.astype(int))


def plotrefa_text(table: Table) -> str:
    """The text of a file that holds these first breaks, in their order."""
    (sources, receivers), times, valid = table.ends(), table.numbers("t"), table.numbers("valid", 1.0)
    lost = [name for name in table.columns if name not in ("sx", "sz", "rx", "rz", "t", "s", "g", "valid")]
    if lost or sources[:, 0].any() or receivers[:, 0].any():
        raise InputError(
            f"{table.path}: .vs cannot hold {f'the column {lost[0]}' if lost else 'heights'}; use .sgt or .csv"
        )
    shots = np.split(np.arange(len(times)), np.flatnonzero(np.diff(sources[:, 1])) + 1)
    gaps = np.diff(np.unique(receivers[:, 1]))
    lines = ["1996 0 3.0", f"0 {len(shots)} {np.median(gaps) if len(gaps) else 1:.6f}"]
    for rows in shots:
        lines.append(f"{sources[rows[0], 1]} {len(rows)} 0.0")
        lines += [f"{receivers[k, 1]} {1e3 * times[k]:.15g} {int(valid[k] != 0)}" for k in rows]
    return "\n".join([*lines, "0 0", "0", "0 0", ""])
