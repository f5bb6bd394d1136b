"""Sets of points: which are the same, and how a grid should be turned to hold them."""

import numpy as np

from jaxtomo.model.grid import turned

# A grid is turned if that leaves at most this share of its area; or the second, if the stations run along the map's
# axes, since the least rectangle around a cross lies askew to it and has half the area.
WORTH_TURNING, WORTH_CROSSING = 0.8, 0.4
# Neighbours within this many degrees of an axis lie along it.
ALIGNED = 5.0


def labels_of(points: np.ndarray) -> np.ndarray:
    """A number for each of the points ``[n, ndim]``, the same for equal ones. They count from 0 in order of z."""
    order, labels = np.lexsort(points.T[::-1]), np.zeros(len(points), int)
    labels[order[1:]] = np.cumsum((np.diff(points[order], axis=0) != 0).any(axis=1))
    return labels


def count_distinct(points: np.ndarray) -> int:
    """How many different points there are."""
    return int(labels_of(points).max(initial=-1)) + 1


def among(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each point is one of the others."""
    labels = labels_of(np.concatenate([points, others]))
    return np.isin(labels[: len(points)], labels[len(points) :])


def tightest_rotation(points: np.ndarray) -> float:
    """In degrees from -45 to 45, that of the least rectangle on the map that holds points ``(z, y, x)``."""
    from scipy.spatial import ConvexHull, QhullError

    flat = (points - points[0]) * (0, 1, 1)
    try:
        hull = flat[ConvexHull(flat[:, 1:]).vertices]
    except QhullError:  # they lie on one line
        hull = flat[[0, abs(flat).sum(1).argmax()]]
    # One side of the least rectangle lies along a side of the hull.
    sides = np.roll(hull, 1, axis=0) - hull
    angles = (np.degrees(np.arctan2(sides[:, 1], sides[:, 2])) + 45) % 90 - 45
    return float(min(angles, key=lambda angle: _area(hull, angle)))


def rotation_for(points: np.ndarray) -> float:
    """That of a grid around the points ``(z, y, x)`` of a survey: zero unless a turn saves much of the grid."""
    from scipy.spatial import KDTree

    flat = np.unique((points - points[0]) * (0, 1, 1), axis=0)
    if len(flat) < 2:
        return 0.0
    steps = flat[KDTree(flat).query(flat, 2)[1][:, 1]] - flat
    askew = abs((np.degrees(np.arctan2(steps[:, 1], steps[:, 2])) + 45) % 90 - 45)
    worth = WORTH_CROSSING if np.mean(askew < ALIGNED) > 0.5 else WORTH_TURNING
    rotation = round(tightest_rotation(flat), 1) + 0.0
    return rotation if _area(flat, rotation) < worth * _area(flat, 0.0) else 0.0


def _area(points: np.ndarray, rotation: float) -> float:
    return float(np.ptp(turned(points, -rotation)[:, 1:], axis=0).prod())
