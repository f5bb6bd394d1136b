"""Time and memory of slope tomography against the number of picks: ``slope_scaling.py [COUNT]...``."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

if __name__ == "__main__":
    picks = np.loadtxt(Path(os.environ["JAXTOMO_DATA"]) / "raytraced/marmousi_slopes.csv", delimiter=",", skiprows=1)
    for count in map(int, sys.argv[1:] or (6708, 67080, 1_000_000)):
        with tempfile.TemporaryDirectory() as folder:
            # Copies of the picks, each moved by a few metres so that all positions differ.
            rows = picks[np.arange(count) % len(picks)] + np.random.default_rng(0).uniform(-3, 3, (count, 1)) * [
                1,
                1,
                0,
                0,
                0,
            ]
            np.savetxt(f"{folder}/picks.csv", rows, "%.8g", ",", header="sx,rx,t,ps,pr", comments="")
            began = time.perf_counter()
            command = [sys.executable, "-m", "jaxtomo", "invert", f"{folder}/picks.csv", "--out", f"{folder}/run"]
            _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
            print(
                f"{count} picks: {time.perf_counter() - began:.0f} s, {usage.ru_maxrss / 2**20:.2f} GiB, exit {status}",
                flush=True,
            )
