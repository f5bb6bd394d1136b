"""Time and memory of slope tomography against the number of picks: ``slope_scaling.py [COUNT]...``."""

import sys
import tempfile

import common
import numpy as np

if __name__ == "__main__":
    picks = np.loadtxt(common.raytraced("marmousi_slopes.csv"), delimiter=",", skiprows=1)
    for count in map(int, sys.argv[1:] or (6708, 67080, 1_000_000)):
        # Copies of the picks, each moved by a few metres so that all positions differ.
        rows = picks[np.arange(count) % len(picks)]
        rows[:, :2] += np.random.default_rng(0).uniform(-3, 3, (count, 1))
        with tempfile.TemporaryDirectory() as folder:
            np.savetxt(f"{folder}/picks.csv", rows, "%.8g", ",", header="sx,rx,t,ps,pr", comments="")
            seconds, peak = common.jaxtomo("invert", f"{folder}/picks.csv", "--out", f"{folder}/run")
        print(f"{count} picks: {seconds:.0f} s, {peak:.2f} GiB", flush=True)
