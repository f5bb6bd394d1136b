"""What a user waits for, beside an earlier commit: ``waiting.py [CASE...] [--against=COMMIT]``.

``solver`` is the Marmousi benchmark. ``gradient`` is the first one in a new process, without ``jit``. ``slopes``,
``nip`` and ``vsp`` are whole runs with no compiled program at hand.
"""

import sys
import tempfile
import time
from pathlib import Path

import common
import jax
import numpy as np
from versions import Version, against

import jaxtomo as jt

GRADIENTS = ("order 1", "order 2", "topography", "tilted")


def solver() -> None:
    import anisotropic_solver
    import solver_speed

    solver_speed.speed()
    anisotropic_solver.speed()


def first_gradient(case: str) -> None:
    grid = jt.Grid((41, 101), 10.0)
    v, ends = 1500 + grid.nodes()[..., 0], grid.nodes()[4]
    options = {"order": 1 if case == "order 1" else 2}
    options |= {"surface": 20 + 15 * np.sin(grid.x / 100)} if case == "topography" else {}

    def misfit(v: jax.Array) -> jax.Array:
        medium = jt.TTI(v, 0.2, 0.1, 0.3) if case == "tilted" else v
        return (jt.traveltimes(medium, grid, ends[::5], ends, **options) ** 2).sum()

    began = time.perf_counter()
    jax.grad(misfit)(v.astype(np.float32)).block_until_ready()
    print(f"{case} {time.perf_counter() - began:.1f} s")


def measured(version: Version, case: str) -> str:
    if case == "solver":
        return version.output(__file__, "--within", case).strip()
    if case == "gradient":
        return ", ".join(version.output(__file__, "--within", each).strip() for each in GRADIENTS)
    commands = {
        "slopes": ("invert", common.raytraced("marmousi_slopes.csv").resolve()),
        "nip": ("invert", common.raytraced("marmousi_wavefronts.csv").resolve(), "--method=nip"),
        "vsp": ("run", "configs/tti_syncline_vsp.toml"),
    }
    with tempfile.TemporaryDirectory() as folder:
        return f"{version.timed('-m', 'jaxtomo', *commands[case], '--out', f'{folder}/run', cache=Path(folder)):.0f} s"


if __name__ == "__main__":
    if sys.argv[1:2] == ["--within"]:
        solver() if sys.argv[2] == "solver" else first_gradient(sys.argv[2])
    else:
        with tempfile.TemporaryDirectory() as temporary:
            cases, versions = against(sys.argv[1:], Path(temporary))
            for name in cases or ("solver", "gradient", "slopes", "nip", "vsp"):
                for each in versions:
                    print(f"{name}, {each.name}: {measured(each, name)}", flush=True)
