import jax
import numpy as np
from closed_forms import linear_times, linear_velocity, wavy

import jaxtomo as jt
from jaxtomo.rays import tracing
from jaxtomo.rays.spline import padded, refined

GRID, MEDIUM = jt.Grid((11, 13), (150.0, 200.0), (0.0, 1000.0)), (1500, (0.8, 0.15))
SOURCES, ANGLES = np.tile([200.0, 2100.0], (6, 1)), np.linspace(-0.7, 0.7, 6)


def test_times_and_curvature_in_a_gradient_match_the_closed_form():
    rays = jt.trace_rays(linear_velocity(GRID.nodes(), *MEDIUM), GRID, SOURCES, ANGLES, 0.45)
    ends, across = np.asarray(rays.points, np.float64), np.c_[-np.sin(rays.angles), np.cos(rays.angles)]
    before, at, after = (linear_times(SOURCES, ends + k * across, *MEDIUM) for k in (-1, 0, 1))
    np.testing.assert_allclose(at, 0.45, atol=2e-6)
    np.testing.assert_allclose(rays.p / rays.q, before - 2 * at + after, rtol=1e-4)
    assert rays.inside.all() and not rays.turned.any()


def test_rays_agree_with_the_eikonal_solver_and_are_flagged():
    rays = jt.trace_rays(wavy(GRID), GRID, SOURCES, ANGLES, 0.45)
    np.testing.assert_allclose(jt.traveltimes(*refined(wavy(GRID), GRID, 8), SOURCES[0], rays.points), 0.45, atol=2e-4)
    far = jt.trace_rays(linear_velocity(GRID.nodes(), *MEDIUM), GRID, SOURCES, 2 * ANGLES, 3.0)
    assert not far.inside.any() and far.turned[0] and np.isfinite(far.q).all()


def test_the_rules_equal_autodiff_through_the_integrator(double):
    random = np.random.default_rng(0)
    start = np.stack([*(SOURCES - GRID.origin).T, ANGLES, 1 + 0 * ANGLES, 1e-7 + 0 * ANGLES])
    point = padded(wavy(GRID)), start, np.full(6, 0.06)
    ours, twin = (jax.jit(lambda p, f=f: f(GRID, 7, *p)[0]) for f in (tracing.integrate, tracing.march))
    change = tuple(0.01 * abs(leaf) * random.normal(size=leaf.shape) for leaf in point)
    (end, frechet, adjoint), (_, tangent) = jt.linearize(ours, point), jax.jvp(twin, (point,), (change,))
    np.testing.assert_allclose(frechet(change), tangent, rtol=1e-8)
    weights = random.normal(size=end.shape) / abs(end).mean(1, keepdims=True)
    for found, expected in zip(adjoint(weights), jax.vjp(twin, point)[1](weights)[0], strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-12 * abs(expected).max())
    assert jt.taylor_test(ours, point, change) and jt.dot_test(ours, point)
