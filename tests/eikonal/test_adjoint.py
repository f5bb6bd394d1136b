import jax
import jax.numpy as jnp
import numpy as np
import pytest
from closed_forms import linear_times, linear_velocity, wavy

import jaxtomo as jt
from jaxtomo.eikonal import batching
from jaxtomo.eikonal.engine import FAR, Seeds, solve
from jaxtomo.eikonal.isotropic import Isotropic
from jaxtomo.eikonal.mesh import Mesh

GRID = jt.Grid((17, 23), (8.0, 12.0))
SOURCES = np.array([[33.3, 71.7], [101.0, 201.1], [52.1, 140.2]])
RECEIVERS = np.array([[41.0, 7.0], [121.0, 250.0], [77.0, 133.0]])


@pytest.mark.parametrize(("order", "surface"), [(1, None), (2, 14 + 11 * np.sin(GRID.x / 50))])
def test_taylor_and_dot_for_velocity_sources_and_receivers(double, order, surface):
    function = jax.jit(lambda p: jt.traveltimes(p[0], GRID, p[1], p[2], order=order, surface=surface))
    point = (wavy(GRID), SOURCES, RECEIVERS)
    for leaf in range(3):
        direction = [
            np.random.default_rng(leaf).normal(size=p.shape) * p.mean() * (k == leaf) for k, p in enumerate(point)
        ]
        assert jt.taylor_test(function, point, tuple(direction)).error < 1e-6
    assert jt.dot_test(function, point).error < 1e-10


def test_adjoint_equals_autodiff_through_plain_iterations(double):
    slowness = jnp.asarray(1 / wavy(jt.Grid((7, 9), 10.0)))
    seed = jnp.full((7, 9), FAR).at[2, 3].set(0.0)

    def twin(s):
        def relax(t, _):
            p, best = jnp.pad(t, 1, constant_values=1e3), t
            for dz, dx in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                for side in (-1, 1):
                    a = p[1 + dz : 8 + dz, 1 + dx : 10 + dx]
                    b = p[1 + dz + side * dx : 8 + dz + side * dx, 1 + dx + side * dz : 10 + dx + side * dz]
                    d = jax.lax.stop_gradient(jnp.clip((a - b) / (10 * s), 0, 0.5**0.5))
                    w = d / jnp.sqrt(1 - d * d)
                    new = (1 - w) * a + w * b + 10 * s * jnp.sqrt(1 + w * w)
                    best = jnp.where(new < best, new, best)
            return best, None

        return jax.lax.scan(relax, jnp.minimum(seed, 1e3), length=30)[0]

    def ours(s):
        medium = Isotropic(s[..., None], Mesh((7, 9), (10.0, 10.0)))
        seeds = Seeds(jnp.array([2 * 9 + 3]), jnp.zeros(1))
        return solve(medium, jnp.zeros((7, 9, 1)), seeds, 50)[0][1:-1, 1:-1, 0]

    weights = np.random.default_rng(0).normal(size=(7, 9))
    gradients = [jax.jit(jax.grad(lambda s, f=f: jnp.sum(weights * f(s))))(slowness) for f in (ours, twin)]
    np.testing.assert_allclose(*gradients, atol=1e-8)


def test_gradients_are_finite_on_the_edge_and_at_the_source():
    points = np.array([[0.0, 0.0], [128.0, 100.0], [33.3, 71.7]])
    gradient = jax.grad(lambda p: jt.traveltimes(p[0], GRID, p[1], p[2]).sum())((wavy(GRID), points, points))
    assert all(np.isfinite(part).all() and np.any(part) for part in gradient)


def test_solving_again_in_the_adjoint_gives_the_same_gradient(monkeypatch):
    def gradient():
        jax.clear_caches()
        return jax.grad(lambda v: jt.traveltimes(v, GRID, SOURCES, RECEIVERS, order=1).sum())(wavy(GRID))

    kept = gradient()
    monkeypatch.setattr(batching, "KEPT_BYTES", 0)
    np.testing.assert_allclose(gradient(), kept, rtol=1e-4, atol=1e-12)
    # Times are homogeneous of degree -1 in velocity.
    total = jt.traveltimes(wavy(GRID), GRID, SOURCES, RECEIVERS, order=1).sum()
    assert np.vdot(kept, wavy(GRID)) == pytest.approx(-float(total), rel=1e-3)


def test_transport_operators(double):
    grid = jt.Grid((41, 41), (4.0, 5.0))
    v = wavy(grid)
    t = jt.traveltimes(v, grid, [0.0, 100.0], order=1)
    operator = jt.TransportOperator.of(t, grid)
    assert jt.dot_test(operator.apply, t, operator.transpose)
    assert jt.dot_test(operator.inverse, t, operator.inverse_transpose)
    u = np.random.default_rng(0).normal(size=grid.shape) * (t > 0)
    np.testing.assert_allclose(operator.inverse(operator.apply(u)), u, atol=1e-9)
    plane = jt.TransportOperator.of(grid.nodes()[..., 0] / 2000, grid)
    np.testing.assert_allclose(plane.inverse(np.ones(grid.shape)), 2000 * grid.nodes()[..., 0], rtol=1e-12)


def test_the_inverse_operator_converges_to_the_change_of_time(double):
    """Scaling velocity by 1 + e scales times by 1 - e, so the inverse of 1/v² is the time itself."""
    errors = []
    for n in (20, 80):
        grid = jt.Grid((n + 1, n + 1), (160 / n, 200 / n))
        t = linear_times(grid.nodes(), np.array([0.0, 100.0]), 1500, (2.0, 0.5))
        inverse = jt.TransportOperator.of(t, grid).inverse(linear_velocity(grid.nodes(), 1500, (2.0, 0.5)) ** -2)
        errors.append(abs(inverse - t).max() / t.max())
    assert errors[1] < 0.4 * errors[0] and errors[1] < 0.05
