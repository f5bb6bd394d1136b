"""Invert and score against the true model: ``score.py NAME [OPTION]...``.

NAME is a synthetic config, or ray-traced picks such as ``marmousi_slopes``. The options go to jaxtomo.
"""

import json
import sys
import tempfile
from pathlib import Path

import common
import numpy as np

import jaxtomo as jt


def score(out: Path, true_model: Path, true_points: Path | None) -> str:
    """RMS errors on the scored nodes, and the median error of the scatterers if the run places any."""
    truth, grid, _ = jt.load_model(true_model)
    found, inside = jt.load_model(out / "model.npz").on(grid), common.scored(grid)
    if isinstance(truth, jt.TTI):
        pairs = {name: (getattr(found, name), getattr(truth, name)) for name in ("vp0", "vnmo", "vhor")}
    else:
        pairs = {"v": (found, truth)}
    parts = [f"{name} {100 * common.rms((a / b - 1)[inside]):.2f} %" for name, (a, b) in pairs.items()]
    rows = np.genfromtxt(out / "predicted.csv", delimiter=",", names=True)
    if "x_scatterer" in rows.dtype.names:
        x, z = np.loadtxt(true_points, delimiter=",", skiprows=1).T if true_points else (rows["x_true"], rows["z_true"])
        parts.append(f"scatterers {np.nanmedian(np.hypot(rows['x_scatterer'] - x, rows['z_scatterer'] - z)):.1f} m")
    summary = json.loads((out / "summary.json").read_text())
    return f"{', '.join(parts)}, rms {summary['rms']:.3g}, {summary['iterations']} iterations"


if __name__ == "__main__":
    name, *options = sys.argv[1:]
    with tempfile.TemporaryDirectory() as temporary:
        out = next((Path(option[6:]) for option in options if option.startswith("--out=")), Path(temporary))
        if name.endswith(".toml"):
            command, truths = ("run", name), (out / "true_model.npz", None)
        else:
            files = (f"{name}.csv", f"{name.removesuffix('_noisy')}_model.npz", f"{name}_truth.csv")
            picks, *truths = map(common.raytraced, files)
            command = "invert", picks
        seconds, peak = common.jaxtomo(*command, *options, "--out", out)
        print(f"{' '.join(sys.argv[1:])}: {score(out, *truths)}, {seconds:.0f} s, {peak:.2f} GiB")
