"""A straight line on the map, and distance along it."""

from typing import NamedTuple

import numpy as np

#: Points that spread sideways by more than this share of their length, both as standard deviations, are no line.
WIDEST = 0.15


class Projection(NamedTuple):
    """Map points ``(x, y)`` on their own axis."""

    along: np.ndarray
    across: np.ndarray
    #: A sentence for the user, or None where the axis is x itself.
    note: str | None

    @property
    def is_line(self) -> bool:
        return bool(self.across.std() <= WIDEST * self.along.std())


def project(points: np.ndarray) -> Projection:
    """Points ``[n, 2]`` on the line that fits them best, from its western end; or x itself if y is constant."""
    if np.ptp(points[:, 1]) <= 1e-9 * np.ptp(points[:, 0]):
        return Projection(points[:, 0], 0 * points[:, 0], None)
    distinct = np.unique(points[:, 0] + 1j * points[:, 1])
    centre = distinct.mean()
    heading = np.exp(0.5j * np.angle(((distinct - centre) ** 2).sum() + 1e-30j))
    turned = (points[:, 0] + 1j * points[:, 1] - centre) / heading
    start = centre + turned.real.min() * heading
    note = (
        f"Line: projected on its own axis, which starts at x = {start.real:.2f}, y = {start.imag:.2f} and heads "
        f"{90 - np.degrees(np.angle(heading)):.1f} degrees east of north. Positions lie up to "
        f"{abs(turned.imag).max():.3g} m off it ({turned.imag.std():.3g} m RMS)."
    )
    # Rounded, so that a point listed twice is one point.
    return Projection((turned.real - turned.real.min()).round(6), turned.imag, note)
