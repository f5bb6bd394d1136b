"""The laterally uniform earth that first breaks along the ground suggest: slow cover over rock."""

from typing import NamedTuple

import numpy as np

from jaxtomo.methods.survey import Gradient

# The picks are reduced to the medians of so many ranges of offset, and the earth to so many depths.
RANGES, DEPTHS = 40, 200
# Cover is assumed if it leaves less than this share of a linear velocity's misfit, and if that is worth the mention.
BETTER, NEGLIGIBLE = 0.6, 0.01
# The rock's velocity grows by at least this share over the longest offset, so that rays enter it.
LEAST_GROWTH = 0.3
# At most this share of the cover is uniform. A sharper start would hold the rays to its own refractor.
SHARPEST = 0.4


class Cover(NamedTuple):
    """Velocity that is uniform under the ground, then rises to that of the rock, and is linear in depth within that."""

    at_ground: float
    at_rock: float
    #: The depths at which the rise begins and ends.
    uniform: float
    thickness: float
    gradient: float

    def velocity(self, depth: np.ndarray) -> np.ndarray:
        """At depths under the ground."""
        within = self.gradient * np.maximum(depth - self.thickness, 0)
        return np.interp(depth, (self.uniform, self.thickness), (self.at_ground, self.at_rock)) + within

    def arrivals(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The times of the earliest head waves along any depth, and those depths."""
        depth = offsets.max() / 2 * np.linspace(0, 1, DEPTHS) ** 2
        along, through = 1 / self.velocity(depth), 1 / self.velocity((depth[1:] + depth[:-1]) / 2)
        intercepts = 2 * np.sqrt(np.maximum(through**2 - along[:, None] ** 2, 0)) @ np.diff(depth)
        times = intercepts + offsets[:, None] * along
        return times.min(axis=1), depth[times.argmin(axis=1)]


def fit_cover(distance: np.ndarray, times: np.ndarray, linear: Gradient) -> Cover | None:
    """The cover that fits best, or None if it is little better than a linear velocity."""
    from scipy.optimize import least_squares

    longest = distance.max()
    ranges = np.minimum(RANGES * np.sqrt(distance / longest), RANGES - 1).astype(int)
    groups = [ranges == k for k in np.flatnonzero(np.bincount(ranges) >= 3)]
    if len(groups) < 8:
        return None
    offsets, slownesses = (
        np.array([np.median(each[rows]) for rows in groups]) for each in (distance, times / distance)
    )
    weights = np.sqrt([rows.mean() for rows in groups])

    def cover(logs: np.ndarray) -> Cover:
        at_ground, rise, share, thickness, growth = np.exp(logs)
        return Cover(
            at_ground,
            at_ground * rise,
            share * thickness * longest,
            thickness * longest,
            at_ground * rise * growth / longest,
        )

    def misfit(earth: Cover) -> np.ndarray:
        return weights * np.log(earth.arrivals(offsets)[0] / (slownesses * offsets))

    slowest = np.log(1 / slownesses.max())
    bounds = [slowest - 1, 0, *np.log([0.02, 0.015, LEAST_GROWTH])], [slowest + 1, 4, *np.log([SHARPEST, 0.3, 30])]
    guesses = ([slowest, 1, -1.5, np.log(thickness), 0] for thickness in (0.03, 0.1))
    fits = [least_squares(lambda logs: misfit(cover(logs)), guess, bounds=bounds, diff_step=1e-3) for guess in guesses]
    best = cover(min(fits, key=lambda fit: fit.cost).x)
    plain = np.linalg.norm(misfit(Cover(linear.velocity, linear.velocity, 0.0, 0.0, linear.gradient)))
    return best if plain > NEGLIGIBLE and np.linalg.norm(misfit(best)) < BETTER * plain else None
