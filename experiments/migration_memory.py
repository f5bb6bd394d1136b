"""Peak memory of ``jaxtomo migrate`` against the number of shots."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import common
import numpy as np

import jaxtomo as jt

GRID, T = jt.Grid((41, 101), 40.0), np.arange(1000) * 0.002


def write(folder: str, count: int) -> None:
    sx, rx = (x.ravel() for x in np.meshgrid(np.linspace(0, 4000, count), GRID.x, indexing="ij"))
    traces = np.broadcast_to(np.sin(90 * T, dtype=np.float32), (len(sx), len(T)))
    jt.write_traces(f"{folder}/s.sgy", np.c_[0 * sx, sx], np.c_[0 * rx, rx], T, traces)
    np.savez(f"{folder}/m.npz", v=2000.0, z=GRID.z, x=GRID.x)


if __name__ == "__main__":
    for count in (100, 1000, 3000):
        # A process of its own writes the traces, since a child's peak starts at that of its parent.
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(write, folder, count).result()
            keys = "--set=migration.spacing=40", "--set=migration.offsets=10"
            _, peak = common.jaxtomo("migrate", f"{folder}/s.sgy", f"{folder}/m.npz", "--out", folder, *keys)
        print(f"{count} shots, {count * len(GRID.x) * len(T) * 4 / 2**30:.2f} GiB of samples: peak {peak:.2f} GiB")
