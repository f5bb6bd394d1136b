"""Dynamic focusing beside NIP tomography, on one grid and with one regularisation: clean picks, then noisy ones."""

import tempfile
from pathlib import Path

import common
import numpy as np
from score import score

if __name__ == "__main__":
    picks = np.loadtxt(common.raytraced("marmousi_wavefronts.csv"), delimiter=",", skiprows=1)
    truths = [common.raytraced(f"marmousi_wavefronts_{name}") for name in ("model.npz", "truth.csv")]
    # 2 ms in t, 2e-6 s/m in p and 2 % in m.
    noise = np.random.default_rng(0).standard_normal(picks.shape) * (0, 0.002, 2e-6, 0.02)
    noise[:, 3] *= picks[:, 3]
    for name, rows in (("clean", picks), ("noisy", picks + noise)):
        for method in ("focusing", "nip"):
            with tempfile.TemporaryDirectory() as folder:
                np.savetxt(f"{folder}/p.csv", rows, "%.9g", ",", header="x,t,p,m", comments="")
                seconds, _ = common.jaxtomo("invert", f"{folder}/p.csv", "--method", method, "--out", folder)
                print(f"{name}, {method}: {score(Path(folder), *truths)}, {seconds:.0f} s", flush=True)
