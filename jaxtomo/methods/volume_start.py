"""The grid, the ground, the start and the scales that the times of a 3-D survey suggest."""

import numpy as np

from jaxtomo.config.choices import Choices
from jaxtomo.config.keys import Layer
from jaxtomo.io.table import Table
from jaxtomo.methods.arrival_picks import Picks
from jaxtomo.methods.ground import ground_at, ground_patch, uppermost
from jaxtomo.methods.profile import Cover, fit_cover
from jaxtomo.methods.setting import choose_grid, choose_rotation, choose_start, given_start, require_within, tidy
from jaxtomo.methods.survey import fit_gradient, sensor_spacing
from jaxtomo.model.grid import Grid, turned
from jaxtomo.model.medium import Model
from jaxtomo.model.points import count_distinct

# The default grid has at most about this many nodes times sources, within these limits on nodes.
WORK = 5e6
NODES = (30_000, 150_000)
# It has at least so many cells along its longer side.
FEWEST_CELLS = 40
# A sensor is on the ground within this share of the longest distance.
ROUNDING = 2e-5
# A pick runs along the ground if its ends are no deeper than this share of its length.
SHALLOW = 0.05


def starting_model(table: Table, picks: Picks, choices: Choices, room: float | None = None) -> Model:
    """The grid, the ground and the medium, as the config and the picks suggest them.

    With ``room`` the sources are events: they say nothing of the ground, and get so many metres to move in.
    """
    (sources, receivers, times), given = picks.usable(), given_start(choices.config)
    sensors = np.concatenate([picks.sources, picks.receivers])[np.tile(picks.near(), 2)]
    if given is not None:
        require_within(sensors, given)
    ground = _ground(table, picks, sensors, choices, room is not None)
    distance = np.linalg.norm(sources - receivers, axis=1)
    depths = np.stack([end[:, 0] - ground_at(ground, end) for end in (sources, receivers)])
    depths[depths < ROUNDING * distance.max()] = 0
    linear = fit_gradient(distance, (depths[0], depths[1]), times)
    # Rays between two points near the ground dive. Others stay between their ends.
    shallow = depths.max(axis=0) < SHALLOW * distance
    offset, flat = distance[shallow].max(initial=0), bool(shallow.mean() > 0.5)
    dive = np.clip(1.1 * linear.reach, offset / 5, offset / 3)
    if flat and (cover := fit_cover(distance[shallow], times[shallow], linear)) is not None:
        dive = np.clip(2 * cover.arrivals(distance[[distance.argmax()]])[1][0], offset / 6, offset / 3)
        _start_with(cover, choices)

    rotation = choose_rotation(choices, sensors, given)
    points = turned(sensors, -rotation)
    if room is not None:
        points = np.r_[points, turned(sources, -rotation) + room, turned(sources, -rotation) - (0, room, room)]
    low, high, margin = points.min(axis=0), points.max(axis=0), 0.1 * depths.max()
    low[0] = min(low[0], ground[:, 0].min())
    high[0] = max(high[0] + margin, ground[:, 0].max() + dive) if given is None else max(high[0], given.grid.z[-1])
    # Sensors along one line still need some cells on either side.
    margins = np.maximum(margin, ((high - low).max() / 10 - (high - low)) / 2) * (0, 1, 1)
    z, y, x = np.c_[low - margins, high + margins]
    grid = choose_grid(choices, z, x, _spacing(picks, high - low + 2 * margins, flat), y, rotation)
    return choose_start(choices, grid, _surface(choices, grid, ground, given), linear.velocity, linear.gradient)


def _start_with(cover: Cover, choices: Choices) -> None:
    """Unless the config has a start. A linear one would be far too fast at depth, and draw the rays down there."""
    if choices.config.start.model_dump(include={"model", "layers", "velocity", "gradient"}, exclude_none=True):
        return
    at_ground, at_rock, uniform, thickness, gradient = (tidy(value, 3) for value in cover)
    rise = tidy((at_rock - at_ground) / (thickness - uniform), 3)
    rows = (0.0, at_ground, 0.0), (uniform, at_ground, rise), (thickness, at_rock, gradient)
    choices.fill("start", layers=[Layer(depth=top, velocity=speed, gradient=slope) for top, speed, slope in rows])


def _ground(table: Table, picks: Picks, sensors: np.ndarray, choices: Choices, events: bool) -> np.ndarray:
    """The points that the ground passes through."""
    sources, receivers, _ = picks.usable()
    ground = sensors[[sensors[:, 0].argmin()]]
    if choices.config.data.topography and not events:
        ground = ground_patch(sources, receivers, sensors if table.positions is None else table.positions)
    elif choices.config.data.topography:
        # Receivers in a mine or down deep holes are no ground, unless the events lie under them.
        top = uppermost(receivers)
        ground = top if np.mean(sources[:, 0] >= ground_at(top, sources)) > 0.9 else ground
    if np.ptp(ground[:, 0]) > 0:
        choices.say(
            f"Ground: through {len(ground)} sensors, z from {ground[:, 0].min():g} to {ground[:, 0].max():g} m; "
            "data.topography=false would level it."
        )
    return ground


def _surface(choices: Choices, grid: Grid, ground: np.ndarray, given: Model | None) -> np.ndarray | None:
    columns = grid.nodes()[0]
    if not choices.config.data.topography:
        return None
    if given is not None and given.surface is not None:
        return given.ground_at(columns).clip(grid.z[0], grid.z[-1])
    surface = ground_at(ground, columns)
    level = np.ptp(surface) == 0 and (surface.max() <= grid.z[0] or given is not None)
    return None if level else surface.clip(grid.z[0], grid.z[-1])


def _spacing(picks: Picks, extent: np.ndarray, flat: bool) -> tuple[float, float]:
    """Two columns per sensor gap, or as near as the limit on work allows. Cells are ``flat`` for rays that are."""
    ends, ratio = picks.usable()[:2], 2 if flat else 1
    nodes = np.clip(WORK / min(map(count_distinct, ends)), *NODES)
    wanted = min(min(map(sensor_spacing, ends)) / 2, extent.max() / FEWEST_CELLS)
    dx = tidy(tidy(max(wanted, (ratio * extent.prod() / nodes) ** (1 / 3)), 3))
    return dx / ratio, dx


def choose_scales(choices: Choices, grid: Grid, share: float = 1.0) -> None:
    """From the whole volume down to one cell; and level layers. The gains are a ``share`` of the usual."""
    depth, length, (dz, *_, dx) = grid.extent[0], max(grid.extent[1:]), grid.spacing
    widths = [*np.geomspace((depth / 4, min(depth, length / 4)), (dz, dx), 4), (1.5 * dz, length)]
    given = choices.config.model.scales
    gains = [0.3] * len(given) if given else [0.3, 0.3, 0.15, 0.05, 0.3]
    choices.fill("model", scales=[[tidy(z), tidy(x)] for z, x in widths], gains=[tidy(share * gain) for gain in gains])
