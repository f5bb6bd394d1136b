"""The space of media that a config allows around the start."""

from typing import Any

import numpy as np

from jaxtomo.config.choices import Choices
from jaxtomo.errors import InputError
from jaxtomo.io.model_files import load_section
from jaxtomo.io.public import locate
from jaxtomo.methods.compiled import remembered
from jaxtomo.methods.layering import layered
from jaxtomo.methods.setting import require_section, sea_floor, tidy
from jaxtomo.model.anisotropy import TTI, speed
from jaxtomo.model.medium import Model, resample
from jaxtomo.model.surface import below_ground
from jaxtomo.optimize.layered import LayeredSpace
from jaxtomo.optimize.media import SETS, MediumSpace
from jaxtomo.optimize.space import ModelSpace
from jaxtomo.optimize.structure import streamlines, structure_tensor
from jaxtomo.report.text import by

LIGHT = 3e8
RANGES = {"epsilon": (-0.15, 0.8), "delta": (-0.25, 0.6)}


def medium_space(choices: Choices, start: Model, horizons: Any = None) -> MediumSpace:
    """The inverted parameters, each in the config's basis and within its limits, and in layers if it asks for them."""
    return layered(choices, _gridded_space(choices, start), horizons)


def _gridded_space(choices: Choices, start: Model) -> MediumSpace:
    keys = choices.config.model
    space = _model_space(choices, start)._replace(lines=_structure(choices, start))
    names = tuple(keys.parameters or ["vp0"])
    if not isinstance(start.medium, TTI):
        return MediumSpace(names, start.medium, space, {})
    choices.fill("model", parameters=list(names))
    if len(targets := {SETS[name] for name in names}) < len(names):
        raise InputError("model.parameters: names a parameter twice; vhor stands for epsilon, and vnmo for delta")
    ranges = {name: _range(choices, name, getattr(start.medium, name)) for name in RANGES if name in targets}
    held = [name for name in TTI._fields if name not in targets and not (name == "tilt" and keys.layering)]
    limits = "".join(f" {name} is kept within {low:g} to {high:g}." for name, (low, high) in ranges.items())
    choices.say(f"Parameters: {', '.join(names)} inverted; {', '.join(held) or 'none'} held.{limits}")
    return MediumSpace(names, start.medium, space, ranges)


def _range(choices: Choices, name: str, start: np.ndarray) -> np.ndarray:
    key, least, most = f"{name}_range", float(start.min()), float(start.max())
    wide = [min(RANGES[name][0], tidy(least - 0.2 * (least + 0.5), 3)), max(RANGES[name][1], tidy(most + 0.1))]
    low, high = getattr(choices.fill("model", **{key: wide}), key)
    if not -0.5 < low < high:
        raise InputError(f"model.{key}: must rise, from above -0.5; got [{low:g}, {high:g}]")
    if least < low - 1e-6 or most > high + 1e-6:
        raise InputError(f"model.{key}: does not hold the start's {name} of {least:g} to {most:g}")
    return np.array([low, high])


def _structure(choices: Choices, start: Model) -> np.ndarray | None:
    if choices.config.model.structure is None:
        if choices.config.model.structure_length is not None:
            raise InputError("model.structure_length: needs model.structure, the image to follow")
        return None
    grid = start.grid
    keys = choices.fill("model", structure_length=tidy(grid.extent[0] / 8))
    image, own = (speed(start.medium), grid) if keys.structure == "start" else load_section(locate(keys.structure))
    require_section(Model(image, own), "model.structure", "smoothing along reflectors")
    tensor = structure_tensor(image, own, max(keys.structure_length / 5, *grid.spacing))
    choices.say(f"Structure: changes are smoothed over {keys.structure_length:g} m along that of {keys.structure}.")
    return streamlines(np.stack([resample(part, own.axes, grid.axes) for part in tensor]), grid, keys.structure_length)


def _model_space(choices: Choices, start: Model) -> ModelSpace:
    keys, grid = choices.config.model, start.grid
    keys = choices.fill("model", min_velocity=tidy(min(speed(start.medium).min(), keys.max_velocity or np.inf) / 5))
    keys = choices.fill(
        "model", max_velocity=min(tidy(max(speed(start.medium).max(), keys.min_velocity or 0) * 3), LIGHT)
    )
    assert keys.min_velocity is not None and keys.max_velocity is not None and keys.scales is not None
    if keys.min_velocity >= keys.max_velocity:
        raise InputError(f"model.min_velocity: {keys.min_velocity:g} is not below model.max_velocity")
    if not keys.gains or (keys.basis != "nodes" and len(keys.gains) != len(keys.scales)):
        raise InputError(f"model.gains: needs one value for each of the {len(keys.scales)} model.scales")
    if keys.smoothing and keys.basis != "splines":
        raise InputError(
            "model.smoothing: applies only with model.basis=splines; the smoothers' widths are model.scales"
        )
    fixed = ~below_ground(grid, sea_floor(choices.config, grid))
    for box in keys.fixed:
        inside = np.ones(grid.shape, bool)
        ranges = {name: getattr(box, name) for name in grid.names}
        for limits, position in zip(ranges.values(), np.moveaxis(grid.nodes(), -1, 0), strict=True):
            if limits is not None:
                inside &= (position >= min(limits) - 1e-6) & (position <= max(limits) + 1e-6)
        if not inside.any():
            place = ", ".join(f"{name} = {limits}" for name, limits in ranges.items())
            raise InputError(f"model.fixed: no node lies in {place} (z points down)")
        fixed |= inside
    sizes = ", ".join(by(grid.per_axis(scale)) for scale in keys.scales)
    terms = "one value per node" if keys.basis == "nodes" else f"{keys.basis} of {sizes} m ({', '.join(grid.names)})"
    choices.say(f"Model: {terms}; velocity kept within {keys.min_velocity:g} to {keys.max_velocity:g} m/s.")
    return ModelSpace.around(
        speed(start.medium),
        grid,
        scales=keys.scales,
        basis=keys.basis,
        gains=keys.gains[:1] if keys.basis == "nodes" else keys.gains,
        smoothing=keys.smoothing,
        bounds=(keys.min_velocity, keys.max_velocity),
        fixed=fixed,
        surface=start.surface,
    )


def _like_medium(space: MediumSpace, _: Any) -> Any:
    tilted = isinstance(space, LayeredSpace) and hasattr(space.start, "tilt")
    return space.start._replace(tilt=0) if tilted else space.start


#: ``space.medium(coefficients)``, compiled.
medium_in = remembered(lambda space, coefficients: space.medium(coefficients), "medium", _like_medium)
