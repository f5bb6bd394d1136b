"""The grid, the ground, the start and the scales that the first breaks of a line suggest."""

import math

import numpy as np

from jaxtomo.config.choices import Choices
from jaxtomo.io.table import Table
from jaxtomo.methods.arrival_picks import Picks
from jaxtomo.methods.setting import choose_grid, choose_start, given_start, require_within, tidy
from jaxtomo.methods.survey import fit_gradient, ground_line, sensor_spacing
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model
from jaxtomo.model.surface import through

# The default grid has at most about this many nodes times sources, within these limits on nodes.
WORK = 1.2e6
NODES = (6000, 20000)
#: The default grid of a short line fits in so many rows and columns, in which such lines share compiled programs.
USUAL_SHAPE = (80, 128)
MOST_COARSENED = 1.5
# A sensor is on the ground within this share of the longest distance.
ROUNDING = 2e-5


def starting_model(table: Table, picks: Picks, choices: Choices, steady: bool = True) -> Model:
    """The grid, the ground and the medium, as the config and the picks suggest them.

    A ``steady`` grid has the same nodes whichever way the positions were rounded. No config of version 1 has one.
    """
    steady = steady and choices.config.format_version > 1
    sources, receivers, times = picks.usable()
    sensors = np.concatenate([picks.sources, picks.receivers])[np.tile(picks.near(), 2)]
    ground = np.array([[sensors[:, 0].min(), 0.0]])
    if choices.config.data.topography:
        ground = ground_line(sources, receivers, sensors if table.positions is None else table.positions)
    if np.ptp(ground[:, 0]) > 0:
        choices.say(
            f"Ground: through {len(ground)} sensors, z from {ground[:, 0].min():g} to {ground[:, 0].max():g} m; "
            "data.topography=false would level it."
        )
    depths = [np.maximum(end[:, 0] - through(ground, end[:, 1]), 0) for end in (sources, receivers)]
    distance = np.linalg.norm(sources - receivers, axis=1)
    depths = [np.where(depth < steady * ROUNDING * distance.max(), 0, depth) for depth in depths]
    linear = fit_gradient(distance, (depths[0], depths[1]), times)

    (top, left), (deepest, right) = sensors.min(axis=0), sensors.max(axis=0)
    offset = abs(sources - receivers)[(depths[0] == 0) | (depths[1] == 0), 1].max(initial=0)
    bottom = deepest + max(np.clip(1.1 * linear.reach, offset / 5, offset / 3), 0.1 * (deepest - top))
    if (given := given_start(choices.config)) is not None:
        bottom = max(deepest, given.grid.z[-1])
        require_within(sensors, given)
    margin = 0.1 * (deepest - top) if max(depths[0].max(), depths[1].max()) > 0 else 0.0
    left, right = left - margin, right + margin
    top = min(top, through(ground, np.linspace(left, right, 1000)).min())
    spacing = _spacing(picks, bottom - top, right - left)
    if steady:
        spacing = _within_usual_shape(spacing, bottom - top, right - left)
        dz, dx = choices.config.grid.spacing or spacing
        spare = ((_cells(right - left, dx) + 2) * dx - (right - left)) / 2
        left, right, bottom = left - spare, right + spare, max(top + _cells(bottom - top, dz) * dz, deepest)
    grid = choose_grid(choices, (top, bottom), (left, right), spacing)
    surface = through(ground, grid.x) if choices.config.data.topography else np.full(1, grid.z[0])
    level = np.ptp(surface) == 0 and (surface[0] <= grid.z[0] or given is not None)
    return choose_start(
        choices, grid, None if level else surface.clip(grid.z[0], grid.z[-1]), linear.velocity, linear.gradient
    )


def _cells(length: float, step: float) -> int:
    """How many cover a length. A whole number of steps is common, so the count changes a little way past that."""
    return math.ceil(length / step - 0.013)


def _spacing(picks: Picks, depth: float, length: float) -> tuple[float, float]:
    """Two columns and four rows per sensor gap, or as near as the limit on work allows."""
    sources, receivers, _ = picks.usable()
    solves = min(len(np.unique(end, axis=0)) for end in (sources, receivers))
    gap = min(map(sensor_spacing, (sources, receivers)))
    dx = max(min(gap / 2, length / 100), (2 * depth * length / np.clip(WORK / solves, *NODES)) ** 0.5)
    dx = tidy(tidy(dx, 3))  # a gap that lies half way between two roundings must not go by its last digits
    return dx / 2, dx


def _within_usual_shape(spacing: tuple[float, float], depth: float, length: float) -> tuple[float, float]:
    """A little coarser, if the grid then fits the usual shape."""
    rows, columns = USUAL_SHAPE
    least = max(2 * depth / (rows - 1.2), length / (columns - 3.2))
    if not spacing[1] < least <= MOST_COARSENED * spacing[1]:
        return spacing
    digit = 10.0 ** (math.floor(math.log10(least)) - 1)
    dx = tidy(_cells(least, digit) * digit)
    return dx / 2, dx


def choose_scales(choices: Choices, grid: Grid) -> None:
    """From the whole section down to one cell; and thin layers, which the ground often has."""
    (depth, _), (dz, dx), given = grid.extent, grid.spacing, choices.config.model.scales
    widths = [*np.geomspace((depth / 4, depth), (dz, dx), 4), (2 * dz, depth / 2)]
    gains = [0.3] * len(given) if given else [0.3, 0.3, 0.3, 0.45, 0.3]
    choices.fill("model", scales=[[tidy(z), tidy(x)] for z, x in widths], gains=gains)
