"""Models in the formats of other tools. Each is read to, and written from, the named arrays of a ``model.npz``."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.limits import require_nodes
from jaxtomo.io.segy import SeismicFile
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

    def around(self, v: np.ndarray) -> dict[str, np.ndarray]:
        """A velocity with its axes."""
        each = zip("zx", self.origin or (0, 0), np.broadcast_to(self.spacing, 2), v.shape, strict=True)  # type: ignore[arg-type]
        return {"v": v.astype(np.float64)} | {name: start + step * np.arange(n) for name, start, step, n in each}


def read_raw(path: Path, layout: Layout) -> dict[str, np.ndarray]:
    """Samples with no header: by default little-endian float32, one column after another."""
    if layout.shape is None or layout.spacing is None:
        raise InputError(f"{path}: raw binary needs model_file.shape=[nz,nx] and model_file.spacing=[dz,dx]")
    (nz, nx), dtype = layout.shape, np.dtype(layout.dtype or "<f4")
    require_nodes("model_file.shape", nz * nx)
    if len(raw := read_bytes(path)) != nz * nx * dtype.itemsize:
        raise InputError(
            f"{path}: has {len(raw)} bytes, but model_file.shape = [{nz}, {nx}] needs {nz * nx * dtype.itemsize}"
        )
    with np.errstate(invalid="ignore"):
        return layout.around(np.frombuffer(raw, dtype).reshape((nz, nx), order="C" if layout.fastest == "x" else "F"))


def stated_axes(file: SeismicFile) -> dict[str, float]:
    """The axes in the text header of a section that ``write_section`` wrote; none for any other."""
    found = dict(re.findall(r"\b(Z0|X0|DZ|DX)=(-?\d+\.?\d*(?:e[-+]?\d+)?)", file.text))
    return {name: float(value) for name, value in found.items()} if len(found) == 4 else {}


def read_segy(path: Path, layout: Layout) -> dict[str, np.ndarray]:
    """One trace for each column."""
    file = SeismicFile.open(path)
    require_nodes(path, len(file) * len(file.t))
    if axes := stated_axes(file):
        spacing, origin = (axes["DZ"], axes["DX"]), (axes["Z0"], axes["X0"])
        layout = layout._replace(spacing=layout.spacing or spacing, origin=layout.origin or origin)
    elif layout.spacing is None:
        raise InputError(f"{path}: SEG-Y has no standard unit of depth; set model_file.spacing=[dz,dx] in metres")
    return layout.around(file.read(finite=False).T)


def arrays_of_table(table: Table) -> dict[str, np.ndarray]:
    """Rows ``x, z, v`` in any order. A node that is left out, or NaN, is air."""
    (z, row), (x, column) = (np.unique(table.numbers(name), return_inverse=True) for name in "zx")
    require_nodes(table.path, len(z) * len(x))
    once = np.zeros(len(table), bool)
    once[np.unique(row * len(x) + column, return_index=True)[1]] = True
    table.require(once, "repeats a node")
    arrays = {"z": z, "x": x}
    for name, values in table.columns.items():
        if name not in arrays and (values.dtype != object or name in ("v", "vp0", "epsilon", "delta", "tilt")):
            arrays[name] = np.full((len(z), len(x)), np.nan)
            if values.dtype == object:
                given = ~np.isin(np.char.lower(values.astype(str)), ("", "nan"))
                part = Table(table.path, {name: values[given]}, table.lines[given])
                arrays[name][row[given], column[given]] = part.numbers(name)
            else:
                arrays[name][row, column] = values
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
