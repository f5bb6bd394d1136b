"""Models as ``.npz``: ``v`` or the fields of a ``TTI``, NaN in the air; the axes; and optionally ``surface``.

A turned grid also has its ``rotation`` in degrees, and the ``pivot`` (y, x) about which its axes are turned. That is
the first column unless the file says otherwise, and is stored so that a model which is cropped stays in its place.
"""

import math
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.limits import BYTES_PER_VALUE, require_memory, require_nodes, require_unpacked_size
from jaxtomo.io.text import replacing
from jaxtomo.model.anisotropy import TTI, each, fault, fields, speed
from jaxtomo.model.grid import Grid, axis_names, turned
from jaxtomo.model.line import Line
from jaxtomo.model.medium import Model, fill_air
from jaxtomo.model.surface import per_row

FORMAT_VERSION = 1


def stored_fields(model: Model) -> dict[str, np.ndarray]:
    """``v``, or all four fields of a ``TTI``, with NaN above the ground."""
    found = fields(model.medium)
    if "vp0" in found:
        found.setdefault("tilt", 0 * found["vp0"])
    return {name: model._replace(medium=field).masked() for name, field in found.items()}


def grid_arrays(grid: Grid) -> dict[str, np.ndarray]:
    """What ``grid_of`` reads."""
    turn = {"rotation": np.array(grid.rotation), "pivot": np.array(grid.origin[1:])} if grid.rotation else {}
    return dict(zip(grid.names, grid.axes, strict=True)) | turn


def axes_of(arrays: Mapping[str, np.ndarray]) -> tuple[str, ...]:
    """The names of a model's axes. A section may have an array ``y`` too, so the velocity decides."""
    main = next((arrays[name] for name in ("v", "vp0", "image") if name in arrays), np.empty(()))
    return axis_names(3 if main.ndim == 3 or main.ndim == 0 and np.ndim(arrays.get("y", 0)) == 1 else 2)


def save_model(path: Path, model: Model, **more: np.ndarray) -> None:
    """Write a model, and ``more`` arrays beside it."""
    arrays: dict[str, Any] = {**stored_fields(model), **grid_arrays(model.grid), **more}
    if model.surface is not None:
        arrays["surface"] = model.surface
    save_arrays(path, arrays)


def save_image(path: Path, image: np.ndarray, grid: Grid, **more: np.ndarray) -> None:
    """Write a depth image, and ``more`` arrays beside it."""
    save_arrays(path, {"image": image, **grid_arrays(grid), **more})


def save_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """Write named arrays, with the format's version."""
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays, format_version=FORMAT_VERSION)


def model_of(path: Path, arrays: dict[str, np.ndarray]) -> Model:
    """The model that a file's named arrays describe."""
    grid, names = grid_of(path, arrays), ["v"]
    if "vp0" in arrays or ("epsilon" in arrays and "v" in arrays):
        names = [name for name in TTI._fields if name != "tilt" or name in arrays]
    values = [_field(path, arrays, name, grid) for name in names]
    medium = values[0] if len(values) == 1 else TTI._make([*values, 0 * values[0]][:4])
    z, spacing, air = grid.z, grid.spacing, np.isnan(values[0]).argmin(axis=0)
    if (problem := fault(medium, grid.axes, per_row(np.arange(len(z)), grid.ndim) >= air)) is not None:
        raise InputError(f"{path}: {problem}")
    surface = arrays.get("surface")
    if surface is not None and (surface.shape != air.shape or not (surface <= z[-1]).all()):
        columns = " x ".join(map(str, air.shape))
        raise InputError(f"{path}: surface must give a depth above the bottom for each of {columns} columns")
    if surface is None and air.any():
        surface = z[0] + np.maximum(air - 0.5, 0) * spacing[0]
    return Model(each(fill_air, medium), grid, surface)


def line_of(arrays: dict[str, np.ndarray]) -> Line | None:
    """The line on the map along which a model's x is measured, if its file says."""
    line = arrays.get("line", np.empty(0))
    return Line(*line.tolist()) if line.shape == (3,) and np.isfinite(line).all() else None


def line_array(line: Line | None) -> dict[str, np.ndarray]:
    """What ``line_of`` reads: the start's map x and y, and the heading. A survey with no y at all needs none."""
    return {} if line is None or line.is_map_x and line.north == 0 else {"line": np.array(line)}


