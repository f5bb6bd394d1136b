"""A 3-D checkerboard, whose times come from eikonalfm on a finer grid: ``checkerboard_3d.py [FOLDER] [--set=...]``.

The inversion gets only the picks, and chooses its own grid, start and regularisation.
"""

import sys
import tempfile
from pathlib import Path

import common
import eikonalfm
import numpy as np

import jaxtomo as jt

FINE = jt.Grid((41, 97, 97), 12.5)
CELLS, AMPLITUDE, NOISE = (200.0, 300.0, 300.0), 0.1, 0.0005


def true(points: np.ndarray) -> np.ndarray:
    return (1500 + 4 * points[..., 0]) * (1 + AMPLITUDE * np.sin(np.pi * points / CELLS).prod(axis=-1))


def picks() -> np.ndarray:
    """Rows of sz, sy, sx, rz, ry, rx, t, from 49 shots into 169 receivers."""
    nodes, v, rows = FINE.nodes(), true(FINE.nodes()), []
    receivers = nodes[0, ::8, ::8].reshape(-1, 3)
    for source in ((0, j, i) for j in range(3, 97, 15) for i in range(3, 97, 15)):
        ratio = eikonalfm.factored_fast_marching(v, source, FINE.spacing, 2)[0, ::8, ::8].ravel()
        times = ratio * np.linalg.norm(receivers - nodes[source], axis=1)
        rows.append(np.c_[0 * receivers + nodes[source], receivers, times])
    table = np.concatenate(rows)
    table[:, -1] += np.random.default_rng(0).normal(0, NOISE, len(table))
    return table


def main(folder: Path, options: list[str]) -> None:
    if not (path := folder / "checkerboard.csv").exists():
        np.savetxt(path, picks(), "%.9g", ",", header="sz,sy,sx,rz,ry,rx,t", comments="")
    seconds, memory = common.jaxtomo("invert", path, "--out", folder / "run", "--overwrite", *options)
    run = jt.load_run(folder / "run")
    nodes, start = run.grid.nodes(), run.config["start"]
    truth, models = true(nodes), (start["velocity"] + start["gradient"] * nodes[..., 0], run.medium)
    for rays in (1, 10):
        lit = run.arrays["coverage"] >= rays * max(run.grid.spacing)
        before, after = (100 * common.rms((v / truth - 1)[lit]) for v in models)
        print(
            f"At the {lit.mean():.0%} of nodes that {rays} or more rays pass: from {before:.2f} % to {after:.2f} %, "
            f"so {1 - after / before:.0%} of the error is removed"
        )
    print(f"{run.grid.shape} nodes, {run.summary['iterations']} iterations, {seconds:.0f} s, {memory:.1f} GiB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        folders = [word for word in sys.argv[1:] if not word.startswith("--")]
        main(Path([*folders, temporary][0]), [word for word in sys.argv[1:] if word.startswith("--")])
