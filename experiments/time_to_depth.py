"""Time-to-depth conversion of the two analytic media of Li (2014) and of a ray-traced lens, with default options.

``time_to_depth.py [OPTION]...`` passes its options to ``jaxtomo invert``.
"""

import sys
import tempfile
from pathlib import Path

import common
import numpy as np
from scipy.integrate import cumulative_trapezoid

import jaxtomo as jt

T = np.arange(0, 6, 0.004)[:, None]  # two-way


def linear_velocity() -> tuple[np.ndarray, jt.Grid, np.ndarray]:
    """v = 1500 + 0.75 z + 0.5 x. Its rays are parallel arcs that do not spread, so Dix velocity is v along them."""
    grid, g = jt.Grid((101, 351), 20.0), np.hypot(0.75, 0.5)
    t = T[T[:, 0] <= 1.9] / 2
    dix = (1500 + 0.5 * grid.x) * g / (g * np.cosh(g * t) - 0.75 * np.sinh(g * t))
    return 1500 + grid.nodes() @ (0.75, 0.5), grid, dix


def linear_sloth() -> tuple[np.ndarray, jt.Grid, np.ndarray]:
    """1/v² = 1 - 0.104 x in s²/km² and km, by eqs. 5.63 and 5.64."""
    grid, q = jt.Grid((101, 361), 20.0), 0.052e-9
    w, t = 1e-6 - 2 * q * grid.x, T[T[:, 0] <= 4.0] / 2
    root = np.cbrt((3 * t + np.sqrt(9 * t * t + 4 * w**3 / q**2)) / (2 * q * q))
    sigma = root - w / (q * q * root)
    return np.broadcast_to(w**-0.5, grid.shape), grid, np.sqrt(w) / (w - (q * sigma) ** 2)


def invert(file: Path, out: Path, grid: jt.Grid) -> tuple[np.ndarray, np.ndarray, float]:
    """The result and vertical Dix conversion on a grid, and the seconds of the whole process."""
    seconds, _ = common.jaxtomo("invert", file, "--out", out, *sys.argv[1:])
    run = jt.load_run(out)
    result, dix = (np.asarray(jt.sample(v, run.grid, grid.nodes())) for v in (run.medium, run.arrays["v_dix"]))
    return result, dix, seconds


def main(folder: Path) -> None:
    for medium in (linear_velocity, linear_sloth):
        truth, grid, dix = medium()
        t = T[: len(dix)]
        rms = np.sqrt(np.r_[dix[:1] ** 2, cumulative_trapezoid(dix**2, t[:, 0], axis=0) / t[1:]])
        np.savez(folder / "rms.npz", v=rms, t=t[:, 0], x=grid.x)
        *models, seconds = invert(folder / "rms.npz", folder / medium.__name__, grid)
        after, before = (np.linalg.norm(v - truth) / 1000 for v in models)
        print(f"{medium.__name__}: misfit {before:.2f} to {after:.2f} km/s, by {before / after:.1f}, {seconds:.0f} s")
    data = common.raytraced("")
    truth, grid, _ = jt.load_model(data / "lens_time_velocity_model.npz")
    *models, seconds = invert(data / "lens_time_velocity.npz", folder / "lens", grid)
    after, before = (100 * common.rms((v / truth - 1)[common.scored(grid)]) for v in models)
    print(f"lens: velocity error {before:.2f} % to {after:.2f} %, {seconds:.0f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
