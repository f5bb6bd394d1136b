"""Writing the unified data format, so that pyGIMLi reads what jaxtomo does."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.reading import Say
from jaxtomo.io.table import Table

ENDS = ("sx", "sz", "rx", "rz")


def sgt_text(table: Table) -> str:
    """The text of a file that holds these first breaks, in SI units. Surveyed positions keep their order."""
    ends = np.concatenate(table.ends())
    surveyed = np.unique(ends[:, ::-1], axis=0)[:, ::-1] if table.positions is None else table.positions
    sensors, ground = np.split(surveyed, [len(surveyed) - table.topography])
    # pyGIMLi merges a position that is listed twice, and then misnumbers the others.
    places = {point: k for k, point in enumerate(dict.fromkeys(map(tuple, sensors.tolist())), 1)}
    index = np.reshape([places[point] for point in map(tuple, ends.tolist())], (2, -1))
    more = [name for name in table.columns if name not in (*ENDS, *("sy", "ry") * (table.ndim == 3), "s", "g")]
    own = {name: table.columns[name] for name in "sg" if table.has(name) and table.positions is None}
    if any((values != index["sg".index(name)]).any() for name, values in own.items()):
        table = replace(table, columns=table.columns | {f"{name}_given": values for name, values in own.items()})
        more += [f"{name}_given" for name in own]
    text = [name for name in more if table.columns[name].dtype == object and name != "valid"]
    if text := text or [name for name in more if len(name.split()) > 1 or "#" in name]:
        raise InputError(f"{table.path}: .sgt cannot hold the column '{text[0]}', which has text or blanks; use .csv")
    rows = zip(*index.tolist(), *(table.numbers(name.lower()).tolist() for name in more), strict=True)
    lines = [f"{len(places)} # positions", *_positions(list(places))]
    lines += [f"{len(table)} # picks", "#s g " + " ".join(more), *(" ".join(map(repr, row)) for row in rows)]
    if len(ground):
        lines += [f"{len(ground)} # topography", *_positions(ground.tolist())]
    return "\n".join(lines) + "\n"


def _positions(points: list[Any]) -> list[str]:
    """A header, and a line for each point, which ends with its height."""
    header = "#x y" if len(points[0]) == 2 else "#x y z"
    return [header, *(" ".join(map(repr, (*across[::-1], 0.0 - z))) for z, *across in points)]


def only_valid(table: Table, say: Say) -> Table:
    """Without the picks that are marked not valid, since pyGIMLi ignores the mark when it loads a file."""
    valid = table.numbers("valid", 1.0) != 0
    if valid.all():
        return table
    if not valid.any():
        raise InputError(f"{table.path}: no pick is valid")
    say(f"Not written: {(~valid).sum()} of {len(table)} picks are marked not valid, and pyGIMLi would use them.")
    return replace(table, columns={name: v[valid] for name, v in table.columns.items()}, lines=table.lines[valid])
