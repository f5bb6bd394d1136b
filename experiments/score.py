"""Run a synthetic config and score it against its true model: ``score.py CONFIG.toml [OPTION]...``."""

import json
import sys
import tempfile
from pathlib import Path

import common
import numpy as np

import jaxtomo as jt


def score(out: Path) -> str:
    """RMS errors on the scored nodes, and the median error of the scatterers if the run places any."""
    truth, grid, _ = jt.load_model(out / "true_model.npz")
    found, inside = jt.load_model(out / "model.npz").on(grid), common.scored(grid)
    if isinstance(truth, jt.TTI):
        pairs = {name: (getattr(found, name), getattr(truth, name)) for name in ("vp0", "vnmo", "vhor")}
    else:
        pairs = {"v": (found, truth)}
    parts = [f"{name} {100 * common.rms((a / b - 1)[inside]):.2f} %" for name, (a, b) in pairs.items()]
    rows = np.genfromtxt(out / "predicted.csv", delimiter=",", names=True)
    if {"x_scatterer", "x_true"} <= set(rows.dtype.names):
        miss = np.hypot(rows["x_scatterer"] - rows["x_true"], rows["z_scatterer"] - rows["z_true"])
        parts.append(f"scatterers {np.nanmedian(miss):.1f} m")
    summary = json.loads((out / "summary.json").read_text())
    return f"{', '.join(parts)}, misfit {1e3 * summary['rms']:.2f} ms, {summary['iterations']} iterations"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        out = next((Path(arg[6:]) for arg in sys.argv if arg.startswith("--out=")), Path(temporary))
        seconds, peak = common.jaxtomo("run", *sys.argv[1:], "--out", out)
        print(f"{' '.join(sys.argv[1:])}: {score(out)}, {seconds:.0f} s, {peak:.2f} GiB")
