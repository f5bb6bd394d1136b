"""Made-up models for demonstrations and tests."""

import numpy as np

from jaxtomo.model.anisotropy import TTI, each
from jaxtomo.model.grid import Grid
from jaxtomo.model.layers import blend, shares, tilt_normal_to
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


def syncline_horizons(x: np.ndarray) -> np.ndarray:
    """Six reflectors, of which the second and the fourth bound the shale. The steepest dip is 35 degrees."""
    bump, broad = (np.exp(-(((x - 4000) / width) ** 2)) for width in (1400, 1800))
    return np.stack(
        [500 + 0 * x, 900 + 600 * bump, 1400 + 870 * bump, 1900 + 1140 * bump, 3200 + 500 * broad, 4300 + 0 * x]
    )


def syncline() -> Model:
    """The three layers of Wang and Tsvankin (2013), between interfaces of our own: they do not print theirs."""
    grid = Grid((401, 321), (12.5, 25.0))
    horizons = syncline_horizons(grid.x)
    values = [[1620, 0.5, 0.03, 0, 0, 0], [2660, 0.4, 0.05, 1500, 0.1, -0.1], [3440, 0.3, 0.05, 3040, 0, 0]]
    top, kz, kx, depth, epsilon, delta = np.transpose(values)[..., None, None]
    vp0 = top + kz * (grid.z[:, None] - depth) + kx * (grid.x - 4000)
    return _layered(grid, horizons[[1, 3]], horizons, vp0, epsilon, delta)


def thrust_horizons(x: np.ndarray) -> np.ndarray:
    """The top and the base of a sheet that bends up to 61 degrees, and a flat reflector under it."""
    radii, steepest = np.array([[1700.0], [2200.0]]), np.radians(61)
    bent = (x - 2000).clip(0, radii * np.sin(steepest))
    sheet = np.sqrt(radii**2 - bent**2) - 600 - np.tan(steepest) * (x - 2000 - bent).clip(0)
    return np.concatenate([sheet, [2000 + 0 * x]])


def thrust() -> Model:
    """A bent sheet of shale in uniform rock, with the values of Wang and Tsvankin (2013) and a shape of our own."""
    grid = Grid((193, 481), 12.5)
    sheet = thrust_horizons(grid.x)[:2]
    return _layered(grid, sheet, sheet, *np.reshape([2740, 2925, 2740, 0, 0.16, 0, 0, 0.08, 0], (3, 3, 1, 1)))


def _layered(grid: Grid, boundaries: np.ndarray, horizons: np.ndarray, *fields: np.ndarray) -> Model:
    medium = blend(shares(boundaries, grid), fields[0], fields[1], fields[2], tilt_normal_to(horizons, grid))
    return Model(each(np.asarray, medium), grid)


def salt() -> Model:
    """A marine line 27 km long, after the field case of Znak et al.: water, sediments, and rollers of salt."""
    grid = Grid((81, 241), (50.0, 112.5))
    z, x = grid.z[:, None], grid.x
    rock, top = 0.5 + 0.5 * np.tanh((z - 1300) / 170), 2500 + 220 * np.sin(x / 900) + 150 * np.cos(x / 2300)
    sediment = 1800 + 0.6 * (z - 1200)
    return Model(1480 + rock * (sediment - 1480 + (4300 - sediment) * (0.5 + 0.5 * np.tanh((z - top) / 450))), grid)


#: The reflectors of the examples that have them, at any x.
HORIZONS = {"syncline": syncline_horizons, "thrust": thrust_horizons}
#: By the name that follows ``example:`` in ``start.model``.
STARTS = {"tilted": tilted_start}
