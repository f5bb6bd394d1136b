"""Every solver and objective as a small function of a pytree, and the means to compare its derivatives.

No source or receiver lies on a row or a column, and no medium has a symmetry, since the times have kinks there.
"""

import os

import jax
import jax.numpy as jnp
import numpy as np
from closed_forms import diffractions, linear_velocity, slope_picks, wavy
from jax.flatten_util import ravel_pytree

import jaxtomo as jt

#: Compiling takes most of the time, so by default a few cases stand for all.
EVERY_CASE = bool(os.environ.get("JAXTOMO_EVERY_CASE"))
GRID = jt.Grid((11, 13), (50.0, 90.0))
HILLS = 11 + 0.03 * GRID.x + 8 * np.sin(GRID.x / 150)
RECEIVERS = np.array([[403.0, 100.0], [411.0, 800.0], [127.0, 610.0]])
V = wavy(GRID)


def line(count):
    x = np.linspace(131.0, 947.0, count)
    return np.c_[61 + 0.01 * x, x]


def shale(tilted=True):
    a, b, c = ((wavy(GRID, seed) - 2200) / 700 for seed in (1, 2, 3))
    return jt.TTI(V, 0.2 + 0.08 * a, 0.03 + 0.05 * b, 0.3 + 0.5 * c if tilted else None)


def times(count=2, surface=None, order=1, medium=V):
    return lambda p: jt.traveltimes(p[0], GRID, *p[1:], order=order, surface=surface), (medium, line(count), RECEIVERS)


def tilted_times(count=2, surface=None, order=1):
    return times(count, surface, order, shale())


def upright_times(count=2, surface=None, order=1):
    return times(count, surface, order, shale(tilted=False))


def dsr(**options):
    return lambda v: jt.dsr_traveltimes(v, GRID, **options), V


def image_rays(order=1):
    def function(v):
        t0, x0 = jt.image_rays(v, GRID, order=order)
        return 2000 * t0, x0 - GRID.x.astype(v.dtype)

    return function, V


def tables(count=2, surface=None, order=1):
    def function(point):
        found = jt.SourceTables.of(point[0], GRID, point[1], order=order, surface=surface)
        return found.times[:, 4:], 1000 * found.slopes[:, 4:]

    return function, (V, line(count))


def rays(count=2):
    def function(point):
        found = jt.trace_rays(point[0], GRID, *point[1:], steps=4)
        return found.points, 100 * found.angles, found.q / 2000

    return function, (V, line(count), np.linspace(0.4, -0.3, count), np.full(count, 0.15))


def survey(count=4, surface=None, order=1):
    """A migration with ``count`` stations, and smooth traces for it."""
    sources, t = line(6), np.arange(150) * 0.004
    image, spacing = jt.Grid((4, 5), (55.0, 110.0), (230.0, 310.0)), 816.01 / (count - 1)
    options = {"image": image, "station_spacing": spacing, "surface": surface, "order": order}
    return jt.Kirchhoff.on(GRID, sources, sources[::-1], t, **options), diffractions(np.linspace(0.3, 0.4, 6), t, 4)


def migration(count=4, surface=None, order=1):
    operator, traces = survey(max(count, 4), surface, order)
    return lambda p: operator.migrate(*p), (V, traces)


def slopes():
    grid, medium = jt.Grid((14, 21), (80.0, 120.0)), (1800, (0.7, 0.05))
    columns, points = slope_picks(12, medium, grid)
    return jt.SlopePicks.on(grid, *columns), linear_velocity(grid.nodes(), *medium) + (wavy(grid) - 2200) / 20, points


def direction(point, seed=0):
    """A change of about one part in ten of each leaf."""
    random = np.random.default_rng(seed)
    return jax.tree.map(lambda x: (0.1 * abs(x).mean() * random.normal(size=x.shape)).astype(x.dtype), point)


def moved(point, change, step):
    return jax.tree.map(lambda x, v: x + step * v, point, change)


def cost_of(function):
    """A scalar that is not linear in the function's values, and weighs each differently."""

    def cost(point):
        values = ravel_pytree(function(point))[0]
        return jnp.sum(np.random.default_rng(1).uniform(0.5, 1.5, values.shape).astype(values.dtype) * values**2)

    return cost


def dot(a, b):
    return sum(jnp.vdot(x, y) for x, y in zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True))


def assert_close(found, expected, tolerance):
    """Leaf by leaf, relative to each one's length, which must not be zero."""
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        a, b = np.asarray(a, np.float64), np.asarray(b, np.float64)
        assert np.linalg.norm(a - b) < tolerance * np.linalg.norm(b), np.linalg.norm(a - b) / np.linalg.norm(b)


def forward_over_reverse(function):
    """``(cost, gradient), (their tangents)`` for each of a batch of points."""
    return jax.vmap(
        lambda point, change: jax.jvp(jax.value_and_grad(cost_of(function)), (point,), (change,)), (0, None)
    )


def reverse_over_reverse(function):
    return jax.grad(lambda point, change: dot(jax.grad(cost_of(function))(point), change))


def around(point, change, step=1e-6):
    """A batch of the point and its two neighbours, and the function that takes a batch's central difference."""
    batch = jax.tree.map(lambda *each: np.stack(each), *(moved(point, change, h) for h in (0, step, -step)))
    return batch, lambda values: jax.tree.map(lambda each: (each[1] - each[2]) / (2 * step), values)


def first(batch):
    return jax.tree.map(lambda each: each[0], batch)


def check_second_derivatives(function, point):
    """One program under ``vmap`` gives gradients, tangents, Hessian products and their differences. Returns H v."""
    change = direction(point)
    batch, difference = around(point, change)
    (cost, gradient), (tangent, product) = jax.jit(forward_over_reverse(function))(batch, change)
    assert_close((tangent[0], dot(first(gradient), change)), (difference(cost),) * 2, 1e-6)
    assert_close(first(product), difference(gradient), 1e-5)
    return first(product)
