"""Models in the formats of other tools. Each is read to, and written from, the named arrays of a ``model.npz``."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.limits import require_nodes
from jaxtomo.io.model_units import Stated, is_velocity, name_and_unit
from jaxtomo.io.table import Table, write_table
from jaxtomo.io.text import read_bytes, replacing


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
    (nz, nx), dtype = layout.shape, np.dtype(layout.dtype or "<f4")
    require_nodes("model_file.shape", nz * nx, 1)
    if (size := path.stat().st_size) != nz * nx * dtype.itemsize:
        raise InputError(
            f"{path}: has {size} bytes, but model_file.shape = [{nz}, {nx}] needs {nz * nx * dtype.itemsize}"
        )
    v = np.frombuffer(read_bytes(path), dtype).reshape((nz, nx), order="C" if layout.fastest == "x" else "F")
    each = zip("zx", layout.origin or (0, 0), np.broadcast_to(layout.spacing, 2), v.shape, strict=True)
    with np.errstate(invalid="ignore"):
        return {"v": Stated(v.astype(np.float64))} | {name: Stated(o + d * np.arange(n), "m") for name, o, d, n in each}


def arrays_of_table(table: Table) -> dict[str, Stated]:
    """Rows ``x, z, v`` in any order. A node that is left out, or NaN, is air."""
    in_volume = table.has("y") and len(np.unique(table.columns["y"])) > 1
    if in_volume and len(np.unique(table.points("") @ (1, 1j))) < len(table):
        raise InputError(f"{table.path}: is a 3-D model, since y varies; jaxtomo is 2-D")
    (z, row), (x, column) = (np.unique(table.numbers(name), return_inverse=True) for name in "zx")
    require_nodes(table.path, len(z) * len(x), len(table.columns) - 2)
    once = np.zeros(len(table), bool)
    once[np.unique(row * len(x) + column, return_index=True)[1]] = True
    table.require(once, "repeats a node")
    # The known columns are in SI units by now. Their first units still tell those of velocities that state none.
    arrays = {"z": Stated(z, "m", was=table.units.get("z") or table.units.get("elev", "")), "x": Stated(x, "m")}
    for header, values in table.columns.items():
        name, unit = name_and_unit(header)
        if name not in arrays and (values.dtype != object or name in ("v", "vp0", "epsilon", "delta", "tilt")):
            field = np.full((len(z), len(x)), np.nan)
            field[row, column] = table.gappy(header)
            done = {"tilt": "rad"}.get(name, "m/s" * is_velocity(name)) if header in table.units else ""
            arrays[name] = Stated(field, unit or done, was=table.units.get(header, ""))
    return arrays


def write_nodes(path: Path, fields: dict[str, np.ndarray], z: np.ndarray, x: np.ndarray) -> None:
    """Text with one row for each node."""
    columns = {"x": np.repeat(x, len(z)), "z": np.tile(z, len(x))} | {name: f.T.ravel() for name, f in fields.items()}
    write_table(path, columns, {".csv": ",", ".tsv": "\t"}.get(path.suffix.lower(), " "))


def write_vtk(path: Path, fields: dict[str, np.ndarray], z: np.ndarray, x: np.ndarray) -> None:
    """Legacy structured points in the plane (x, elevation), so that a viewer shows the model upright."""
    dz, dx = (np.ptp(axis) / (len(axis) - 1) for axis in (z, x))
    head = ["# vtk DataFile Version 3.0", "jaxtomo model", "BINARY", "DATASET STRUCTURED_POINTS"]
    head += [f"DIMENSIONS {len(x)} {len(z)} 1", f"ORIGIN {x[0]} {0.0 - z[-1]} 0", f"SPACING {dx} {dz} 1"]
    with replacing(path) as partial, partial.open("wb") as file:
        file.write("\n".join([*head, f"POINT_DATA {len(x) * len(z)}", ""]).encode())
        for name, field in fields.items():
            label = re.sub(r"\W", "_", name, flags=re.ASCII)
            file.write(f"SCALARS {label} double 1\nLOOKUP_TABLE default\n".encode())
            file.write(field[::-1].astype(">f8").tobytes() + b"\n")
