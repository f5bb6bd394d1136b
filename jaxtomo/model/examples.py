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
