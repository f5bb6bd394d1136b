import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxtomo as jt
from jaxtomo.optimize.derivatives import hessian_error


def rosenbrock(p):
    return jnp.stack([10 * (p["y"] - p["x"] ** 2), 1 - p["x"]])


@pytest.mark.parametrize("optimizer", ["lbfgs", "nlcg", "gauss-newton", "newton", optax.lbfgs(), optax.adam(0.05)])
def test_every_optimiser_finds_the_minimum_and_never_rises(double, optimizer):
    result = jt.minimize(rosenbrock, {"x": -1.2, "y": 1.0}, optimizer, iterations=3000, tolerance=1e-9)
    assert result.params["x"] == pytest.approx(1, abs=0.01)
    assert (np.diff(result.history) <= 0).all()
    assert result.cost == pytest.approx(0.5 * float((rosenbrock(result.params) ** 2).sum()), abs=1e-20)


@pytest.mark.parametrize("optimizer", ["lbfgs", "descent", optax.sgd(50.0)])
def test_a_region_of_nan_is_stepped_back_from(optimizer):
    result = jt.minimize(lambda x: jnp.sum(x - jnp.log(x)), jnp.array([30.0, 0.2]), optimizer)
    assert np.isfinite(result.params).all() and result.cost <= result.history[0]


def test_gauss_newton_does_not_swing_across_a_robust_loss():
    result = jt.minimize(lambda x: jt.robust(x, "huber"), jnp.array([300.0, -200.0]), "gauss-newton", iterations=8)
    assert abs(result.params).max() < 1e-3


def test_newton_leaves_a_hill_and_then_converges_quadratically(double):
    """The curvature is negative at the start, where a plain Newton step would go up to the top."""
    result = jt.minimize(lambda x: jnp.sum((x * x - 1) ** 2), jnp.array([0.1, -0.2]), "newton", iterations=10)
    np.testing.assert_allclose(result.params, [1, -1], atol=1e-10)


def test_an_uphill_gradient_leaves_the_start_and_says_so():
    result = jt.minimize(lambda x: jnp.sum(2 * jax.lax.stop_gradient(x * x) - x * x), jnp.ones(3))
    assert result.reason == "stalled" and (result.params == 1).all()


def test_reasons_for_stopping():
    start = {"x": -1.2, "y": 1.0}
    assert jt.minimize(rosenbrock, start, iterations=2).reason == "iterations"
    assert jt.minimize(rosenbrock, start, callback=lambda _, cost: cost < 1).reason == "stopped"
    with pytest.raises(jt.InputError, match="not finite at the start"):
        jt.minimize(jnp.log, -jnp.ones(2))
    with pytest.raises(jt.InputError, match="needs an objective that returns residuals"):
        jt.minimize(lambda x: jnp.sum(x**2), jnp.ones(2), "gauss-newton")
    with pytest.raises(jt.InputError, match="did you mean 'adam'"):
        jt.minimize(rosenbrock, start, "adm")


@pytest.mark.parametrize("optimizer", ["lbfgs", "newton"])
def test_bounds_give_the_constrained_minimum(double, optimizer):
    bounds = -2.0, {"x": 0.5, "y": 2.0}
    result = jt.minimize(rosenbrock, {"x": -1.2, "y": 1.0}, optimizer, bounds=bounds, tolerance=1e-10)
    assert (result.params["x"], result.params["y"]) == pytest.approx((0.5, 0.25), abs=1e-3)


def test_robust_losses_match_their_formulas(double):
    r = np.array([0.0, 1e-5, -0.7, 3.0, -40.0])
    np.testing.assert_allclose(jt.robust(r, "cauchy", 2.0) ** 2 / 2, 2 * np.log1p(r**2 / 4), rtol=1e-9)
    np.testing.assert_allclose(jt.robust(r, "huber", 2.0) ** 2 / 2, optax.huber_loss(r, delta=2.0), rtol=1e-9)
    assert all(jt.taylor_test(lambda r, loss=loss: jt.robust(r, loss), r) for loss in ("huber", "cauchy"))


@pytest.mark.parametrize("basis", ["smoothers", "splines", "nodes"])
def test_model_space_keeps_bounds_and_fixed_nodes(basis):
    grid = jt.Grid((12, 20), 10.0)
    fixed = grid.nodes()[..., 0] < 25
    space = jt.ModelSpace.around(1500.0, grid, scales=[(30, 60)], basis=basis, bounds=(1400, 3000), fixed=fixed)
    np.testing.assert_allclose(space.velocity(space.zeros()), 1500, rtol=1e-5)
    v = space.velocity([100 * np.random.default_rng(0).normal(size=p.shape) for p in space.zeros()])
    assert (v[fixed] == 1500).all() and 1399.9 < v.min() < 1450 and 2900 < v.max() < 3000.1


def test_tikhonov_does_not_depend_on_the_spacing():
    for n in (50, 100):
        grid = jt.Grid((n + 1, n + 1), 100 / n)
        field = jnp.asarray(grid.nodes() @ [0.03, 0.04])
        assert float((jt.tikhonov(field, grid) ** 2).sum()) == pytest.approx(25, rel=0.03)


def test_the_checks_catch_a_wrong_rule(double):
    @jax.custom_vjp
    def cube(x):
        return x**3

    cube.defvjp(lambda x: (x**3, x), lambda x, g: (3.001 * x * x * g,))
    assert not jt.taylor_test(cube, jnp.arange(1.0, 5.0))
    assert jt.taylor_test(lambda x: x**3, jnp.arange(1.0, 5.0)).order == pytest.approx(2, abs=0.1)
    assert not jt.dot_test(jnp.cumsum, jnp.ones(5), jnp.cumsum)


def test_the_hessian_check_catches_a_stopped_gradient(double):
    x = jnp.arange(1.0, 5.0)
    assert hessian_error(lambda x: jnp.sum(x**3), x, x) < 1e-9
    assert hessian_error(lambda x: jnp.sum(3 * jax.lax.stop_gradient(x * x) * x), x, x) > 0.5
