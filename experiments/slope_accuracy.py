"""Invert ray-traced slope picks and score the result: ``slope_accuracy.py [NAME] [OPTION]...``.

NAME is a file under ``$JAXTOMO_DATA/raytraced``, and the options go to ``jaxtomo invert``. With a
config in place of NAME, that synthetic run is scored.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxtomo as jt


def velocity_error(model: Path, truth: Path) -> float:
    """The RMS of v / v_true - 1 on the true nodes down to 2 km and 1 km or more from the sides."""
    true, grid, _ = jt.load_model(truth)
    inside = (grid.z[:, None] <= 2000) & (grid.x >= grid.x[0] + 1000) & (grid.x <= grid.x[-1] - 1000)
    return float(np.sqrt(np.mean((jt.load_model(model).on(grid) / true - 1)[inside] ** 2)))


def score(name: str, options: list[str], out: Path) -> None:
    synthetic, folder = name.endswith(".toml"), Path(os.environ.get("JAXTOMO_DATA", "")) / "raytraced"
    command = ["run", name] if synthetic else ["invert", str(folder / f"{name}.csv")]
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "jaxtomo", *command, "--out", str(out), *options], check=True)
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    found = np.genfromtxt(out / "predicted.csv", delimiter=",", names=True)
    if synthetic:
        truth, x, z = out / "true_model.npz", found["x_true"], found["z_true"]
    else:
        truth = folder / f"{name.removesuffix('_noisy')}_model.npz"
        x, z = np.loadtxt(folder / f"{name}_truth.csv", delimiter=",", skiprows=1, unpack=True)
    distance = np.median(np.hypot(found["x_scatterer"] - x, found["z_scatterer"] - z))
    summary = json.loads((out / "summary.json").read_text())
    print(
        f"{name} {' '.join(options)}: velocity error {100 * velocity_error(out / 'model.npz', truth):.2f} %, median "
        f"scatterer error {distance:.1f} m, {summary['iterations']} iterations, {seconds:.0f} s, {peak:.2f} GiB"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        score(sys.argv[1] if len(sys.argv) > 1 else "marmousi_slopes", sys.argv[2:], Path(temporary))
