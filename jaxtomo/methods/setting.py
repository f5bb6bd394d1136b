"""The grid and the starting model that a config asks for, given a method's defaults."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxtomo.config.choices import Choices
from jaxtomo.config.keys import READING_KEYS, VELOCITY_KEYS, Config, Data
from jaxtomo.eikonal.batching import machine_memory
from jaxtomo.eikonal.tables import stations_along
from jaxtomo.errors import InputError, suggestion
from jaxtomo.io.columns import Reading
from jaxtomo.io.inputs import read_picks
from jaxtomo.io.limits import require_nodes
from jaxtomo.io.model_files import model_format, read_fields
from jaxtomo.io.model_formats import Layout
from jaxtomo.io.models import line_of, model_of
from jaxtomo.io.public import EXAMPLE, locate, marmousi_vti_start
from jaxtomo.io.reading import warn_unused
from jaxtomo.io.table import Table
from jaxtomo.model.anisotropy import TTI, fault, speed
from jaxtomo.model.examples import STARTS
from jaxtomo.model.grid import Grid, Lengths, axis_names, covering, lengths_along, turned
from jaxtomo.model.line import Line
from jaxtomo.model.medium import Model
from jaxtomo.model.points import rotation_for
from jaxtomo.model.surface import below_ground, through
from jaxtomo.report.text import by, size_of, turn_of

# The working memory of a gradient in 2-D and in 3-D, for the sources that each device holds at a time.
BYTES_PER_NODE = {2: 4000, 3: 2000}
#: Anything slower than this, in m/s, is in the wrong unit.
SLOWEST = 20.0
#: Reflections that imply a velocity outside this range, in m/s, are in the wrong unit.
REFLECTED = (50.0, 15_000.0)


def tidy(value: float, digits: int = 2) -> float:
    """Rounded to a few significant digits."""
    return float(f"{value:.{digits}g}")


def reading_of(keys: Data, line: Line | None = None, dimensions: int | None = None) -> Reading:
    """The ``data`` keys that say how to read a file, and the line or the dimensions that its data share."""
    return Reading(**keys.model_dump(include=set(Reading._fields)), line=line, dimensions=dimensions)


def read_data(
    path: Path, keys: Data, say: Callable[[str], None], line: Line | None = None, dimensions: int | None = None
) -> Table:
    """A table, read as the ``data`` keys say."""
    return read_picks(path, reading_of(keys, line, dimensions), say)


def warn_of_keys(keys: Data, used: Sequence[str], why: str, say: Callable[[str], None]) -> None:
    """Warn of each key on how to read data that is given and is not among those used."""
    given = (f"data.{name}" for name in keys.model_dump(exclude_none=True))
    warn_unused([key for key in given if key in (*READING_KEYS, *VELOCITY_KEYS) and key not in used], why, say)


def model_on_map(path: Path, config: Config, say: Callable[[str], None]) -> tuple[Model, Line | None]:
    """A model, read as the ``model_file`` keys say; and the line on the map along which its x is measured."""
    arrays = read_fields(path, Layout(**config.model_file.model_dump()), say=say)
    model = model_of(path, arrays)
    if (typical := float(np.median(speed(model.medium)))) < SLOWEST:
        raise InputError(f"{path}: velocities are about {typical:.3g} m/s; for km/s, set model_file.velocity_unit=km/s")
    return model, line_of(arrays)


def given_model(path: Path, config: Config, say: Callable[[str], None] = lambda _: None) -> Model:
    """A model, read as the ``model_file`` keys say."""
    return model_on_map(path, config, say)[0]


def require_section(model: Model, where: object, who: str) -> Model:
    """A model, if it is 2-D."""
    if model.grid.ndim == 3:
        raise InputError(f"{where}: is a 3-D model, but {who} is 2-D")
    return model


def start_line(config: Config, say: Callable[[str], None]) -> Line | None:
    """The line of ``start.model``, on which the data are projected too. This says how that file is understood."""
    name = settled_start(config).start.model
    if name is not None and not name.startswith(EXAMPLE):
        return model_on_map(locate(name), config, say)[1]
    given = [f"model_file.{key}" for key in config.model_file.model_dump(exclude_none=True)]
    warn_unused(given, "it is for start.model, which names no model file", say)
    return None


def settled_start(config: Config) -> Config:
    """A ``start.model`` that is a table with no x is a list of layers."""
    keys = config.start
    if keys.model is None or keys.layers is not None or keys.model.startswith(EXAMPLE):
        return config
    path = locate(keys.model)
    if model_format(path, Layout(**config.model_file.model_dump())) == ".csv" and not read_picks(path).has("x"):
        return config.with_keys(start=keys.with_keys(model=None, layers=keys.model))
    return config


def given_start(config: Config) -> Model | None:
    """The model that ``start.model`` names."""
    keys = config.start
    if (keys.model is not None) + (keys.layers is not None) + ((keys.velocity, keys.gradient) != (None, None)) > 1:
        raise InputError("start: give only one of start.model, start.layers, and start.velocity with start.gradient")
    if config.start.model is None:
        return None
    if not config.start.model.startswith(EXAMPLE):
        return given_model(locate(config.start.model), config)
    name, starts = config.start.model.removeprefix(EXAMPLE), {**STARTS, "marmousi-vti": marmousi_vti_start}
    if name not in starts:
        raise InputError(f"start.model: unknown example '{name}': {suggestion(name, starts)}")
    return starts[name]()


def choose_grid(
    choices: Choices, z: Lengths, x: Lengths, spacing: Lengths, y: Lengths | None = None, rotation: float = 0.0
) -> Grid:
    """The grid over these ranges, unless the config gives others. It is centred on x and y.

    With a ``rotation``, the ranges are those of points that have been ``turned`` back by it.
    """
    ranges = np.array([z, x] if y is None else [z, y, x], np.float64)
    names = axis_names(len(ranges))
    if choices.others is not None:
        others = turned(choices.others, -rotation)
        ranges = np.c_[np.minimum(ranges[:, 0], others.min(axis=0)), np.maximum(ranges[:, 1], others.max(axis=0))]
    steps = lengths_along(len(names), choices.fill("grid", spacing=[float(step) for step in spacing]).spacing)
    for limits, step in zip(ranges[1:], steps[1:], strict=True):
        spare = (max(math.ceil(np.ptp(limits) / step - 1e-6), 1) * step - np.ptp(limits)) / 2
        limits += (-spare, spare)
    ranges += (turned(ranges[:, 0], rotation) - ranges[:, 0])[:, None]
    keys = choices.fill("grid", **dict(zip(names, ranges.tolist(), strict=True)))
    lows, highs = zip(*(getattr(keys, name) for name in names), strict=True)
    for name, low, high in zip(names, lows, highs, strict=True):
        if not low < high:
            raise InputError(f"grid.{name}: must rise, got [{low:g}, {high:g}]")
    require_nodes("grid.spacing", math.ceil(min(np.prod(np.subtract(highs, lows) / steps), 1e30)))
    grid = covering(lows, highs, steps, rotation)
    _require_memory(grid)
    digits = 2 - math.floor(math.log10(min(grid.spacing)))  # a hundredth of a cell
    ends = np.round([axis[[0, -1]] for axis in grid.axes], digits) + 0.0
    spans = (f"{name} from {low:.10g} to {high:.10g} m" for name, (low, high) in zip(names, ends, strict=True))
    choices.say(f"Grid: {size_of(grid)}; {', '.join(spans)}.")
    if rotation:
        choices.say(f"{turn_of(grid)} grid.rotation=0 would lay it along the map's axes.")
    return grid


def _require_memory(grid: Grid) -> None:
    if (needed := math.prod(grid.shape) * BYTES_PER_NODE[grid.ndim]) > machine_memory():
        coarser = (needed / (0.7 * machine_memory())) ** (1 / grid.ndim)
        raise InputError(
            f"grid.spacing: {by(grid.shape)} nodes need {needed / 2**30:.0f} GiB, "
            f"but this machine has {machine_memory() / 2**30:.0f} GiB; "
            f"a spacing {coarser:.2g} times as coarse would fit the model"
        )


def choose_rotation(choices: Choices, sensors: np.ndarray, given: Model | None) -> float:
    """That of the config or of ``start.model``, or else the one that suits the sensors. A section has none."""
    keys = choices.config.grid
    if sensors.shape[1] == 2:
        return 0.0
    if keys.rotation and (keys.x is None) != (keys.y is None):
        raise InputError(
            "grid.rotation: turns the grid about its first column, so give both grid.x and grid.y, or neither"
        )
    everything = sensors if choices.others is None else np.r_[sensors, choices.others]
    suited = 0.0 if keys.x or keys.y else rotation_for(everything) if given is None else given.grid.rotation
    return choices.fill("grid", rotation=suited).rotation


def choose_start(choices: Choices, grid: Grid, surface: np.ndarray | None, velocity: float, gradient: float) -> Model:
    """``start.model`` on this grid, or else a velocity that grows linearly with depth under the ground."""
    config, say = choices.config, choices.say
    if (given := given_start(config)) is not None:
        say(f"Start: {config.start.model}.")
        return flooded(config, anisotropic(config, Model(given.on(grid), grid, surface)), say)
    keys = config.start
    if keys.layers is not None:
        layers = _layers(keys.layers)
        depth = Model(np.empty(0), grid, surface).depth()
        top, speeds, gradients = layers.T[:, np.searchsorted(layers[:, 0], depth + 1e-9, "right") - 1]
        if (start := speeds + gradients * (depth - top)).min() <= 0:
            raise InputError("start.layers: a gradient makes the velocity negative within the grid")
        say(f"Start: {len(layers)} layers under the ground, of {', '.join(f'{v:g}' for v in layers[:, 1])} m/s.")
        return flooded(config, anisotropic(config, Model(start, grid, surface)), say)
    keys = choices.fill(
        "start", velocity=tidy(velocity, 3), gradient=tidy(gradient, 3) if keys.velocity is None else 0.0
    )
    assert keys.velocity is not None and keys.gradient is not None
    floor = sea_floor(config, grid)
    start = keys.velocity + keys.gradient * Model(np.empty(0), grid, surface if floor is None else floor).depth()
    if start.min() <= 0:
        raise InputError(f"start.gradient: {keys.gradient:g} makes the velocity negative within the grid")
    say(f"Start: {keys.velocity:g} m/s at the ground, {keys.gradient:+g} m/s per metre of depth.")
    return flooded(config, anisotropic(config, Model(start, grid, surface)), say)


def require_within(sensors: np.ndarray, given: Model) -> None:
    """Refuse a starting model that sensors lie well above or under, as when depth and elevation are confused."""
    (top, bottom), slack = given.grid.z[[0, -1]], 0.1 * given.grid.extent[0]
    if sensors[:, 0].min() < top - slack or sensors[:, 0].max() > bottom + slack:
        raise InputError(
            f"start.model: covers z = {top:g} to {bottom:g} m, but the sensors lie at z = {sensors[:, 0].min():g} to "
            f"{sensors[:, 0].max():g} m. z points down, so z = -elevation; for a table of heights, set "
            "data.vertical=elevation"
        )


def _layers(given: Any) -> np.ndarray:
    """Rows of the depth of a layer's top, its velocity there, and its gradient."""
    if isinstance(given, str):
        table = read_picks(locate(given))
        depths = table.numbers("z" if table.has("z") else "depth")
        layers = np.c_[depths, table.numbers("v"), table.numbers("gradient", 0.0)]
    else:
        layers = np.array([[layer.depth, layer.velocity, layer.gradient] for layer in given])
    if layers[0, 0] != 0 or (np.diff(layers[:, 0]) <= 0).any() or layers[:, 1].min() < SLOWEST:
        raise InputError("start.layers: the depths of their tops must rise from 0, and velocities must be in m/s")
    return layers