def section_of(path: Path, arrays: dict[str, np.ndarray]) -> tuple[np.ndarray, Grid]:
    """The ``image`` among a file's arrays, or else the velocity."""
    if "image" not in arrays:
        medium, grid, _ = model_of(path, arrays)
        return speed(medium), grid
    return _field(path, arrays, "image", grid := grid_of(path, arrays)), grid


def grid_of(path: Path, arrays: dict[str, np.ndarray]) -> Grid:
    """The grid of the axes ``z`` and ``x``, and in 3-D ``y``."""
    require_arrays(path, arrays, names := axes_of(arrays))
    spacing = [even_spacing(path, name, arrays[name]) for name in names]
    shape, origin = [len(arrays[name]) for name in names], np.array([arrays[name][0] for name in names])
    require_nodes(path, math.prod(shape))
    if len(names) == 2 or "rotation" not in arrays:
        return Grid(shape, spacing, origin)
    rotation, pivot = arrays["rotation"], arrays.get("pivot", origin[1:])
    if rotation.size != 1 or pivot.shape != (2,) or not np.isfinite([rotation.item(), *pivot]).all():
        raise InputError(f"{path}: rotation must be one angle in degrees, and pivot one point (y, x)")
    centre = np.r_[origin[0], pivot]
    return Grid(shape, spacing, centre + turned(origin - centre, rotation.item()), rotation.item())


def _field(path: Path, arrays: dict[str, np.ndarray], name: str, grid: Grid) -> np.ndarray:
    if name not in arrays:
        raise InputError(f"{path}: has no numeric array '{name}'; a model needs v, or vp0, epsilon and delta")
    if arrays[name].shape not in ((), grid.shape):
        raise InputError(
            f"{path}: {name} has shape {arrays[name].shape}, but the axes ({', '.join(grid.names)}) have {grid.shape}"
        )
    return arrays[name] + np.zeros(grid.shape)


def read_arrays(path: Path, needed: tuple[str, ...]) -> dict[str, np.ndarray]:
    """The numeric arrays of an ``.npz`` file, in float64. Nothing is unpickled."""
    try:
        with path.open("rb") as handle:
            if not zipfile.is_zipfile(handle):
                raise InputError(f"{path}: is not an .npz file")
            _require_room(path)
            handle.seek(0)
            with np.load(handle, allow_pickle=False) as file:
                found = {name: np.asarray(file[name]) for name in file.files}
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        EOFError,
        MemoryError,
        RuntimeError,
        TokenError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    arrays = {name: array.astype(np.float64) for name, array in found.items() if array.dtype.kind in "fiub"}
    require_arrays(path, arrays, needed)
    return arrays


def _require_room(path: Path) -> None:
    """By the shapes in the arrays' own headers, since a small archive may hold a huge array."""
    require_unpacked_size(path, 1)
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as member:
                old = np.lib.format.read_magic(member) == (1, 0)
                read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                shapes[name.removesuffix(".npy")] = read(member)[0]
    ndim = 3 if len(shapes.get("v", ())) == 3 else 2
    require_nodes(path, max((math.prod(shape[-ndim:]) for shape in shapes.values()), default=0))
    sizes = [math.prod(shape) for shape in shapes.values()]
    require_memory(path, 16 * sum(sizes) + (BYTES_PER_VALUE - 16) * max(sizes, default=0))


def require_arrays(path: Path, arrays: Mapping[str, np.ndarray], needed: tuple[str, ...]) -> None:
    """Refuse a file of a later version, or one that lacks an array."""
    if (version := np.max(arrays.get("format_version", 1), initial=1)) > FORMAT_VERSION:
        raise InputError(f"{path}: has format version {version:g}; upgrade jaxtomo to read it")
    if missing := [name for name in needed if name not in arrays]:
        raise InputError(f"{path}: has no numeric array '{missing[0]}'; it needs {', '.join(needed)}")


def even_spacing(path: Path, name: str, axis: np.ndarray) -> float:
    """The step of an axis that must rise evenly."""
    if axis.ndim != 1 or len(axis) < 2 or not np.isfinite(axis).all():
        raise InputError(f"{path}: the axis {name} must list at least two finite coordinates")
    step = float(axis[-1] - axis[0]) / (len(axis) - 1)
    if step <= 0 or abs(np.diff(axis) - step).max() > 0.01 * step:
        raise InputError(f"{path}: the axis {name} must rise in even steps" + " (z points down)" * (name == "z"))
    return step
