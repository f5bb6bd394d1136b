"""From a model's arrays as its file states them to SI units, with z down and rising axes."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxtomo.errors import InputError, suggestion
from jaxtomo.io.conversions import say_converted
from jaxtomo.io.models import axes_of
from jaxtomo.io.names import split_name
from jaxtomo.io.reading import Say, warn_unused
from jaxtomo.io.units import FEET, METRES, UNITS, factor_of, kind_of, spelt, split_unit

#: Seismic waves travel between these speeds, in m/s.
SLOWEST, FASTEST = 20.0, 15_000.0
_KINDS = dict.fromkeys(("z", "x", "surface", "pivot"), "length")
_KINDS |= {"tilt": "tilt", "epsilon": "ratio", "delta": "ratio"}
_QUANTITIES = ("x", "y", "z", "depth", "elev", "v")
_VELOCITY = re.compile(r"v(?:[ps][0hv]?|nmo|hor|int|rms|el(?:ocity)?|0|_dix|_start|_true|_std)?")


class Stated(NamedTuple):
    """An array as its file gives it."""

    values: np.ndarray
    #: As ``spelt`` gives it, or empty.
    unit: str = ""
    #: Whether it counts upwards; None where the file does not say.
    up: bool | None = None
    #: The unit that the file gave, if the values have been converted since.
    was: str = ""


def is_velocity(name: str) -> bool:
    """Whether an array of this name is a velocity, as ``vp0``, ``vs`` and ``v_dix`` are."""
    return _VELOCITY.fullmatch(name.lower()) is not None


def name_and_unit(label: str) -> tuple[str, str]:
    """The parts of an array's name such as ``depth_km`` or ``vs [km/s]``. A name without a unit is kept whole."""
    for name, unit in split_unit(label):
        # The name must be a quantity's, for "x_s" is no time and "rms_m" may be anything.
        known = is_velocity(name) or name.lower() in _KINDS or split_name(name)[0] in _QUANTITIES
        if label.endswith(("]", ")")) and (known or kind_of(spelt(unit))) or known and kind_of(spelt(unit)) != "time":
            return name, spelt(unit)
    return label, ""


def known_name(label: str) -> str:
    """The name in a model of an array such as ``Velocity_km_s``. One that means nothing there only loses its unit."""
    bare = name_and_unit(label)[0]
    known = split_name(bare)[0].lower()
    return known if known in ("v", "vp0", "epsilon", "delta", "tilt", "surface") else bare


def standard_arrays(
    path: Path, stated: Mapping[str, Stated], velocity_unit: str | None, say: Say
) -> dict[str, np.ndarray]:
    """``velocity_unit`` is the key for velocities whose unit the file does not state."""
    units = {name: each.unit for name, each in stated.items()} | _axis_units(path, stated, say)
    if "surface" in units:
        units["surface"] = units["surface"] or units["z"]
    if "pivot" in units:
        units["pivot"] = units["pivot"] or units["x"]
    if velocities := [name for name in stated if is_velocity(name)]:
        length = stated["z"].was or units["z"]
        shared = _velocity_unit(path, {name: stated[name] for name in velocities}, length, velocity_unit, say)
        units |= {name: units[name] or shared for name in velocities}
    arrays, converted = {}, dict[str, list[str]]()
    for name, each in stated.items():
        unit, factor = units[name], 1.0
        kind = "velocity" if name in velocities else _KINDS.get(name) or kind_of(unit)
        if name == "rotation" and unit.startswith("rad"):
            factor = 180 / np.pi
        elif unit and kind is None:
            say(f"{name} stays in its own unit, '{unit}'.")
        elif unit and kind not in (None, "angle"):
            factor = factor_of(unit, str(kind), f"{path}: {name}")
        if factor != 1:
            converted.setdefault(unit, []).append(name)
        up = stated["z"].up if name == "surface" and each.up is None else each.up
        values = each.values if factor == 1 else each.values * factor
        arrays[name] = 0.0 - values if up and name in ("z", "surface") else values
    say_converted(converted, say)
    if "tilt" in arrays and not units["tilt"] and (abs(arrays["tilt"]) > np.pi + 1e-6).any():
        say(f"Warning: {path.name}: tilt has no unit and is taken in radians, but exceeds π. Is it in degrees?")
    return arrays


