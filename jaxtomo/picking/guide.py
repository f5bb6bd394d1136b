"""The time that each trace should have, by the picks of others. It needs no model of the earth, and no line."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.spatial import KDTree

from jaxtomo.picking.gathers import Layout

NEIGHBOURS = 24


class Guide(NamedTuple):
    """For each trace, in s: its expected time, and the part of that which its shot's trigger adds."""

    times: np.ndarray
    delays: np.ndarray


def by_neighbours(layout: Layout, times: np.ndarray) -> Guide:
    """One curve of time against offset, plus what traces of like offset and midpoint, its receiver and its shot add."""
    known, offsets, stations = np.isfinite(times), layout.offsets, layout.stations
    alike = _alike(layout, known)
    by_shot = by_station = np.zeros(len(times))
    for _ in range(3):
        plain = times - by_shot - by_station
        curve = _curve(offsets, plain)
        smooth = curve + np.median((plain - curve)[alike], axis=1)
        by_station = medians(times - smooth - by_shot, stations, 2)
        by_shot = medians(times - smooth - by_station, layout.shots, 2)
    return Guide(smooth + by_station + by_shot, by_shot)


def medians(values: np.ndarray, groups: np.ndarray, zeros: int = 0) -> np.ndarray:
    """For each value, the median of its group's finite ones and of so many zeros, which hold a small group back."""
    count, known = groups.max() + 1, np.isfinite(values)
    members = np.r_[groups[known], np.repeat(np.arange(count), zeros)]
    values = np.r_[values[known], np.zeros(count * zeros)]
    ordered, sizes = np.r_[values[np.lexsort((values, members))], 0.0], np.bincount(members, minlength=count)
    first = np.cumsum(sizes) - sizes
    return np.where(sizes, (ordered[first + (sizes - 1) // 2] + ordered[first + sizes // 2]) / 2, 0.0)[groups]


def scatter(residuals: np.ndarray) -> float:
    """A standard deviation that outliers and NaN do not move."""
    known = residuals[np.isfinite(residuals)]
    return 1.48 * float(np.median(abs(known))) if len(known) else 0.0


def _alike(layout: Layout, known: np.ndarray) -> np.ndarray:
    """The rows ``[n, k]`` of the picked traces that are nearest in offset and midpoint."""
    offsets = layout.offsets
    longest = offsets.max() + 1e-9
    places = np.column_stack(
        [(layout.sources + layout.receivers) / (0.3 * longest), np.log(offsets / longest + 0.01) / 0.1]
    )
    count = int(np.clip(known.sum() // 12, 1, NEIGHBOURS))
    return np.flatnonzero(known)[KDTree(places[known]).query(places, list(range(1, count + 1)))[1]]


def _curve(offsets: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Through the medians of classes of offset, never falling, and straight on beyond the last pick."""
    rows = np.flatnonzero(np.isfinite(times))
    rows = rows[np.argsort(offsets[rows], kind="stable")]
    edges = np.unique((len(rows) * np.linspace(0, 1, 2 + int(np.sqrt(len(rows)))) ** 1.5).astype(int))
    classes = np.split(rows, edges[1:-1])
    x, first = np.unique([np.median(offsets[each]) for each in classes], return_index=True)
    t = isotonic_regression(np.array([np.median(times[classes[k]]) for k in first])).x
    half = int(np.searchsorted(x, x[-1] / 2, "right")) - 1
    slope = (t[-1] - t[max(half, 0)]) / max(x[-1] - x[max(half, 0)], 1e-9)
    return np.interp(offsets, x, t) + slope * np.maximum(offsets - x[-1], 0)
