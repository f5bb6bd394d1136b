"""The grid and the starting model that a config asks for, given a method's defaults."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from jaxtomo.eikonal.batching import machine_memory
from jaxtomo.errors import InputError, suggestion
from jaxtomo.io.inputs import read_picks
from jaxtomo.io.models import load_model
from jaxtomo.io.public import EXAMPLE, locate, marmousi_vti_start
from jaxtomo.model.anisotropy import TTI, fault, speed
from jaxtomo.model.examples import STARTS
from jaxtomo.model.grid import Grid, covering
from jaxtomo.model.medium import Model
from jaxtomo.model.surface import below_ground, through
from jaxtomo.workflows.config import Config, choose

# The working memory of a gradient, for the 16 sources that each device holds at a time.
BYTES_PER_NODE = 4000


def tidy(value: float, digits: int = 2) -> float:
    """Rounded to a few significant digits."""
    return float(f"{value:.{digits}g}")


def given_start(config: Config) -> Model | None:
    """The model that ``start.model`` names."""
    if config.start.model is None:
        return None
    if config.start.velocity is not None or config.start.gradient is not None:
        raise InputError("start.model: give a model file or start.velocity and start.gradient, not both")
    if not config.start.model.startswith(EXAMPLE):
        return load_model(locate(config.start.model))
    name, starts = config.start.model.removeprefix(EXAMPLE), {**STARTS, "marmousi-vti": marmousi_vti_start}
    if name not in starts:
        raise InputError(f"start.model: unknown example '{name}': {suggestion(name, starts)}")
    return starts[name]()


def choose_grid(
    config: Config, z: Sequence[float], x: Sequence[float], spacing: Sequence[float], say: Callable[[str], None]
) -> Grid:
    """The grid over the ranges z and x, unless the config gives others. It is centred on x."""
    keys = config.grid
    choose(keys, spacing=[float(step) for step in spacing])
    assert keys.spacing is not None
    spare = (math.ceil((x[1] - x[0]) / keys.spacing[1] - 1e-6) * keys.spacing[1] - (x[1] - x[0])) / 2
    choose(keys, z=[float(z[0]), float(z[1])], x=[float(x[0] - spare), float(x[1] + spare)])
    assert keys.z is not None and keys.x is not None
    for name, (low, high) in (("z", keys.z), ("x", keys.x)):
        if not low < high:
            raise InputError(f"grid.{name}: must rise, got [{low:g}, {high:g}]")
    grid = covering((keys.z[0], keys.x[0]), (keys.z[1], keys.x[1]), keys.spacing)
    if (needed := math.prod(grid.shape) * BYTES_PER_NODE) > machine_memory():
        raise InputError(
            f"grid.spacing: {grid.shape[0]} x {grid.shape[1]} nodes need {needed / 2**30:.0f} GiB, "
            f"but this machine has {machine_memory() / 2**30:.0f} GiB; "
            f"a spacing {(needed / (0.7 * machine_memory())) ** 0.5:.2g} times as coarse would fit the model"
        )
    say(
        f"Grid: {grid.shape[0]} x {grid.shape[1]} nodes at {grid.spacing[0]:g} x {grid.spacing[1]:g} m (z, x); "
        f"z from {grid.z[0]:.7g} to {grid.z[-1]:.7g} m, x from {grid.x[0]:.9g} to {grid.x[-1]:.9g} m."
    )
    return grid


def choose_start(
    config: Config, grid: Grid, surface: np.ndarray | None, velocity: float, gradient: float, say: Callable[[str], None]
) -> Model:
    """``start.model`` on this grid, or else a velocity that grows linearly with depth under the ground."""
    if (given := given_start(config)) is not None:
        say(f"Start: {config.start.model}.")
        return flooded(config, anisotropic(config, Model(given.on(grid), grid, surface)), say)
    keys = config.start
    choose(keys, gradient=tidy(gradient, 3) if keys.velocity is None else 0.0)
    choose(keys, velocity=tidy(velocity, 3))
    assert keys.velocity is not None and keys.gradient is not None
    floor = sea_floor(config, grid)
    start = keys.velocity + keys.gradient * Model(np.empty(0), grid, surface if floor is None else floor).depth()
    if start.min() <= 0:
        raise InputError(f"start.gradient: {keys.gradient:g} makes the velocity negative within the grid")
    say(f"Start: {keys.velocity:g} m/s at the ground, {keys.gradient:+g} m/s per metre of depth.")
    return flooded(config, anisotropic(config, Model(start, grid, surface)), say)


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
        else np.full(grid.shape[1], given)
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
