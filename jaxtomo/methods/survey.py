"""What first-break picks themselves say of the ground, the noise and the velocity."""

from typing import NamedTuple

import numpy as np

from jaxtomo.model.points import labels_of

# A sensor is down a hole if another is above it at more than this slope (about 63 degrees).
STEEPEST_GROUND = 2.0
# Among so many nearest positions, two lie on opposite sides if the cosine of their angle is under minus this.
NEIGHBOURS, OPPOSITE = 8, 0.6
# Swapped picks tell their error from the delays if each shot has so many.
FEWEST_PARTNERS = 6


def ground_points(sensors: np.ndarray) -> np.ndarray:
    """The sensors ``(z, x)`` that stand on the ground, in order of x."""
    points = np.unique(sensors, axis=0)
    points = points[np.lexsort((points[:, 0], points[:, 1]))]
    z, x = points.T
    # The cones of steepest ground that hang from all sensors to the left, and to the right.
    left = np.minimum.accumulate(z - STEEPEST_GROUND * x) + STEEPEST_GROUND * x
    right = np.minimum.accumulate((z + STEEPEST_GROUND * x)[::-1])[::-1] - STEEPEST_GROUND * x
    buried = z > np.minimum(left, right) + 1e-6 * (1 + np.ptp(x))
    ground, deep = points[~buried], points[buried]
    # The highest sensor in a hole need not be at its mouth.
    reach = 0.25 * sensor_spacing(points)
    beneath = np.searchsorted(deep[:, 1], ground[:, 1] + reach, "right") - np.searchsorted(
        deep[:, 1], ground[:, 1] - reach
    )
    in_hole = beneath >= 2
    if in_hole.all():
        return np.stack([np.full(len(ground), z.min()), ground[:, 1]], axis=-1)
    level = np.interp(ground[:, 1], ground[~in_hole, 1], ground[~in_hole, 0])
    return ground[~in_hole | (ground[:, 0] <= level + reach)]


def ground_line(sources: np.ndarray, receivers: np.ndarray, surveyed: np.ndarray) -> np.ndarray:
    """The ground through all positions, less shots that are buried and receivers that lie under the shots."""
    ground = ground_points(surveyed)
    for ends, others in ((sources, receivers), (receivers, sources)):
        own, line = np.unique(ends, axis=0), ground_points(others)
        own = own[(own[:, 1] >= line[0, 1]) & (own[:, 1] <= line[-1, 1])]
        depth = own[:, 0] - np.interp(own[:, 1], line[:, 1], line[:, 0])
        # On rough ground some lie above the others' line and some below. If nearly all are well below, they are buried.
        if len(own) > 1 and np.quantile(depth, 0.1) > 0.05 * sensor_spacing(line):
            ground = ground[~np.isin(ground @ (1, 1j), np.setdiff1d(ends @ (1, 1j), others @ (1, 1j)))]
            return ground if len(ground) else line
    return ground


def sensor_spacing(sensors: np.ndarray) -> float:
    """The median distance from a position to the nearest other."""
    points = np.unique(sensors, axis=0)
    if len(points) < 2:
        return np.inf
    if points.shape[1] == 3:
        from scipy.spatial import KDTree

        return float(np.median(KDTree(points).query(points, 2)[0][:, 1]))
    gaps = np.full(len(points), np.inf)
    for keys in ((points[:, 0], points[:, 1]), (points[:, 1], points[:, 0])):
        order = np.lexsort(keys)
        steps = np.r_[np.inf, np.linalg.norm(np.diff(points[order], axis=0), axis=1), np.inf]
        gaps[order] = np.minimum(gaps[order], np.minimum(steps[1:], steps[:-1]))
    return float(np.median(gaps))


def estimate_error(sources: np.ndarray, receivers: np.ndarray, times: np.ndarray) -> float:
    """The scatter of picks in shot or in receiver gathers, whichever is less, and at least 0.2 % of the median time."""
    scatter = min(_scatter(sources, receivers, times), _scatter(receivers, sources, times))
    if sources.shape[1] == 3:  # picks that were smoothed along their gathers scatter little, but still disagree
        scatter = max(scatter, _reciprocal_error(sources, receivers, times))
    return max(scatter, 0.002 * float(np.median(times))) if np.isfinite(scatter) else 0.02 * float(np.median(times))


def _reciprocal_error(sources: np.ndarray, receivers: np.ndarray, times: np.ndarray) -> float:
    """The error that picks with their ends swapped show, beyond what a delay of each shot explains; or zero."""
    ends = labels_of(np.concatenate([sources, receivers])).reshape(2, -1)
    pairs, swapped = (first * 2 * len(times) + second for first, second in (ends, ends[::-1]))
    _, there, back = np.intersect1d(pairs, swapped, return_indices=True)
    # Each pair is here both ways round.
    shots, others, apart = ends[0, there], ends[0, back], times[there] - times[back]
    if len(there) < FEWEST_PARTNERS * max(len(np.unique(shots)), 2):
        return 0.0
    for _ in range(20):
        delays = np.bincount(shots, apart) / np.maximum(np.bincount(shots), 1) / 2
        apart = apart - delays[shots] + delays[others]
    return float(np.quantile(abs(apart), 0.8)) / 1.28 / 2**0.5


