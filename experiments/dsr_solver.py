"""The DSR solver: accuracy, speed beside eikonalfm, both discretisations, non-causal branches, and kernels.

``dsr_solver.py [FIGURE.png]`` also draws the kernels.
"""

import sys
from functools import partial

import common
import jax
import numpy as np
import solver_speed
from matplotlib.figure import Figure

import jaxtomo as jt

V0, GRADIENT = 1600.0, (0.9, 0.05)


def gradient_error(dz: float, dx: float, scheme: str, size: tuple[float, float] = (2000, 4000)) -> float:
    grid = jt.Grid((round(size[0] / dz) + 1, round(size[1] / dx) + 1), (dz, dx))
    times, top = jt.dsr_traveltimes(V0 + grid.nodes() @ GRADIENT, grid, scheme=scheme), grid.nodes()[0]
    return 1e3 * common.rms(times - common.gradient_times(top[:, None], top, V0, GRADIENT))


def marmousi() -> None:
    v, grid = solver_speed.V, solver_speed.GRID
    shots = jt.traveltimes(v, grid, solver_speed.SOURCES, grid.nodes()[0])
    peer, ours = common.fastest(partial(solver_speed.peer_alone, v.astype(float)), partial(jt.dsr_traveltimes, v, grid))
    print(f"Marmousi, all pairs: {ours:.2f} s, {ours / peer:.2f} times eikonalfm's 96 shots")
    causal, full = (jt.dsr_traveltimes(v, grid, noncausal=on)[solver_speed.COLUMNS] for on in (False, True))
    for name, change in (
        ("causal - shots", causal - shots),
        ("full - shots", full - shots),
        ("causal - full", causal - full),
    ):
        print(f"  {name}: {1e3 * common.rms(change):.1f} ms RMS, {1e3 * abs(change).max():.0f} ms at most")


def kernels(path: str | None) -> None:
    grid = jt.Grid((51, 201), 20.0)
    v = V0 + GRADIENT[0] * grid.nodes()[..., 0]
    times = {
        "DSR": lambda v: jt.dsr_traveltimes(v, grid, order=1)[20, 180],
        "One shot, from the left": lambda v: jt.traveltimes(v, grid, [0.0, 400.0], [[0.0, 3600.0]], order=1)[0],
    }
    figure = Figure((8, 4.6), layout="constrained")
    for axes, (name, time) in zip(figure.subplots(2), times.items(), strict=True):
        kernel = np.asarray(-v * v * jax.grad(time)(v))
        asymmetry = common.rms(kernel - kernel[:, ::-1]) / common.rms(kernel)
        print(f"{name}: the kernel differs from its mirror image by {asymmetry:.0%}")
        figure.colorbar(
            axes.imshow(kernel, "Greys", vmin=0, vmax=12, extent=(0, 4000, 1000, 0)), label="Ray length (m)"
        )
        axes.set(title=name, xlabel="x (m)", ylabel="Depth (m)")
    if path:
        figure.savefig(path, dpi=80)


if __name__ == "__main__":
    print(f"Constant gradient, 101 x 201 at 20 m: {gradient_error(20, 20, 'implicit'):.2f} ms RMS")
    for dz, dx in ((50, 10), (10, 10), (5, 10), (10, 50), (10, 5)):
        errors = (
            f"{scheme} {gradient_error(dz, dx, scheme, (500, 2000)):.2f} ms" for scheme in ("implicit", "explicit")
        )
        print(f"  dz {dz}, dx {dx}:", *errors)
    marmousi()
    kernels(sys.argv[1] if len(sys.argv) > 1 else None)