def ground_under(lines: Sequence[np.ndarray], grid: Grid) -> np.ndarray:
    """The surface that follows the highest of some lines of sensors."""
    depths = [through(stations_along(line, grid.spacing[1]), grid.x) for line in lines]
    return np.min(depths, axis=0).clip(grid.z[0], grid.z[-1])


def asks_anisotropy(config: Config) -> str | None:
    """The first key, other than ``start.model``, that makes the medium anisotropic."""
    given = [f"start.{name}" for name in TTI._fields[1:] if getattr(config.start, name) is not None]
    return next(iter(given), "model.parameters" if set(config.model.parameters or ()) - {"vp0"} else None)


def anisotropic(config: Config, model: Model) -> Model:
    """The model with the config's ``start.epsilon``, ``start.delta`` and ``start.tilt``, if it has or needs any."""
    if not isinstance(medium := model.medium, TTI):
        if asks_anisotropy(config) is None:
            return model
        medium = TTI(medium, 0 * medium, 0 * medium, 0 * medium)
    given = {name: getattr(config.start, name) for name in TTI._fields[1:]}
    medium = medium._replace(**{name: value + 0 * medium.vp0 for name, value in given.items() if value is not None})
    if (problem := fault(medium, model.grid.axes)) is not None:
        raise InputError(f"start: {problem}")
    if "tilt" in (config.model.parameters or ()):
        return model._replace(medium=medium._replace(tilt=0 * medium.vp0 if medium.tilt is None else medium.tilt))
    return model._replace(medium=medium if np.any(medium.tilt) else medium._replace(tilt=None))


