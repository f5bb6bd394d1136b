"""The solver in 3-D beside eikonalfm: ``solver_3d.py [speed|error|memory]...``.

The speed is that of 32 sources in a gradient with a checkerboard, on 41 x 101 x 101 nodes, in float32.
"""

import resource
import sys
from collections.abc import Callable
from functools import partial

import common
import eikonalfm
import jax
import numpy as np

import jaxtomo as jt

GRID = jt.Grid((41, 101, 101), 25.0)
SOURCES = [(0, j, k) for j in (5, 35, 65, 95) for k in range(5, 97, 13)]


def checkered(grid: jt.Grid) -> np.ndarray:
    z, y, x = np.ix_(*grid.axes)
    return (1800 + 1.2 * z) * (1 + 0.1 * np.sin(x / 200) * np.sin(y / 250) * np.sin(z / 150))


def peer(v: np.ndarray, sources: list[tuple[int, int, int]], grid: jt.Grid = GRID) -> list[np.ndarray]:
    """eikonalfm's times over their distances."""
    return [eikonalfm.factored_fast_marching(v, source, grid.spacing, 2) for source in sources]


def gradient(grid: jt.Grid, sources: np.ndarray, order: int) -> Callable[..., object]:
    receivers = grid.nodes()[0, ::10, ::10].reshape(-1, 3)
    times = partial(jt.traveltimes, grid=grid, sources=sources, receivers=receivers, order=order)
    return jax.jit(jax.value_and_grad(lambda v: (times(v) ** 2).sum()))


def speed() -> None:
    v, sources = checkered(GRID), 25.0 * np.array(SOURCES)
    solves = [jax.jit(partial(jt.traveltimes, grid=GRID, sources=sources, order=order)) for order in (1, 2)]
    ours = [partial(each, v.astype(np.float32)) for each in (*solves, *(gradient(GRID, sources, k) for k in (1, 2)))]
    theirs, *seconds = common.fastest(partial(peer, v, SOURCES), *ours, repeats=2)
    for order, forward, both in zip((1, 2), seconds[:2], seconds[2:], strict=True):
        print(
            f"order {order}: {theirs / forward:.1f} times eikonalfm's speed ({forward:.2f} s against {theirs:.1f} s); "
            f"value and gradient {both / forward:.1f} forward solves"
        )


def error() -> None:
    """Against the closed form of a constant gradient, and in the checkerboard against a grid three times as fine."""
    nodes, some = GRID.nodes(), SOURCES[::9]
    sources, fine = 25.0 * np.array(some), jt.Grid([3 * n - 2 for n in GRID.shape], 25 / 3)
    distances = np.linalg.norm(nodes - sources[:, None, None, None], axis=-1)
    exact = np.array([common.gradient_times(source, nodes, 1800, (1.2, 0, 0)) for source in sources])
    finer = np.array(peer(checkered(fine), [(3 * i, 3 * j, 3 * k) for i, j, k in some], fine))[:, ::3, ::3, ::3]
    cases = {"gradient": (1800 + 1.2 * nodes[..., 0], exact), "checkerboard": (checkered(GRID), finer * distances)}
    for case, (v, truth) in cases.items():
        found = {"eikonalfm": peer(v, some) * distances}
        found |= {f"order {k}": jt.traveltimes(v.astype(np.float32), GRID, sources, order=k) for k in (1, 2)}
        # The true rays to deeper nodes leave the grid.
        errors = (f"{name} {1e3 * common.rms((t - truth)[:, :21]):.3f} ms" for name, t in found.items())
        print(f"{case}: {', '.join(errors)}")


def memory() -> None:
    grid = jt.Grid((101, 201, 201), 12.5)
    sources = np.c_[np.zeros(12), np.linspace(0, 2500, 12), np.full(12, 1000)]
    jax.block_until_ready(gradient(grid, sources, 2)(checkered(grid).astype(np.float32)))
    print(f"A gradient on {grid.shape} nodes: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GiB")


if __name__ == "__main__":
    parts = {"speed": speed, "error": error, "memory": memory}
    for part in sys.argv[1:] or parts:
        parts[part]()
