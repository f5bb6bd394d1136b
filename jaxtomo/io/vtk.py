"""Models as legacy VTK. Its vertical axis points up, so that a viewer shows the model upright."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io import nodes
from jaxtomo.io.limits import require_nodes, require_size
from jaxtomo.io.model_units import Stated, known_name, name_and_unit
from jaxtomo.io.reading import Say
from jaxtomo.io.text import read_bytes, replacing
from jaxtomo.model.grid import Grid

# meshio lists the corners of every cell, which takes as much memory as about this many fields.
MESH_FIELDS = 8


def read_vtk(path: Path, say: Say) -> dict[str, Stated]:
    """Values at the points, or else at the centres of the cells, of any data set in which those lie on a grid."""
    points, values = _samples(_mesh(path))
    if not values:
        raise InputError(f"{path}: holds no scalar values at its points or cells")
    x, y, height = points.T.astype(np.float64)
    # A section lies in the plane (x, y) or (x, z).
    ends = (-y, x) if np.ptp(height) == 0 else (-height, x) if np.ptp(y) == 0 else (-height, y, x)
    arrays, indices = nodes.lattice(path, np.stack(ends, axis=-1) + 0.0, len(values))
    if np.prod([index.max() + 1.0 for index in indices]) > 4 * len(x) or not nodes.first_of_each(indices).all():
        raise InputError(f"{path}: its values do not lie on a regular grid; resample it to one")
    for label, field in values.items():
        name = known_name(label) if known_name(label) not in {*arrays, *values} - {label} else label
        arrays.setdefault(name, Stated(nodes.placed(field, indices), name_and_unit(label)[1]))
    if "v" in arrays and arrays["z"].values[-1] == 0 and arrays["v"].values[0].mean() > arrays["v"].values[-1].mean():
        say(f"Warning: {path.name}: its vertical axis is taken to point up, but then velocity falls with depth.")
    return arrays


def _mesh(path: Path) -> Any:
    import meshio

    if counts := re.search(rb"(?i)DIMENSIONS\s+(\d+)\s+(\d+)\s+(\d+)", read_bytes(path, 2**16)):
        require_nodes(path, math.prod(map(int, counts.groups())), MESH_FIELDS)
    require_size(path, path.stat().st_size, MESH_FIELDS)
    try:
        with warnings.catch_warnings(action="ignore"):
            return meshio.vtk.read(path)
    except Exception as error:  # meshio meets a damaged file with errors of every kind
        raise InputError(f"{path}: cannot be read as legacy VTK: {error or type(error).__name__}") from None


def _samples(mesh: Any) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The places and the scalar fields of the points; or of the cells, if only those have a velocity."""
    points, fields = mesh.points, mesh.point_data
    if mesh.cell_data and not {"v", "vp0"} & set(map(known_name, fields)):
        points = np.concatenate([mesh.points[block.data].mean(axis=1, dtype=np.float64) for block in mesh.cells])
        fields = {name: np.concatenate(blocks) for name, blocks in mesh.cell_data.items()}
    return points, {name: field.ravel() for name, field in fields.items() if field.size == len(points) > 0}


def write_vtk(path: Path, fields: dict[str, np.ndarray], grid: Grid) -> None:
    """Structured points in (x, y, elevation), or in (x, elevation). A turned grid lists its points on the map."""
    flat = (1,) * (3 - grid.ndim)
    shape, count = " ".join(map(str, (*grid.shape[::-1], *flat))), math.prod(grid.shape)
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(b"# vtk DataFile Version 3.0\njaxtomo model\nBINARY\n")
        if grid.rotation:
            file.write(f"DATASET STRUCTURED_GRID\nDIMENSIONS {shape}\nPOINTS {count} double\n".encode())
            file.write((grid.nodes()[::-1, ..., ::-1] * (1, 1, -1)).astype(">f8").tobytes() + b"\n")
        else:
            origin = " ".join(map(str, (*grid.origin[:0:-1], 0.0 - grid.z[-1], *[0] * len(flat))))
            spacing = " ".join(map(str, (*grid.spacing[::-1], *flat)))
            file.write(f"DATASET STRUCTURED_POINTS\nDIMENSIONS {shape}\nORIGIN {origin}\nSPACING {spacing}\n".encode())
        file.write(f"POINT_DATA {count}\n".encode())
        for name, field in fields.items():
            label = re.sub(r"\W", "_", name, flags=re.ASCII)
            file.write(f"SCALARS {label} double 1\nLOOKUP_TABLE default\n".encode())
            file.write(field[::-1].astype(">f8").tobytes() + b"\n")
