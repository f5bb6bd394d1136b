"""A straight line on the map, and distance along it."""

from typing import NamedTuple

import numpy as np

#: Points that spread sideways by more than this share of their length, both as standard deviations, are no line.
WIDEST = 0.15
#: Lines head from this many degrees west of north, clockwise through half a turn. Any such rule reverses somewhere,
#: so the place is a bearing along which nobody lays out a line on purpose.
WESTMOST = 3.37


class Line(NamedTuple):
    """The map point at which x is zero, and the direction of x in degrees east of north."""

    east: float
    north: float
    azimuth: float

    @classmethod
    def through(cls, points: np.ndarray) -> "Line":
        """The line that fits points ``[n, 2]`` best, from their first; or the map's own x if y is constant."""
        if np.ptp(points[:, 1]) <= 1e-9 * np.ptp(points[:, 0]):
            return cls(0.0, float(points[0, 1]), 90.0)
        distinct = np.unique(points[:, 0] + 1j * points[:, 1])
        centre = distinct.mean()
        angle = np.degrees(0.5 * np.angle(((distinct - centre) ** 2).sum()))
        azimuth = float((90 - angle + WESTMOST) % 180 - WESTMOST)
        heading = np.exp(1j * np.radians(90 - azimuth))
        start = centre + ((distinct - centre) / heading).real.min() * heading
        return cls(float(start.real), float(start.imag), azimuth)

    @property
    def is_map_x(self) -> bool:
        """Whether distance along it is the map's own x."""
        return self.east == 0 and self.azimuth == 90

    def turned(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distances of points along the line and to its left."""
        if self.is_map_x:
            return points[:, 0], points[:, 1] - self.north
        turned = (points - (self.east, self.north)) @ (1, 1j) / np.exp(1j * np.radians(90 - self.azimuth))
        # Rounded, so that a point listed twice is one point.
        return turned.real.round(6) + 0.0, turned.imag


class Projection(NamedTuple):
    """Map points ``(x, y)`` on a line."""

    along: np.ndarray
    across: np.ndarray
    #: A sentence for the user, or None where the axis is x itself.
    note: str | None
    line: Line

    @property
    def is_line(self) -> bool:
        return bool(self.across.std() <= WIDEST * self.along.std())


def project(points: np.ndarray, shared: Line | None = None) -> Projection:
    """Points ``[n, 2]`` on a line that they share with a model or with other data, or else on their own."""
    line, whose, warning = Line.through(points), "its own axis", ""
    if shared is not None:
        along, across = shared.turned(points)
        # Positions that are distances along the line already have y = 0, and may lie near it by chance.
        on_map = points[:, 1].any() or shared.is_map_x
        if on_map and np.sqrt(np.mean(across**2)) <= WIDEST * np.ptp(along):
            line, whose = shared, "the axis of the model"
        elif on_map and not (line.is_map_x and shared.is_map_x):
            warning = (
                f"Warning: the positions lie up to {abs(across).max():.4g} m off the line of the model, "
                "so their x is not the model's.\n"
            )
    along, across = line.turned(points)
    note = (
        f"{warning}Line: projected on {whose}, which starts at x = {line.east:z.2f}, y = {line.north:z.2f} "
        f"and heads {line.azimuth:z.1f} degrees east of north. Positions lie up to "
        f"{abs(across).max():.3g} m off it ({np.sqrt(np.mean(across**2)):.3g} m RMS)."
    )
    plain = line.is_map_x and not warning and abs(across).max() <= 1e-9 * np.ptp(along)
    return Projection(along, across, None if plain else note, line)


def shortened_times(times: np.ndarray, true: np.ndarray, projected: np.ndarray) -> np.ndarray:
    """First arrivals over their true distances, moved to the projected ones along the survey's mean curve.

    This is exact in a uniform earth, and nearly so in level layers, where scaling by the distances alone would
    shrink the intercept times too.
    """
    good = (times > 0) & (true > 0)
    if not good.any():
        return times
    order = np.argsort(true[good], kind="stable")
    distances, slownesses = true[good][order], (times[good] / true[good])[order]
    bins = np.array_split(np.arange(len(order)), int(np.clip(len(order) // 10, 1, 40)))
    knots, typical = (np.array([np.median(values[rows]) for rows in bins]) for values in (distances, slownesses))
    ratio = projected / np.where(good, true, 1)
    factor = ratio * np.interp(projected, knots, typical) / np.interp(true, knots, typical)
    return np.where(good, times * np.clip(factor, np.minimum(ratio, 1), 1), times)
