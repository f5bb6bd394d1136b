"""Hidden picks and processor time on the 3-D survey of Soda Lakes: ``soda_lakes.py [PROGRAM ...]``.

A random fifth of the picks is hidden, and each program predicts it from the rest. The programs are ``uniform``,
``jaxtomo`` and ``pygimli``, by default all three.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ERROR = 0.001
# pyGIMLi has no default mesh in 3-D. These cells, in metres, are coarser than those that jaxtomo chooses.
CELL, LAYERS = 4.0, (0, 1, 2, 4, 6, 8, 11, 14, 18, 22)


def split(folder: Path) -> np.ndarray:
    """Write ``kept.csv`` and ``hidden.csv``, and return the hidden times."""
    path = Path(os.environ["JAXTOMO_DATA"]) / "field/soda_lakes_3d.csv"
    picks = np.genfromtxt(path, delimiter=",", names=True)
    picks = picks[picks["t"] > 0]
    hidden = np.random.default_rng(0).permutation(len(picks)) < len(picks) // 5
    for name, rows in (("kept.csv", picks[~hidden]), ("hidden.csv", picks[hidden])):
        np.savetxt(folder / name, rows, "%.12g", ",", header=",".join(picks.dtype.names), comments="")
    return picks["t"][hidden]


def read(path: Path) -> np.ndarray:
    return np.genfromtxt(path, delimiter=",", names=True)


def uniform(folder: Path) -> np.ndarray:
    """In level, laterally uniform ground the time is a function of offset. This is the curve that fits best."""
    kept, hidden = read(folder / "kept.csv"), read(folder / "hidden.csv")
    offsets = [np.hypot(picks["sx"] - picks["rx"], picks["sy"] - picks["ry"]) for picks in (kept, hidden)]
    knots = np.quantile(offsets[0], np.linspace(0, 1, 30))
    hats = [np.stack([np.interp(each, knots, unit) for unit in np.eye(len(knots))], axis=-1) for each in offsets]
    return hats[1] @ np.linalg.lstsq(hats[0], kept["t"])[0]


def jaxtomo(folder: Path) -> np.ndarray:
    """With no options."""
    invert = "invert", folder / "kept.csv", "--out", folder / "run"
    predict = "predict", folder / "run/model.npz", folder / "hidden.csv", "--out", folder / "ours.csv"
    for command in (invert, predict):
        subprocess.run([sys.executable, "-m", "jaxtomo", *map(str, command)], check=True, stdout=subprocess.DEVNULL)
    return read(folder / "ours.csv")["t_pred"]


def pygimli(folder: Path) -> np.ndarray:
    """With its defaults, on a mesh of boxes."""
    import pygimli as pg
    from pygimli.physics import traveltime

    kept, hidden = read(folder / "kept.csv"), read(folder / "hidden.csv")
    picks = np.concatenate([kept, hidden])
    ends = np.r_[np.c_[picks["sx"], picks["sy"]], np.c_[picks["rx"], picks["ry"]]]
    sensors, index = np.unique(ends - ends.min(axis=0), axis=0, return_inverse=True)
    sets = []
    for rows in np.split(np.arange(len(picks)), [len(kept)]):
        data = traveltime.DataContainerTT()
        data.setSensorPositions(np.c_[sensors, np.zeros(len(sensors))])
        data.resize(len(rows))
        data["s"], data["g"] = index.reshape(2, -1)[:, rows].astype(float)
        data["t"], data["err"], data["valid"] = picks["t"][rows], np.full(len(rows), ERROR), np.ones(len(rows))
        sets.append(data)
    mesh = pg.createGrid(
        *(np.arange(0, end + CELL, CELL) for end in sensors.max(axis=0)), -np.array(LAYERS[::-1], float)
    )
    start = 1 / (1200 - 50 * np.array(mesh.cellCenters())[:, 2])
    velocity = traveltime.TravelTimeManager(sets[0]).invert(
        mesh=mesh, useGradient=False, startModel=start, verbose=False
    )
    return np.array(traveltime.simulate(mesh, sets[1], 1 / np.array(velocity), secNodes=2, returnArray=True))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        times = split(Path(temporary))
        for program in (uniform, jaxtomo, pygimli):
            if program.__name__ in (sys.argv[1:] or [program.__name__]):
                began, used = time.perf_counter(), sum(os.times()[:4])
                misses = 1e3 * (program(Path(temporary)) - times)
                print(
                    f"{program.__name__}: {np.sqrt(np.mean(misses**2)):.2f} ms RMS, "
                    f"median {np.median(abs(misses)):.2f} ms, in {time.perf_counter() - began:.0f} s "
                    f"and {sum(os.times()[:4]) - used:.0f} s of processor time",
                    flush=True,
                )
