"""Surveys with map coordinates: whether they are 3-D, their projection on a line, and what that does to times."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.reading import Reading, Say
from jaxtomo.io.table import Table
from jaxtomo.io.units import METRES
from jaxtomo.model.line import Line, Projection, project, shortened_times

#: No ground is this high, in metres, so such a y is a northing.
HIGHEST = 10_000.0
# Ground is no steeper than this (about 63 degrees), so a y that changes faster is no function of x.
STEEPEST = 2.0
# The shares by which projection may shorten a path: unsaid; unsaid where times cannot be corrected; and with a
# correction that can be trusted, which is up to 45 degrees across the line.
NEGLIGIBLE, TOLERABLE, CORRECTABLE = 0.001, 0.01, 0.3


def project_line(points: np.ndarray, path: Path, shared: Line | None, what: str = "survey") -> Projection:
    """The projection of map points ``[n, 2]``, which must lie along a line."""
    projection = project(points, shared)
    if not projection.is_line:
        raise InputError(
            f"{path}: is a 3-D {what}: {_spread(projection)}. Only first breaks and one-way times are inverted in "
            "3-D; extract one line" + ", or if the columns are misnamed, name them in data.columns" * (what == "survey")
        )
    return projection


def _spread(projection: Projection) -> str:
    along, across = np.ptp(projection.along), np.ptp(projection.across)
    return f"its positions span {along:.4g} by {across:.4g} m on the map, which is no line"


def is_areal(points: np.ndarray, path: Path, dimensions: int | None, say: Say) -> bool:
    """Whether map points ``[n, 2]`` keep their y: if they lie on no line, unless ``dimensions`` decides."""
    if dimensions == 3:
        return True
    projection = project(points)
    if dimensions == 2 and not projection.is_line:
        say(f"Warning: {path.name}: {_spread(projection)}; they are projected on one since grid.dimensions is 2.")
    return dimensions is None and not projection.is_line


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


def placed(table: Table, reading: Reading, say: Say) -> Table:
    """A table with ``sx, sy, rx, ry`` on the map: in 3-D, or else with x along its line."""
    if table.ndim == 3:
        return table
    ends = [np.c_[table.numbers(f"{end}x"), table.numbers(f"{end}y")] for end in "sr"]
    points = np.concatenate(ends)
    if np.ptp(points[:, 1]) and not (table.has("sz") or table.has("rz")) and abs(points[:, 1]).min() < HIGHEST:
        _require_level_patch(table, points, reading.dimensions, say)
    if table.line is None:
        # A pick that is marked not valid may have no position at all, and must not turn the line.
        valid = np.tile(table.numbers("valid", 1.0) != 0, 2)
        sensors, slopes = points[valid] if valid.any() else points, table.has("ps") or table.has("pr")
        if slopes and reading.dimensions != 2:
            project_line(sensors, table.path, reading.line)
        elif is_areal(sensors, table.path, reading.dimensions, say):
            return replace(table, ndim=3)
        projection = project(sensors, reading.line)
        table = replace(table, line=projection.line)
        if projection.note is not None:
            say(projection.note)
    return _on_the_line(table, ends, say)


def _require_level_patch(table: Table, points: np.ndarray, dimensions: int | None, say: Say) -> None:
    """Without sz and rz, a y that could be the height of a section is not taken to be on the map."""
    distinct = np.unique(np.c_[points, 0 * points[:, 0]], axis=0)
    if dimensions != 3 and (project(points).is_line or not y_is_on_map(distinct, table.path, lambda _: None)):
        raise InputError(
            f"{table.path}: has sy and ry but no sz and rz. If they are heights, call them selev and relev; "
            "if they are on the map, add sz and rz"
        )
    say("There are no columns sz and rz, so sy and ry are taken to be on the map, and the ground to be level.")


def _on_the_line(table: Table, ends: list[np.ndarray], say: Say) -> Table:
    assert table.line is not None
    if table.line.is_map_x and np.ptp(np.concatenate(ends)[:, 1]) == 0:
        return table
    columns = dict(table.columns)
    for end, on_map in zip("sr", ends, strict=True):
        del columns[f"{end}y"]
        columns |= {f"{end}x": table.line.turned(on_map)[0], f"{end}_east": on_map[:, 0], f"{end}_north": on_map[:, 1]}
    table = replace(table, columns=columns)
    sources, receivers = table.ends()
    true = np.hypot(np.linalg.norm(ends[0] - ends[1], axis=1), sources[:, 0] - receivers[:, 0])
    return _corrected(table, true, np.linalg.norm(sources - receivers, axis=1), say)


def _corrected(table: Table, true: np.ndarray, projected: np.ndarray, say: Say) -> Table:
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


def y_is_on_map(sensors: np.ndarray, path: Path, say: Say) -> bool:
    """With z zero or missing, y is the height if it is a function of x or runs down boreholes."""
    x, y = sensors.T[:2]
    if sensors[:, 2:].any():
        return True
    if abs(y).min() > HIGHEST:
        if abs(y).max() < HIGHEST / METRES["ft"] and np.ptp(y) > 0:
            say(
                f"Warning: {path.name}: y is higher than any ground in metres, and is taken to be on the map. "
                "If it is height in another unit, set data.length_unit."
            )
        return True
    # A point is stacked if another lies more steeply above or below it than ground can.
    order = np.lexsort((y, x))
    x, y, stacked = x[order], y[order], np.zeros(len(x), bool)
    for sign in (1, -1):
        rising, falling = sign * y + STEEPEST * x, sign * y - STEEPEST * x
        above = np.maximum(np.maximum.accumulate(rising) - rising, np.maximum.accumulate(falling[::-1])[::-1] - falling)
        stacked |= above > 0.05 * np.ptp(y)
    if stacked.mean() < 0.25 or np.ptp(y) < 0.05 * np.ptp(x):
        if sensors.shape[1] == 3 and y.any():
            say("z is zero throughout, so y is taken as the height.")
        return False
    holes = np.split(np.flatnonzero(stacked), np.flatnonzero(np.diff(x[stacked]) > 0.05 * np.ptp(y)) + 1)
    holes = [rows for rows in holes if len(rows) > 2 and np.ptp(x[rows]) < 0.3 * np.ptp(y[rows])]
    rest = np.delete(y, np.concatenate([np.arange(0), *holes]))
    # Boreholes are few and hold many sensors each. Any other sensors lie on the ground, at the holes' tops.
    hang = not len(rest) or np.median(rest) > y.max() - 0.35 * np.ptp(y)
    drilled = bool(holes) and hang and (len(holes) <= 2 or y.max() <= 0 and min(map(len, holes)) > len(holes))
    if sensors.shape[1] == 3 and (not drilled or np.ptp(x) == 0 and y.min() >= 0):
        say("z is zero throughout and y is no function of x, so the positions are taken to be level, on the map.")
        return True
    if sensors.shape[1] == 3 and (y.max() > 0 or len(holes) > 2) or not drilled and stacked.mean() > 0.75:
        say(
            f"Warning: {path.name}: y is no function of x, and is taken as the height of sensors in boreholes. "
            "If it is on the map, give the heights as z."
        )
    return False
