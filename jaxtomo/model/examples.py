"""Made-up models for demonstrations and tests."""

import numpy as np

from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model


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
    grid = Grid((81, 241), 25.0)
    z, x = grid.z[:, None], grid.x
    fold = 260 * np.exp(-(((x - 2600) / 900) ** 2)) - 130 * np.exp(-(((x - 4500) / 600) ** 2))
    age = z + fold * np.tanh(z / 600)
    beds = 330 * np.exp(-(((age - 750) / 170) ** 2)) - 220 * np.exp(-(((age - 1250) / 200) ** 2))
    return Model(1700 + 0.7 * age + beds, grid)
