"""Invert the ray-traced diffractions over a lens in ε and δ: ``diffraction_lens.py [OPTION]...``."""

import json
import sys
import tempfile
from pathlib import Path

import common

import jaxtomo as jt

if __name__ == "__main__":
    data = common.raytraced("")
    start = data / "lens_diffractions_start.npz"
    with tempfile.TemporaryDirectory() as out:
        command = ["invert", data / "lens_diffractions.csv", "--method=diffraction", f"--set=start.model={start}"]
        seconds, _ = common.jaxtomo(*command, "--out", out, *sys.argv[1:])
        truth, grid, _ = jt.load_model(data / "lens_diffractions_model.npz")
        before, after = (jt.load_model(path).on(grid) for path in (start, Path(out) / "model.npz"))
        summary = json.loads((Path(out) / "summary.json").read_text())
    inside = common.scored(grid, 1500)
    left = [common.rms((after[k] - truth[k])[inside]) / common.rms((before[k] - truth[k])[inside]) for k in (1, 2)]
    print(
        f"misfit {1e3 * summary['rms']:.3f} ms; of the starting error, {left[0]:.2f} is left in epsilon and "
        f"{left[1]:.2f} in delta; {summary['iterations']} iterations, {seconds:.0f} s"
    )