def _scatter(sources: np.ndarray, receivers: np.ndarray, times: np.ndarray) -> float:
    """Of picks about the line through their two neighbours in a gather, wherever the receivers lie.

    The times are first reduced by the neighbours' apparent slowness, which takes out what geometry alone bends them by.
    """
    here, before, after = _between_neighbours(labels_of(sources), receivers)
    if len(here) < 10:
        return np.inf
    distance = np.linalg.norm(sources - receivers, axis=1)
    slowness = (times[before] + times[after]) / (distance[before] + distance[after])
    own, first, second = (times[rows] - slowness * distance[rows] for rows in (here, before, after))
    steps = [np.linalg.norm(receivers[rows] - receivers[here], axis=1) for rows in (before, after)]
    share = steps[0] / (steps[0] + steps[1])
    off = (own - (1 - share) * first - share * second) / np.sqrt(1 + share**2 + (1 - share) ** 2)
    # Of a normal distribution, 80 % lies within 1.28 standard deviations.
    return float(np.quantile(abs(off), 0.8)) / 1.28


def _between_neighbours(gather: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that lie between two others of their gather; their nearest neighbours; and the nearest opposite."""
    from scipy.spatial import KDTree

    reach = np.linalg.norm(np.ptp(points, axis=0)) + 1
    apart = np.c_[points - points[0], 2 * reach * gather]
    lengths, rows = KDTree(apart).query(apart, NEIGHBOURS + 1, distance_upper_bound=reach)
    found, rows, each = np.isfinite(lengths) & (lengths > 0), rows.clip(0, len(points) - 1), np.arange(len(points))
    ways = (points[rows] - points[:, None]) / np.where(found, lengths, np.inf)[..., None]
    nearest = found.argmax(1)
    opposite = np.sum(ways * ways[each, nearest, None], axis=-1) < -OPPOSITE
    good = opposite.any(1)
    return each[good], rows[each, nearest][good], rows[each, opposite.argmax(1)][good]


def reciprocal_errors(sources: np.ndarray, receivers: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Differences in time between picks with their ends swapped, and between picks with the same ends."""
    s, r = labels_of(np.concatenate([sources, receivers])).reshape(2, -1)
    pair = np.minimum(s, r) * 2 * len(times) + np.maximum(s, r)
    order = np.lexsort((s, pair))
    same, swapped, apart = np.diff(pair[order]) == 0, np.diff(s[order]) != 0, np.diff(times[order])
    return apart[same & swapped], apart[same & ~swapped]


def diffraction_error(scatterers: np.ndarray, receivers: np.ndarray, times: np.ndarray) -> float:
    """The scatter of picks about the cubic through their four neighbours, and at least 0.03 % of the median time.

    A diffraction is too curved for a straight line to tell its noise.
    """
    event = np.unique(scatterers, axis=0, return_inverse=True)[1]
    along = receivers[:, int(np.ptp(receivers[:, 1]) >= np.ptp(receivers[:, 0]))]
    order = np.lexsort((along, event))
    rows = order[np.arange(max(len(order) - 4, 0))[:, None] + np.arange(5)]
    rows = rows[(event[rows[:, 0]] == event[rows[:, -1]]) & (np.diff(along[rows]) > 0).all(axis=1)]
    if len(rows) < 10:
        return estimate_error(scatterers, receivers, times)
    # The fourth divided difference, scaled so that it passes white noise unchanged.
    weights = 1 / (along[rows][:, :, None] - along[rows][:, None] + np.eye(5)).prod(axis=2)
    off = (weights * times[rows]).sum(1) / np.linalg.norm(weights, axis=1)
    return max(float(np.quantile(abs(off), 0.8)) / 1.28, 3e-4 * float(np.median(times)))


class Gradient(NamedTuple):
    """``v = velocity + gradient * depth``, and the depth at which its longest ray turns."""

    velocity: float
    gradient: float
    reach: float


def fit_gradient(distance: np.ndarray, depths: tuple[np.ndarray, np.ndarray], times: np.ndarray) -> Gradient:
    """The linear medium whose closed-form times fit best, by least absolute log ratio."""
    longest, some = distance.max(), slice(None, None, max(1, len(times) // 5000))
    order = np.lexsort((times, distance))[some]
    distance, first, second, times = distance[order], depths[0][order], depths[1][order], times[order]
    fits = []
    for k in np.geomspace(0.01, 100, 120) / longest:
        unit = np.arccosh(1 + (k * distance) ** 2 / (2 * (1 + k * first) * (1 + k * second))) / k
        ratio = np.log(unit / times)
        fits.append((np.mean(abs(ratio - np.median(ratio))), np.exp(np.median(ratio)), k))
    _, velocity, k = min(fits)
    return Gradient(velocity, velocity * k, np.hypot(longest / 2, 1 / k) - 1 / k)
