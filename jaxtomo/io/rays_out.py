"""Rays as a file for VTK viewers."""

from pathlib import Path

import numpy as np

from jaxtomo.io.text import replacing

# VTK's number for a cell that is a straight line.
LINE = 3
# Of the points of a ray, one in so many is written, and its last.
STRIDE = 4


def write_rays(path: Path, paths: np.ndarray, values: dict[str, np.ndarray]) -> None:
    """Paths ``[ray, step, axis]`` in the frame of an exported model, with some values of each ray on its segments."""
    counts, steps = np.isfinite(paths[..., 0]).sum(1, keepdims=True), np.arange(paths.shape[1])
    kept = (steps < counts) & ((steps % STRIDE == 0) | (steps == counts - 1))
    ray, points = np.nonzero(kept)[0], np.zeros((kept.sum(), 3))
    points[:, : paths.shape[2]] = paths[kept][:, ::-1]
    points[:, paths.shape[2] - 1] *= -1  # elevation
    first = np.flatnonzero(np.diff(ray) == 0)
    blocks = [
        (f"POINTS {len(points)} double", points.astype(">f8")),
        (f"CELLS {len(first)} {3 * len(first)}", np.c_[np.full(len(first), 2), first, first + 1].astype(">i4")),
        (f"CELL_TYPES {len(first)}", np.full(len(first), LINE, ">i4")),
    ]
    for k, (name, each) in enumerate(values.items()):
        head = f"CELL_DATA {len(first)}\n" * (k == 0) + f"SCALARS {name} float 1\nLOOKUP_TABLE default"
        blocks.append((head, each[ray[first]].astype(">f4")))
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(b"# vtk DataFile Version 3.0\njaxtomo rays\nBINARY\nDATASET UNSTRUCTURED_GRID\n")
        for head, numbers in blocks:
            file.write(f"{head}\n".encode() + numbers.tobytes() + b"\n")
