"""Speed and error beside eikonalfm on smoothed Marmousi: 120 x 369 nodes, 96 surface sources, float32.

The reference, eikonalfm on an 8 times finer grid of the same smooth model, takes minutes and is kept
in the user's cache.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import common
import eikonalfm
import jax
import marmousi
import numpy as np
import pooch
from scipy.ndimage import map_coordinates

import jaxtomo as jt

FINER = 8
V, GRID = marmousi.isotropic()
COLUMNS = np.linspace(0, GRID.shape[1] - 1, 96).round().astype(int)
SOURCES = np.stack([np.zeros(len(COLUMNS)), GRID.x[COLUMNS]], axis=-1)


def velocity(finer: int) -> tuple[np.ndarray, jt.Grid]:
    """The same smooth model on a finer grid."""
    grid = jt.Grid([(n - 1) * finer + 1 for n in GRID.shape], GRID.spacing[0] / finer)
    original = marmousi.isotropic(every=1)[0].astype(np.float64)
    return map_coordinates(original, np.indices(grid.shape) * 2 / finer, order=3, mode="nearest"), grid


def peer(finer: int = 1, columns: np.ndarray = COLUMNS) -> np.ndarray:
    """eikonalfm's factored second-order times, solved on a finer grid and taken on the model's nodes."""
    (v, grid), nodes = velocity(finer), GRID.nodes()
    solve = partial(eikonalfm.factored_fast_marching, v, dx=grid.spacing, order=2)
    ratios = np.stack([solve((0, column * finer))[::finer, ::finer].copy() for column in columns])
    return ratios * np.linalg.norm(nodes - nodes[0, columns, None, None], axis=-1)


def peer_alone(v: np.ndarray, columns: np.ndarray = COLUMNS, step: float = GRID.spacing[0]) -> None:
    """Only eikonalfm's own work, for timing."""
    for column in columns:
        eikonalfm.factored_fast_marching(v, (0, column), (step, step), 2)


def reference() -> np.ndarray:
    path = pooch.os_cache("jaxtomo") / "marmousi-fine-times.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            np.save(path, np.concatenate(list(pool.map(partial(peer, FINER), np.array_split(COLUMNS, 2)))))
    return np.load(path)


def errors() -> None:
    truth = reference()
    print(f"eikonalfm: error {1e3 * common.rms(peer() - truth):.2f} ms")
    for order in (1, 2):
        print(f"order {order}: error {1e3 * common.rms(jt.traveltimes(V, GRID, SOURCES, order=order) - truth):.2f} ms")


def speed() -> None:
    v = jax.numpy.asarray(V)
    for order in (1, 2):
        solve = jax.jit(partial(jt.traveltimes, grid=GRID, sources=SOURCES, order=order))
        at_surface = partial(jt.traveltimes, grid=GRID, sources=SOURCES, receivers=SOURCES, order=order)
        gradient = jax.jit(jax.value_and_grad(lambda v, times=at_surface: (times(v) ** 2).sum()))
        theirs, ours, forward, both = common.fastest(
            partial(peer_alone, V.astype(np.float64)),
            *(partial(function, v) for function in (solve, jax.jit(at_surface), gradient)),
        )
        print(
            f"order {order}: {theirs / ours:.1f} times eikonalfm's speed ({ours:.3f} s against {theirs:.2f} s); "
            f"value and gradient {both / forward:.1f} forward solves"
        )


if __name__ == "__main__":
    errors()
    speed()