def sea_floor(config: Config, grid: Grid) -> np.ndarray | None:
    """The depth of ``model.sea_floor`` at each column."""
    given = config.model.sea_floor
    if given is None:
        return None
    floor = (
        through(read_picks(locate(given)).points(""), grid.x)
        if isinstance(given, str)
        else np.full(grid.shape[1:], given)
    )
    if floor.max() <= grid.z[0] or floor.min() >= grid.z[-1]:
        raise InputError(
            f"model.sea_floor: is outside the grid's z of {grid.z[0]:g} to {grid.z[-1]:g} m (z points down)"
        )
    return floor


def flooded(config: Config, model: Model, say: Callable[[str], None]) -> Model:
    """The model with water above ``model.sea_floor``."""
    if (floor := sea_floor(config, model.grid)) is None:
        return model
    say(f"Water: {config.model.water_velocity:g} m/s, held fixed above the sea floor.")
    rock, medium = below_ground(model.grid, floor), model.medium
    velocity = np.where(rock, speed(medium), config.model.water_velocity)
    if not isinstance(medium, TTI):
        return model._replace(medium=velocity)
    return model._replace(medium=TTI(velocity, rock * medium.epsilon, rock * medium.delta, medium.tilt))


def linear_start(t: np.ndarray, depth: np.ndarray, velocity: np.ndarray) -> tuple[float, float]:
    """A velocity and its gradient. Effective velocity is about the mean down to a depth, so it grows half as fast."""
    early, late = t <= np.quantile(t, 0.2), t >= np.quantile(t, 0.6)
    (z0, v0), (z1, v1) = ((np.median(depth[rows]), np.median(velocity[rows])) for rows in (early, late))
    rate = np.clip((v1 - v0) / (z1 - z0), 0, 0.3 * v0 / z0) if z1 > z0 > 0 else 0.0
    return v0 - rate * z0, 2 * rate


def choose_penalty(choices: Choices, rough: str, **defaults: Any) -> None:
    """Shaping suits the smoothers; any other basis gets a penalty on its roughness."""
    choices.fill("regularization", kind="shaping" if choices.config.model.basis == "smoothers" else rough, **defaults)
