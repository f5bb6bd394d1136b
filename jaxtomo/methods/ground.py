"""The ground of a survey on the map, as its sensors show it. ``survey.ground_line`` does the same along a line."""

import numpy as np

from jaxtomo.methods.survey import STEEPEST_GROUND, sensor_spacing
from jaxtomo.model.points import among, labels_of

# A sensor is compared with this many neighbours on the map, and a height is interpolated from that many at most.
NEIGHBOURS, MOST_POINTS = 16, 1500
# Under the other end's ground, a sensor is buried if it lies deeper than these shares of that end's spacing and of
# its distance from the nearest sensor there.
OF_SPACING, OF_DISTANCE = 0.05, 0.3


def ground_at(ground: np.ndarray, points: np.ndarray) -> np.ndarray:
    """At points ``[..., 3]``, the z of a surface that passes through those of the ground and stays in their range."""
    return _sloping(ground, points).clip(ground[:, 0].min(), ground[:, 0].max())


def _sloping(ground: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The plane that fits the ground, and on it a sum of cones, which bends nowhere but at the sensors."""
    from scipy.interpolate import RBFInterpolator

    if np.ptp(ground[:, 0]) == 0:
        return np.full(points.shape[:-1], ground[0, 0])
    centre = ground.mean(axis=0)
    z, places = (ground - centre)[:, 0], (ground - centre)[:, 1:]
    # Sensors along one line say nothing of the slope across it.
    slope = np.linalg.lstsq(places, z, rcond=0.05)[0]
    cones = RBFInterpolator(places, z - places @ slope, None if len(z) <= MOST_POINTS else 50, kernel="linear")
    wanted, index = np.unique((points - centre)[..., 1:].reshape(-1, 2), axis=0, return_inverse=True)
    return (centre[0] + wanted @ slope + cones(wanted))[index].reshape(points.shape[:-1])


def uppermost(sensors: np.ndarray) -> np.ndarray:
    """The sensors ``(z, y, x)`` that stand on the ground, and are in no borehole."""
    from scipy.spatial import KDTree

    points = np.unique(sensors, axis=0)
    tops = points[np.unique(labels_of(points[:, 1:]), return_index=True)[1]]
    apart, rows = KDTree(tops[:, 1:]).query(tops[:, 1:], [*range(1, min(NEIGHBOURS, len(tops)) + 1)])
    ground = tops[(tops[:, :1] <= tops[rows, 0] + STEEPEST_GROUND * apart).all(axis=1)]
    # The highest sensor in a hole need not be at its mouth.
    deep, reach = points[~among(points, ground)], 0.25 * min(sensor_spacing(points), 1e30)
    in_hole = KDTree(deep[:, 1:]).query_ball_point(ground[:, 1:], reach, return_length=True) >= 2
    if in_hole.all():
        return np.c_[np.full(len(ground), points[:, 0].min()), ground[:, 1:]]
    return ground[~in_hole | (ground[:, 0] <= ground_at(ground[~in_hole], ground) + reach)]


def ground_patch(sources: np.ndarray, receivers: np.ndarray, surveyed: np.ndarray) -> np.ndarray:
    """The ground through all positions, less the shots or the receivers that are buried under the other end."""
    from scipy.spatial import KDTree

    upper, lower, ends = uppermost(receivers), uppermost(sources), sources
    if np.median(lower[:, 0] - ground_at(upper, lower)) < np.median(upper[:, 0] - ground_at(lower, upper)):
        upper, lower, ends = lower, upper, receivers
    slack, ground = OF_SPACING * min(sensor_spacing(upper), np.ptp(surveyed, axis=0).max()), uppermost(surveyed)
    # On rough ground some lie above the others' surface and some below. If most are well below, they are buried.
    if np.median(lower[:, 0] - _sloping(upper, lower)) <= slack:
        slack += OF_DISTANCE * KDTree(upper[:, 1:]).query(ground[:, 1:])[0]
    buried = among(ground, ends) & (ground[:, 0] - _sloping(upper, ground) > slack)
    return upper if buried.all() else ground[~buried]
