"""Models as NetCDF, with the coordinates ``z`` and ``x``, and in 3-D ``y``."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.limits import BYTES_PER_VALUE, require_memory, require_nodes, require_size
from jaxtomo.io.model_units import Stated, is_velocity, known_name, name_and_unit
from jaxtomo.io.names import split_name
from jaxtomo.io.text import replacing
from jaxtomo.io.units import points_up, spelt
from jaxtomo.model.grid import Grid, axis_names

_UNITS = dict.fromkeys(("z", "y", "x", "surface", "pivot", "easting", "northing"), "m")
_UNITS |= {"tilt": "radians", "t0": "s", "rotation": "degrees"}
_NAMES = {"depth": "z", "elev": "z", "offset": "x"}


def read_netcdf(path: Path) -> dict[str, Stated]:
    """The numeric variables under their known names, with their axes in the order z, y, x."""
    import netCDF4

    try:
        with warnings.catch_warnings(action="ignore"), netCDF4.Dataset(path.resolve()) as file:
            variables = {n: v for n, v in file.variables.items() if getattr(v.dtype, "kind", "") in tuple("fiub")}
            order = axis_names(3 if _holds_volume(variables) else 2)
            names = _known_names(variables, order)
            found = {names[n]: v.dimensions[0] for n, v in variables.items() if v.ndim == 1}
            axes = {name: found[name] for name in order if name in found}
            _require_room(path, variables, names, axes)
            arrays = {names[name]: _stated(path, name, variable, axes) for name, variable in variables.items()}
            if "z" in arrays and arrays["z"].up is None:
                arrays["z"] = arrays["z"]._replace(up=points_up(_attribute(file, "geospatial_vertical_positive")))
            return arrays | {"format_version": Stated(np.array(getattr(file, "jaxtomo_format_version", 1), float))}
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, IndexError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read as NetCDF: {getattr(error, 'strerror', None) or error}") from None


def _attribute(owner: Any, *names: str) -> str:
    """The first of these attributes that is there, in any letter case."""
    given = {name.lower(): name for name in owner.ncattrs()}
    return next((str(owner.getncattr(given[name])).strip() for name in names if name in given), "")


def _holds_volume(variables: dict[str, Any]) -> bool:
    """Whether the velocity has three dimensions or more, other than those of one sample."""
    speeds = (variable for name, variable in variables.items() if known_name(name) in ("v", "vp0"))
    return any(sum(size > 1 for size in variable.shape) > 2 for variable in speeds)


def _known_names(variables: dict[str, Any], axes: tuple[str, ...]) -> dict[str, str]:
    """Each variable's name in a model. Of two that could have one name, a coordinate and then the plainer gets it."""
    wishes = []
    for name, variable in variables.items():
        bare = name_and_unit(name)[0]
        known = _NAMES.get(known := split_name(bare)[0], known)
        known = known.lower() if is_velocity(known) or known.lower() == "surface" else known
        coordinate = variable.dimensions == (name,)
        if coordinate and _attribute(variable, "axis").lower() in axes:
            known = _attribute(variable, "axis").lower()
        elif coordinate and _attribute(variable, "positive"):
            known = "z"
        if known in axes and variable.ndim != 1 and name != known or known == "v" and "vp0" in variables:
            known = bare
        if known not in (*axes, "v", "vp0", "epsilon", "delta", "tilt", "surface"):
            known = bare
        wishes.append((not coordinate, name != known, name, known))
    names: dict[str, str] = {}
    for *_, name, known in sorted(wishes):
        free = next(each for each in (known, name, f"{name}_given") if each not in names.values())
        names[name] = free
    return names


def _require_room(path: Path, variables: dict[str, Any], names: dict[str, str], axes: dict[str, str]) -> None:
    """By the shapes alone, since a small file may declare a huge array."""
    for name, variable in variables.items():
        if names[name] in ("v", "vp0") and sum(size > 1 for size in variable.shape) > max(len(axes), 2):
            raise InputError(
                f"{path}: {name} has the dimensions {', '.join(variable.dimensions)}, but a model has only z, x and "
                "in 3-D y, each with a coordinate variable in metres"
            )
    require_nodes(path, math.prod(v.size for n, v in variables.items() if names[n] in axes))
    values = sum(math.prod(variable.shape) for variable in variables.values())
    require_size(path, 8 * values)
    require_memory(path, BYTES_PER_VALUE * values)


def _stated(path: Path, name: str, variable: Any, axes: dict[str, str]) -> Stated:
    values, dimensions = np.ma.filled(variable[...].astype(np.float64), np.nan), variable.dimensions
    if len(set(axes.values()) & set(dimensions)) == len(axes) > 1:
        # A section that was cut from a volume or a series keeps dimensions of one.
        others = [k for k, dimension in enumerate(dimensions) if dimension not in axes.values()]
        values = values.transpose(*others, *map(dimensions.index, axes.values()))
        shape = values.shape[len(others) :]
        values = values.reshape(shape) if values.size == math.prod(shape) else values
    elif values.ndim == 2 and dimensions[0] == axes.get("x"):
        values = values.T
    given, in_name = _attribute(variable, "units", "unit"), name_and_unit(name)[1]
    if spelt(given) and in_name not in ("", spelt(given)):
        raise InputError(f"{path}: {name} has the unit '{given}', which its name contradicts")
    positive = _attribute(variable, "positive")
    if positive and points_up(positive) is None:
        raise InputError(f"{path}: {name}: positive = '{positive}' is neither up nor down")
    labels = (positive, given, name, _attribute(variable, "standard_name"), _attribute(variable, "long_name"))
    return Stated(
        values, spelt(given) or in_name, next((up for text in labels if (up := points_up(text)) is not None), None)
    )


def write_netcdf(path: Path, arrays: dict[str, np.ndarray], grid: Grid, version: int) -> None:
    """Every array. A turned grid also gets the ``easting`` and ``northing`` of each column."""
    import netCDF4

    if grid.rotation:
        _, northing, easting = np.moveaxis(grid.nodes()[0], -1, 0)
        arrays = arrays | {"easting": easting, "northing": northing}
    with replacing(path) as partial, netCDF4.Dataset(partial.resolve(), "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.jaxtomo_format_version = version
        for name, values in arrays.items():
            axes = [f"{name}_{k}" for k in range(values.ndim)]
            if name in grid.names:
                axes = [name]
            elif values.shape[-grid.ndim :] == grid.shape:
                axes[-grid.ndim :] = grid.names
            elif values.shape[1 - grid.ndim :] == grid.shape[1:]:
                axes[1 - grid.ndim :] = grid.names[1:]
            for axis, size in zip(axes, values.shape, strict=True):
                if axis not in file.dimensions:
                    file.createDimension(axis, size)
            variable = file.createVariable(name, "f8", axes)
            variable[...] = values
            if name in _UNITS or is_velocity(name):
                variable.units = _UNITS.get(name, "m/s")
            if grid.rotation and axes[-2:] == ["y", "x"] and name not in ("easting", "northing"):
                variable.coordinates = "easting northing"
            if name in ("z", "surface"):
                variable.positive = "down"