def rising(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """With each axis that falls reversed, and the fields and the ground with it."""
    axes = {name: arrays[name] for name in axes_of(arrays)}
    if any(axis.ndim != 1 or not len(axis) for axis in axes.values()):
        return arrays
    ways = {name: slice(None, None, -1 if axis[0] > axis[-1] else 1) for name, axis in axes.items()}
    shape = tuple(map(len, axes.values()))
    along: Any = tuple(ways.values())
    flipped = {name: values[..., *along] for name, values in arrays.items() if values.shape[-len(shape) :] == shape}
    for name in ("surface", "easting", "northing"):
        if name in arrays and arrays[name].shape == shape[1:]:
            flipped[name] = arrays[name][along[1:]]
    if "rotation" in arrays and len(axes) == 3:
        flipped["pivot"] = arrays.get("pivot", np.array([axes["y"][0], axes["x"][0]]))
    return arrays | flipped | {name: axis[ways[name]] for name, axis in axes.items()}


def _axis_units(path: Path, stated: Mapping[str, Stated], say: Say) -> dict[str, str]:
    """An axis without a unit takes the other's, unless that would make cells absurdly flat or tall."""
    names = axes_of({name: each.values for name, each in stated.items()})
    units = {name: stated[name].unit for name in names}
    for bare, other in ("zx", "xz") if len(names) == 2 else ("yx", "xy", "zx", "xz", "yz"):
        if units[bare] or (unit := stated[other].unit) not in METRES or unit == "m":
            continue
        ratio = _step(stated[bare].values) / _step(stated[other].values)
        metres = METRES[unit] > 100 and ratio > np.sqrt(METRES[unit])
        units[bare] = "m" if metres else unit
        note = f"{path.name}: {other} is in {unit}, and {bare} has no unit; it is taken in {units[bare]}."
        say(f"Warning: {note}" if metres else note)
    return units


def _step(axis: np.ndarray) -> float:
    return float(np.ptp(axis)) / (axis.size - 1) if axis.size > 1 and np.ptp(axis) > 0 else 1.0


def _velocity_unit(path: Path, velocities: Mapping[str, Stated], length: str, key: str | None, say: Say) -> str:
    """The unit of those that state none: the key's, that of the other velocities, or that of the axes per second."""
    stated = {each.was or each.unit for each in velocities.values()} - {""}
    bare = [each.values for each in velocities.values() if not each.unit]
    if key is not None:
        if spelt(key) not in UNITS["velocity"]:
            raise InputError(f"unknown velocity_unit '{key}': {suggestion(key, ('m/s', 'km/s', 'ft/s'))}")
        if not bare and stated != {spelt(key)}:
            warn_unused(["model_file.velocity_unit"], f"{path.name} gives its velocities in {min(stated)}", say)
        return spelt(key)
    if not bare or len(stated) > 1 or not stated and length not in (*FEET, "km"):
        return "m/s"
    unit, some = min(stated, default=f"{length}/s"), bare[0].ravel()[:: 1 + bare[0].size // 10_000]
    typical = np.median(some[some > 0]) if (some > 0).any() else 0.0
    if not SLOWEST <= typical * UNITS["velocity"].get(unit, 0) <= FASTEST:
        return "m/s"
    # A speed that is plausible in km/s is not in m/s, but one in ft/s often is.
    if not stated and length in FEET:
        say(
            f"Warning: {path.name}: lengths are in feet and velocities have no unit, so they are taken in {unit}. "
            "If they are not, set model_file.velocity_unit."
        )
    return unit
