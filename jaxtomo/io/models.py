"""Models as ``.npz``: ``v [z, x]`` with NaN above the ground, the axes, and optionally ``surface``."""

import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.text import replacing
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model, fill_air

FORMAT_VERSION = 1


def save_model(path: Path, model: Model, **more: np.ndarray) -> None:
    """Write a model, and ``more`` arrays beside it."""
    arrays: dict[str, Any] = {"v": model.masked(), "z": model.grid.z, "x": model.grid.x, **more}
    if model.surface is not None:
        arrays["surface"] = model.surface
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays, format_version=FORMAT_VERSION)


def load_model(path: str | Path) -> Model:
    """Read a ``model.npz`` as ``(medium, grid, surface)``, ready for ``traveltimes``.

    The file needs ``v [z, x]`` in m/s and the evenly spaced axes ``z`` and ``x`` in metres. NaN at
    the top of a column is air. Without a ``surface`` array the ground is taken to lie midway
    between the last node of air and the first of ground.
    """
    path = Path(path)
    arrays = read_arrays(path, ("v", "z", "x"))
    spacing = [even_spacing(path, name, arrays[name]) for name in "zx"]
    v, z, x = arrays["v"], arrays["z"], arrays["x"]
    if v.shape != (len(z), len(x)):
        raise InputError(f"{path}: v has shape {v.shape}, but the axes (z, x) have {(len(z), len(x))}")
    grid, air = Grid(v.shape, spacing, (z[0], x[0])), np.isnan(v).argmin(axis=0)
    bad = ~(np.isfinite(v) & (v > 0)) & (np.arange(len(z))[:, None] >= air)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"{path}: v must be positive and finite, but is {v[row, column]} at z = {z[row]:g}, x = {x[column]:g}"
        )
    surface = arrays.get("surface")
    if surface is not None and (surface.shape != x.shape or not (surface <= z[-1]).all()):
        raise InputError(f"{path}: surface must give a depth above the bottom for each of {len(x)} columns")
    if surface is None and air.any():
        surface = z[0] + np.maximum(air - 0.5, 0) * spacing[0]
    return Model(fill_air(v), grid, surface)


def read_arrays(path: Path, needed: tuple[str, ...]) -> dict[str, np.ndarray]:
    """The numeric arrays of an ``.npz`` file, in float64. Nothing is unpickled."""
    try:
        with path.open("rb") as handle:
            if not zipfile.is_zipfile(handle):
                raise InputError(f"{path}: is not an .npz file")
            handle.seek(0)
            with np.load(handle, allow_pickle=False) as file:
                found = {name: np.asarray(file[name]) for name in file.files}
    except InputError:
        raise
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    arrays = {name: array.astype(np.float64) for name, array in found.items() if array.dtype.kind in "fiub"}
    if np.any(arrays.get("format_version", 1) > FORMAT_VERSION):
        raise InputError(f"{path}: has format version {found['format_version']}; upgrade jaxtomo to read it")
    if missing := [name for name in needed if name not in arrays]:
        raise InputError(f"{path}: has no numeric array '{missing[0]}'; it needs {', '.join(needed)}")
    return arrays


def even_spacing(path: Path, name: str, axis: np.ndarray) -> float:
    """The step of an axis that must rise evenly."""
    if axis.ndim != 1 or len(axis) < 2 or not np.isfinite(axis).all():
        raise InputError(f"{path}: the axis {name} must list at least two finite coordinates")
    step = float(axis[-1] - axis[0]) / (len(axis) - 1)
    if step <= 0 or abs(np.diff(axis) - step).max() > 0.01 * step:
        raise InputError(f"{path}: the axis {name} must rise in even steps" + " (z points down)" * (name == "z"))
    return step
