"""Marmousi by DSR and by standard tomography, clean and with spiky errors: ``dsr_tomography.py [OPTION]...``."""

import sys
import tempfile
from pathlib import Path

import common
import numpy as np

import jaxtomo as jt

CONFIG = Path(__file__).parents[1] / "configs" / "marmousi_dsr.toml"
# One pick in ten is off by 250 to 600 ms.
SPIKES = "synthetic.spikes=0.1"
CASES = [f"optimizer.loss={rest}" for rest in ("l2", f"l2 {SPIKES}", f"cauchy {SPIKES}")]


def error(v: np.ndarray, truth: np.ndarray, grid: jt.Grid) -> float:
    """RMS per cent in the top kilometre."""
    return 100 * float(np.sqrt(np.mean((v / truth - 1)[grid.z <= 1000] ** 2)))


def run(keys: str, out: Path) -> None:
    seconds, peak = common.jaxtomo(
        "run", CONFIG, "--out", out, *(f"--set={key}" for key in keys.split()), *sys.argv[1:]
    )
    truth, grid, _ = jt.load_model(out / "true_model.npz")
    start, result = (
        error(1500 + grid.z[:, None], truth, grid),
        error(jt.load_model(out / "model.npz").on(grid), truth, grid),
    )
    print(f"{keys}: {result:.1f} % (start {start:.1f} %), {seconds:.0f} s, {peak:.1f} GiB", flush=True)


if __name__ == "__main__":
    for case in CASES:
        for method in ("dsr", "first-break"):
            with tempfile.TemporaryDirectory() as temporary:
                run(f"method={method} {case}", Path(temporary))
