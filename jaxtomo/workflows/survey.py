"""What first-break picks themselves say of the ground, the noise and the velocity."""

from typing import NamedTuple

import numpy as np

# A sensor is down a hole if another is above it at more than this slope (about 63 degrees).
STEEPEST_GROUND = 2.0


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


def sensor_spacing(sensors: np.ndarray) -> float:
    """The median distance from a position to the nearest other."""
    points = np.unique(sensors, axis=0)
    if len(points) < 2:
        return np.inf
    gaps = np.full(len(points), np.inf)
    for keys in ((points[:, 0], points[:, 1]), (points[:, 1], points[:, 0])):
        order = np.lexsort(keys)
        steps = np.r_[np.inf, np.linalg.norm(np.diff(points[order], axis=0), axis=1), np.inf]
        gaps[order] = np.minimum(gaps[order], np.minimum(steps[1:], steps[:-1]))
    return float(np.median(gaps))


def estimate_error(sources: np.ndarray, receivers: np.ndarray, times: np.ndarray) -> float:
    """The scatter of picks about the line through their neighbours in a shot, and at least 0.5 % of the median time."""
    shot = np.unique(sources, axis=0, return_inverse=True)[1]
    order = np.lexsort((receivers[:, 0], receivers[:, 1], shot))
    shot, t = shot[order], times[order]
    steps = np.linalg.norm(np.diff(receivers[order], axis=0), axis=1)
    good = (shot[2:] == shot[:-2]) & (steps[1:] > 0) & (steps[:-1] > 0)
    if good.sum() < 10:
        return 0.02 * float(np.median(times))
    share = steps[:-1][good] / (steps[1:] + steps[:-1])[good]
    off = (t[1:-1][good] - (1 - share) * t[:-2][good] - share * t[2:][good]) / np.sqrt(1 + share**2 + (1 - share) ** 2)
    # Of a normal distribution, 80 % lies within 1.28 standard deviations.
    return max(float(np.quantile(abs(off), 0.8)) / 1.28, 0.005 * float(np.median(times)))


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
