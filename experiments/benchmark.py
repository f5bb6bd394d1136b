"""All benchmarks of the solver, and error against time beside three peers: ``benchmark.py [FIGURE.png]``."""

import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import common
import jax
import numpy as np
import solver_speed
from matplotlib.figure import Figure
from solver_speed import COLUMNS, GRID, SOURCES, V

import jaxtomo as jt

# The curves use every third source.
SOME = slice(None, None, 3)


def misfit(grid: jt.Grid, sources: np.ndarray) -> Callable[[Any], Any]:
    return jax.value_and_grad(lambda v: (jt.traveltimes(v, grid, sources, grid.nodes()[0], order=1) ** 2).sum())


def unfavourable() -> None:
    """A single source, a cold start, and a peer on both cores."""
    v, grid = V, GRID
    solve, peer = jax.jit(partial(jt.traveltimes, grid=grid)), partial(solver_speed.peer_alone, v.astype(np.float64))
    theirs, ours = common.fastest(partial(peer, COLUMNS[48:49]), partial(solve, v, sources=SOURCES[48:49]))
    print(f"One source, order 2: {theirs / ours:.2f} times eikonalfm's speed")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        both = lambda: list(pool.map(peer, np.array_split(COLUMNS, 2)))  # noqa: E731
        theirs, ours = common.fastest(both, partial(solve, v, sources=SOURCES))
    print(f"eikonalfm on both cores, order 2: {theirs / ours:.2f} times its speed")
    programs = (
        "import eikonalfm; [eikonalfm.factored_fast_marching(v, (0, k), (25, 25), 2) for k in range(0, 288, 3)]",
        "import jaxtomo as jt; g = jt.Grid(v.shape, 25.0); np.asarray(jt.traveltimes(v, g, g.nodes()[0, :288:3]))",
    )
    setting = "import numpy as np; v = 1500 + np.outer(np.arange(120.0), np.linspace(20, 25, 369)); "
    runs = (partial(subprocess.check_call, [sys.executable, "-c", setting + program]) for program in programs)
    theirs, ours = common.fastest(*runs, repeats=1)
    print(f"A new process with no cache, 96 sources: {ours:.1f} s against eikonalfm's {theirs:.1f} s")
    jax.clear_caches()
    began = time.perf_counter()
    jax.jit(misfit(grid, SOURCES)).lower(v).compile()
    print(f"Tracing and compiling the first-order gradient: {time.perf_counter() - began:.1f} s")


def scaling() -> None:
    """Of a value and gradient: time, and the memory that XLA plans."""
    many = np.c_[np.zeros(960), np.linspace(0, GRID.x[-1], 960)]
    fine = jt.Grid([round(n * 10**0.5) for n in GRID.shape], GRID.spacing[0] / 10**0.5)
    cases = (GRID, SOURCES), (GRID, many), (fine, SOURCES)
    media = [np.asarray(jt.sample(V, GRID, grid.nodes())) for grid, _ in cases]
    programs = [jax.jit(misfit(*case)).lower(v).compile() for case, v in zip(cases, media, strict=True)]
    seconds = np.array(common.fastest(*map(partial, programs, media), repeats=2))
    memory = np.array([program.memory_analysis().temp_size_in_bytes for program in programs])
    for name, slower, larger in zip(
        ("sources", "nodes"), seconds[1:] / seconds[0], memory[1:] / memory[0], strict=True
    ):
        print(f"Ten times the {name}: {slower:.1f} times the time, {larger:.1f} times the memory")


def solvers(finer: int) -> dict[str, Callable[[], Any]]:
    """Each gives ``[source, z, x]`` on a grid that is finer than the benchmark's."""
    import eikonalfm
    import skfmm
    from fteikpy import Eikonal2D

    (v, grid), columns = solver_speed.velocity(finer), COLUMNS[SOME] * finer
    distances = np.linalg.norm(grid.nodes() - SOURCES[SOME, None, None], axis=-1)
    each, radius = list(zip(columns, distances, strict=True)), 2 * grid.spacing[0]
    cells = Eikonal2D(
        4 / sum(1 / v[a:, b:][: len(v) - 1, : v.shape[1] - 1] for a in (0, 1) for b in (0, 1)), grid.spacing
    )
    ours = {order: jax.jit(partial(jt.traveltimes, grid=grid, sources=SOURCES[SOME], order=order)) for order in (1, 2)}

    def marched(column: int, distance: np.ndarray) -> np.ndarray:
        """scikit-fmm has no point source, so it starts from a small circle."""
        time = skfmm.travel_time(distance - radius, v, grid.spacing)
        return np.where(distance < radius, -time, time) + radius / v[0, column]

    return {
        **{f"jaxtomo, order {order}": partial(solve, v.astype(np.float32)) for order, solve in ours.items()},
        "eikonalfm, order 2": lambda: [
            d * eikonalfm.factored_fast_marching(v, (0, k), grid.spacing, 2) for k, d in each
        ],
        "fteikpy, both cores": lambda: [times.grid for times in cells.solve(SOURCES[SOME])],
        "scikit-fmm, order 2": lambda: [marched(*source) for source in each],
    }


def curves(path: str) -> None:
    truth, points = solver_speed.reference()[SOME], {}
    for finer in (1, 2, 3):
        found = solvers(finer)
        for (name, solve), seconds in zip(found.items(), common.fastest(*found.values(), repeats=1), strict=True):
            error = 1e3 * common.rms(np.asarray(solve())[:, ::finer, ::finer] - truth)
            points.setdefault(name, []).append((seconds, error))
            print(f"{name}, {GRID.spacing[0] / finer:.3g} m: {error:.2f} ms in {seconds:.2f} s")
    draw(points, path)


def draw(points: dict[str, list[tuple[float, float]]], path: str) -> None:
    """Seconds and errors in ms. A solve that failed outright is left out."""
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots(subplot_kw={"xscale": "log", "yscale": "log"})
    for name, rows in points.items():
        axes.plot(*np.transpose([row for row in rows if row[1] < 1000]), "o-", label=name)
    axes.set(xlabel="Time for 32 sources (s)", ylabel="RMS error (ms)", title="Marmousi at 25, 12.5 and 8.3 m")
    axes.legend(frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    solver_speed.errors()
    solver_speed.speed()
    unfavourable()
    scaling()
    curves(sys.argv[1] if len(sys.argv) > 1 else "benchmark.png")
