"""What forward mode, Hessian products and ensembles cost."""

from functools import partial

import common
import jax
import jax.numpy as jnp
import numpy as np

import jaxtomo as jt


def survey(shape: tuple[int, int], count: int) -> tuple[jt.Grid, np.ndarray, np.ndarray]:
    """A grid at 25 m, a smooth velocity on it, and sensors along its top."""
    grid = jt.Grid(shape, 25.0)
    z, x = np.moveaxis(grid.nodes(), -1, 0)
    v = (1800 + 1.2 * z) * (1 + 0.1 * np.sin(x / 200) * np.sin(z / 150))
    return grid, v, np.c_[np.full(count, 3.0), np.linspace(7.0, grid.x[-1] - 9, count)]


def misfit(v: jax.Array, grid: jt.Grid, sensors: np.ndarray, order: int, tilted: bool = False) -> jax.Array:
    medium = jt.TTI(v, 0.2 * v / 3000, 0.05, 0.3) if tilted else v
    return jnp.sum(jt.traveltimes(medium, grid, sensors, sensors, order=order) ** 2)


def second_derivatives(order: int, tilted: bool) -> None:
    grid, v, sensors = survey((60, 150), 32)
    cost = partial(misfit, grid=grid, sensors=sensors, order=order, tilted=tilted)
    change = np.random.default_rng(0).normal(size=v.shape)
    programs = [
        jax.jit(lambda v, _: jax.grad(cost)(v)),
        jax.jit(lambda v, change: jax.jvp(cost, (v,), (change,))),
        jax.jit(lambda v, change: jax.jvp(jax.grad(cost), (v,), (change,))[1]),
        jax.jit(jax.grad(lambda v, change: jnp.vdot(jax.grad(cost)(v), change))),
    ]
    gradient, *others = common.fastest(*(partial(each, jnp.asarray(v), jnp.asarray(change)) for each in programs))
    tangent, forward, reverse = np.array(others) / gradient
    print(
        f"{'TTI' if tilted else 'isotropic'}, order {order}, in gradients: jvp {tangent:.1f}, "
        f"jvp of grad {forward:.1f}, grad of grad {reverse:.1f}",
        flush=True,
    )


def ensemble() -> None:
    grid, v, sensors = survey((21, 41), 16)
    models = jnp.asarray(v * np.linspace(0.9, 1.1, 16)[:, None, None])
    cost, members = partial(misfit, grid=grid, sensors=sensors, order=1), list(models)
    for name, function in (("values", cost), ("gradients", jax.grad(cost))):
        single = jax.jit(function)
        apart, together = common.fastest(
            lambda single=single: [single(member) for member in members],
            partial(jax.jit(jax.vmap(function)), models),
            repeats=50,
        )
        print(f"{name} of 16 models under vmap: {16 * together / apart:.1f} single calls", flush=True)


if __name__ == "__main__":
    ensemble()
    for tilted in (False, True):
        for order in (1, 2):
            second_derivatives(order, tilted)
