"""Models in the formats of other tools. Each is read to, and written from, the named arrays of a ``model.npz``."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io import nodes
from jaxtomo.io.limits import require_nodes
from jaxtomo.io.model_units import Stated, is_velocity, name_and_unit
from jaxtomo.io.table import Table, write_table
from jaxtomo.io.text import read_bytes
from jaxtomo.model.grid import Grid, axis_names, lengths_along
from jaxtomo.model.line import project
from jaxtomo.model.points import count_distinct


class Layout(NamedTuple):
    """What a model file does not say of itself. The fields are the config's ``model_file`` keys."""

    shape: Sequence[int] | None = None
    spacing: Sequence[float] | None = None
    origin: Sequence[float] | None = None
    dtype: str | None = None
    fastest: str | None = None
    velocity_unit: str | None = None
    field: str | None = None
    sample_format: str | None = None


def read_raw(path: Path, layout: Layout) -> dict[str, Stated]:
    """Samples with no header: by default little-endian float32, one column after another."""
    if layout.shape is None or layout.spacing is None:
        raise InputError(f"{path}: raw binary needs model_file.shape=[nz,nx] and model_file.spacing=[dz,dx]")
    shape, dtype = tuple(layout.shape), np.dtype(layout.dtype or "<f4")
    require_nodes("model_file.shape", count := math.prod(shape), 1)
    if (size := path.stat().st_size) != count * dtype.itemsize:
        raise InputError(
            f"{path}: has {size} bytes, but model_file.shape = {list(shape)} needs {count * dtype.itemsize}"
        )
    origin, spacing = (
        layout.origin or (0,) * len(shape),
        np.broadcast_to(layout.spacing, max(np.size(layout.spacing), 2)),
    )
    if len(origin) != len(shape) or len(spacing) > len(shape):
        raise InputError(
            f"model_file.shape: has {len(shape)} axes, so model_file.origin and model_file.spacing need as many"
        )
    v = np.frombuffer(read_bytes(path), dtype)
    v = v.reshape(shape) if layout.fastest == "x" else np.moveaxis(v.reshape(*shape[1:], shape[0]), -1, 0)
    each = zip(axis_names(len(shape)), origin, lengths_along(len(shape), spacing), shape, strict=True)
    with np.errstate(invalid="ignore"):
        return {"v": Stated(v.astype(np.float64))} | {name: Stated(o + d * np.arange(n), "m") for name, o, d, n in each}


def by_columns(field: np.ndarray) -> np.ndarray:
    """The values of a field with z fastest, then x, then y."""
    return np.moveaxis(field, 0, -1).ravel()


def arrays_of_table(table: Table) -> dict[str, Stated]:
    """Rows ``x, z, v`` or ``x, y, z, v`` in any order. A node that is left out, or NaN, is air."""
    points = table.points("")
    if table.has("y") and len(np.unique(table.columns["y"])) > 1 and _is_volume(points, table.numbers("y")):
        points = np.insert(points, 1, table.numbers("y"), axis=1)
    arrays, indices = nodes.lattice(table.path, points, len(table.columns) - points.shape[1])
    table.require(nodes.first_of_each(indices), "repeats a node")
    # The known columns are in SI units by now. Their first units still tell those of velocities that state none.
    arrays["z"] = arrays["z"]._replace(was=table.units.get("z") or table.units.get("elev", ""))
    for header, values in table.columns.items():
        name, unit = name_and_unit(header)
        if name not in arrays and (values.dtype != object or name in ("v", "vp0", "epsilon", "delta", "tilt")):
            done = {"tilt": "rad"}.get(name, "m/s" * is_velocity(name)) if header in table.units else ""
            field = nodes.placed(table.gappy(header), indices)
            arrays[name] = Stated(field, unit or done, was=table.units.get(header, ""))
    return arrays


def _is_volume(points: np.ndarray, y: np.ndarray) -> bool:
    """Whether nodes ``(z, x)`` with these y fill a volume, and are no section that runs across the map."""
    return count_distinct(points) < len(points) or not project(np.c_[points[:, 1], y]).is_line


def write_nodes(path: Path, fields: dict[str, np.ndarray], grid: Grid) -> None:
    """Text with one row for each node."""
    places = dict(zip(grid.names[::-1], np.moveaxis(grid.nodes(), -1, 0)[::-1], strict=True))
    columns = {name: by_columns(field) for name, field in (places | fields).items()}
    write_table(path, columns, {".csv": ",", ".tsv": "\t"}.get(path.suffix.lower(), " "))
