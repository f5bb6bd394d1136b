"""Made-up models for demonstrations and tests."""

import numpy as np

from jaxtomo.model.anisotropy import TTI
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model

BASIN = Grid((81, 241), 25.0)


def weathered() -> Model:
    """A hillside 120 m long: soil over bedrock that a buried channel cuts into."""
    grid = Grid((81, 241), 0.5, (-6.0, 0.0))
    z, x = grid.z[:, None], grid.x
    surface = -3 - 3 * np.cos(x / 30)
    depth = np.maximum(z - surface, 0)
    bedrock = 5 + 6 * np.exp(-(((x - 70) / 12) ** 2))
    rock = 0.5 + 0.5 * np.tanh((depth - bedrock) / 1.5)
    return Model((1 - rock) * (500 + 50 * depth) + rock * (2000 + 30 * depth), grid, surface)


def folded() -> Model:
    """A basin 6 km long whose layers are folded into an anticline, with a slow layer and a fast one among them."""
    age = _age(BASIN)
    beds = 330 * np.exp(-(((age - 750) / 170) ** 2)) - 220 * np.exp(-(((age - 1250) / 200) ** 2))
    return Model(1700 + 0.7 * age + beds, BASIN)


def _age(grid: Grid) -> np.ndarray:
    z, x = grid.z[:, None], grid.x
    fold = 260 * np.exp(-(((x - 2600) / 900) ** 2)) - 130 * np.exp(-(((x - 4500) / 600) ** 2))
    return z + fold * np.tanh(z / 600)


def tilted_start() -> Model:
    """The anisotropy of ``tilted``, which grows with depth around an axis normal to the folds, over a linear vp0."""
    age = _age(BASIN)
    dz, dx = np.gradient(age, *BASIN.spacing)
    strength = np.tanh(age / 400)
    vp0 = 1700 + 0.6 * BASIN.nodes()[..., 0]
    return Model(TTI(vp0, 0.2 * strength, 0.1 * strength, np.arctan2(dx, dz)), BASIN)


def tilted() -> Model:
    """The folded basin as shale."""
    return Model(tilted_start().medium._replace(vp0=folded().medium), BASIN)


def anomaly() -> Model:
    """A Gaussian anomaly of 5 % in vnmo and vhor, in the uniform VTI medium of Arora and Tsvankin (2020)."""
    grid = Grid((81, 241), 25.0)
    bump = 1 + 0.05 * np.exp(-0.5 * ((grid.nodes() - (1000, 3000)) ** 2).sum(-1) / 300**2)
    return Model(TTI.from_velocities(np.full(grid.shape, 3000.0), 2860 * bump, 3790 * bump), grid)


#: By the name that follows ``example:`` in ``start.model``.
STARTS = {"tilted": tilted_start}
