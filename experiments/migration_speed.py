"""Kirchhoff migration beside PyLops' with numba, on the same tables and cores: 24 shots over Marmousi."""

import os
from functools import partial

import common
import marmousi
import numpy as np

import jaxtomo as jt

os.environ.setdefault("NUMBA_NUM_THREADS", str(os.cpu_count()))

V, GRID = marmousi.isotropic()
SHOTS, LINE = (np.c_[np.zeros(n), np.linspace(0, GRID.x[-1], n)] for n in (24, 185))
# Where a migration solves by default.
STATIONS = GRID.nodes()[0, ::4]
T = np.arange(1500) * 0.004
ENDS = np.repeat(SHOTS, len(LINE), axis=0), np.tile(LINE, (len(SHOTS), 1))


def main() -> None:
    import pylops

    traces = np.random.default_rng(0).standard_normal((len(ENDS[0]), len(T)), np.float32)
    tables = (np.asarray(jt.traveltimes(V, GRID, end)).T.reshape(-1, len(end)).copy() for end in (SHOTS, LINE))
    wavelet = pylops.utils.wavelets.ricker(T[:21], 20)
    geometry = GRID.z, GRID.x, T, SHOTS.T[::-1], LINE.T[::-1], V.T, wavelet[0], wavelet[2]
    peer = pylops.waveeqprocessing.Kirchhoff(
        *geometry, mode="byot", trav=tuple(tables), engine="numba", dtype="float32"
    )
    surveys = [jt.Kirchhoff.on(GRID, *ENDS, T, antialias=on, angle=np.pi / 2) for on in (False, True)]
    migrations = (partial(survey.migrate, V, traces) for survey in surveys)
    solve = partial(jt.SourceTables.of, V, GRID, STATIONS)
    theirs, solving, *ours = common.fastest(partial(peer.rmatvec, traces.ravel()), solve, *migrations, repeats=3)
    print(f"PyLops {theirs:.2f} s. Solving for our tables takes {solving:.2f} s, which is not counted below.")
    for name, seconds in zip(("off", "on"), ours, strict=True):
        print(f"Anti-aliasing {name}: {seconds - solving:.2f} s, {(seconds - solving) / theirs:.2f} times PyLops' time")


if __name__ == "__main__":
    main()
