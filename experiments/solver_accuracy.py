"""Order of convergence in a constant gradient, and the gradient against central differences."""

from functools import partial

import common
import jax
import numpy as np

import jaxtomo as jt

V0, GRADIENT, SIZE = 1500.0, (0.9, 0.1), (1000.0, 1600.0)


def convergence(order: int) -> None:
    sources, errors = np.random.default_rng(0).uniform(0, 1, (16, 2)) * (500, 1300), []
    counts = (25, 50, 100, 200)
    for n in counts:
        grid = jt.Grid((n + 1, n + 1), [length / n for length in SIZE])
        times = jt.traveltimes(V0 + grid.nodes() @ GRADIENT, grid, sources, order=order)
        error = times - common.gradient_times(grid.nodes(), sources[:, None, None], V0, GRADIENT)
        # The closed form's rays leave the grid near its fast edges.
        errors.append(common.rms(error[:, : 3 * n // 4, : -n // 10]))
    slope = -np.polyfit(np.log(counts), np.log(errors), 1)[0]
    print(f"order {order}: RMS errors {np.round(1e3 * np.array(errors), 4)} ms; observed order {slope:.2f}")


def derivatives(order: int) -> None:
    grid, random = jt.Grid((41, 61), (20.0, 25.0)), np.random.default_rng(1)
    v = V0 + grid.nodes() @ GRADIENT + 150 * np.sin(grid.x / 170) * np.cos(grid.z[:, None] / 130)
    sources, receivers = (random.uniform(0.05, 0.95, (n, 2)) * grid.extent for n in (4, 20))
    times = jax.jit(partial(jt.traveltimes, grid=grid, receivers=receivers, order=order))
    by_velocity = jt.taylor_test(lambda v: times(v, sources=sources), v)
    by_sources = jt.taylor_test(lambda s: times(v, sources=s), sources)
    print(f"order {order}: gradient error {by_velocity.error:.0e} for velocity, {by_sources.error:.0e} for sources")


if __name__ == "__main__":
    with jax.enable_x64():
        for check in (convergence, derivatives):
            for order in (1, 2):
                check(order)
