"""Surveys with map coordinates: their projection on a line, and what that does to distances and times."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.model.line import Line, Projection, project, shortened_times

#: No ground is this high, in metres, so such a y is a northing.
HIGHEST = 10_000.0
# The shares by which projection may shorten a path: unsaid; unsaid where times cannot be corrected; and with a
# correction that can be trusted, which is up to 45 degrees across the line.
NEGLIGIBLE, TOLERABLE, CORRECTABLE = 0.001, 0.01, 0.3


def project_line(points: np.ndarray, path: Path, shared: Line | None, what: str = "survey") -> Projection:
    """The projection of map points ``[n, 2]``, which must lie along a line."""
    projection = project(points, shared)
    if not projection.is_line:
        raise InputError(
            f"{path}: is a 3-D {what}: its positions span {np.ptp(projection.along):.4g} by "
            f"{np.ptp(projection.across):.4g} m on the map, which is no line. jaxtomo is 2-D; extract one line"
            + ", or if the columns are misnamed, name them in data.columns"
            * (what == "survey")
        )
    return projection


def _shrinkage(true: np.ndarray, projected: np.ndarray) -> np.ndarray:
    """The share by which each path is shorter on the line, beyond the rounding of positions."""
    return np.maximum(true - projected - 2e-6, 0) / np.maximum(true, 1e-6)


def shrinkage_warning(path: Path, true: np.ndarray, projected: np.ndarray, what: str) -> str | None:
    """For data whose times cannot be corrected: a warning, if the line is too crooked to leave that unsaid."""
    shrinkage = _shrinkage(true, projected) * (true - projected > NEGLIGIBLE * true.max())
    if shrinkage.max() <= TOLERABLE:
        return None
    return (
        f"Warning: {path.name}: the line is crooked, or shots stand beside it. The offsets of "
        f"{(shrinkage > TOLERABLE).sum()} of {len(true)} {what} are shorter on it than on the map, by up to "
        f"{100 * shrinkage.max():.0f} % and {(true - projected).max():.3g} m. Their times are not corrected, "
        "so velocities will seem too low."
    )


def on_the_line(table: Table, shared: Line | None, say: Callable[[str], None]) -> Table:
    """A table with ``sx, sy, rx, ry`` on the map, with x along its line. Its ``positions`` are projected too."""
    ends = [np.c_[table.numbers(f"{end}x"), table.numbers(f"{end}y")] for end in "sr"]
    points = np.concatenate(ends)
    if np.ptp(points[:, 1]) and not (table.has("sz") or table.has("rz")) and abs(points[:, 1]).min() < HIGHEST:
        raise InputError(
            f"{table.path}: has sy and ry but no sz and rz. If they are heights, call them selev and relev; "
            "if they are on the map, add sz and rz"
        )
    if table.line is None:
        # A pick that is marked not valid may have no position at all, and must not turn the line.
        valid = np.tile(table.numbers("valid", 1.0) != 0, 2)
        projection = project_line(points[valid] if valid.any() else points, table.path, shared)
        table = replace(table, line=projection.line)
        if projection.note is not None:
            say(projection.note)
    assert table.line is not None
    if table.line.is_map_x and np.ptp(points[:, 1]) == 0:
        return table
    columns = dict(table.columns)
    for end, on_map in zip("sr", ends, strict=True):
        del columns[f"{end}y"]
        columns |= {f"{end}x": table.line.turned(on_map)[0], f"{end}_east": on_map[:, 0], f"{end}_north": on_map[:, 1]}
    table = replace(table, columns=columns)
    sources, receivers = table.ends()
    true = np.hypot(np.linalg.norm(ends[0] - ends[1], axis=1), sources[:, 0] - receivers[:, 0])
    return _corrected(table, true, np.linalg.norm(sources - receivers, axis=1), say)


def _corrected(table: Table, true: np.ndarray, projected: np.ndarray, say: Callable[[str], None]) -> Table:
    """With first-break times that belong to the projected distances."""
    valid = table.numbers("valid", 1.0) != 0
    shrinkage = _shrinkage(true, projected) * valid
    if shrinkage.max() <= NEGLIGIBLE:
        return table
    if not table.has("t") or table.has("ps") or table.has("pr"):
        if warning := shrinkage_warning(table.path, true[valid], projected[valid], "picks"):
            say(warning)
        return table
    given = table.numbers("t")
    times = given.copy()
    times[valid] = shortened_times(given[valid], true[valid], projected[valid])
    say(
        f"Times corrected: {(shrinkage > NEGLIGIBLE).sum()} of {len(table)} paths are shorter on the line than on the "
        f"map, by up to {100 * shrinkage.max():.2g} %, and their times are shortened to match. "
        "The column t_given keeps those of the file."
    )
    if (across := shrinkage > CORRECTABLE).any():
        say(
            f"Warning: {table.path.name}: {across.sum()} of {len(table)} picks, the first on line "
            f"{table.lines[across][0]}, run more across the line than along it. Their corrected times hold only if "
            "the ground beside the line is like that under it."
        )
    bounds = {name: table.numbers(name) + times - given for name in ("tmin", "tmax") if table.has("tmin", "tmax")}
    return replace(table, columns=table.columns | bounds | {"t": times, "t_given": given})
