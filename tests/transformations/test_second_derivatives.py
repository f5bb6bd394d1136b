"""Products with the Hessian, against central differences of the gradient."""

import itertools

import differentiable as cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from differentiable import EVERY_CASE, GRID, HILLS, V, assert_close, check_second_derivatives

import jaxtomo as jt
from jaxtomo.eikonal.rules import held, root

EVERY = list(itertools.product(("times", "upright_times", "tilted_times"), (1, 2), ("level", "hills")))
FEW = [("times", 2, "hills"), ("upright_times", 1, "level")]


@pytest.mark.parametrize("name, order, ground", EVERY if EVERY_CASE else FEW)
def test_times_by_every_field_and_position(double, name, order, ground):
    check_second_derivatives(*getattr(cases, name)(surface=HILLS if ground == "hills" else None, order=order))


def test_reverse_over_reverse_is_the_same(double):
    function, point = cases.times()
    again = jax.jit(cases.reverse_over_reverse(function))(point, cases.direction(point))
    assert_close(again, check_second_derivatives(function, point), 1e-9)


def test_least_squares_scatterers_and_their_residuals(double):
    picks, v, points = cases.slopes()
    tables = np.asarray(picks.tables(v, 1))

    def function(change):
        found = picks.focus(tables * (1 + 1e-3 * change), None, 30, exact=False)
        return found.residuals, (found.scatterers - points) / 10

    check_second_derivatives(function, np.random.default_rng(0).normal(size=tables.shape))


def test_roots_and_held_values_stay_exact_inside_a_loop(double):
    """The least of ``a/x + x`` is ``2√a``. A ``custom_jvp`` would lose its rule when the loop is differentiated."""

    def least(a):
        x = root(lambda x, a: (x + a / x) / 2, jnp.sqrt(jax.lax.stop_gradient(a)), a)
        return a / held(x) + held(x)

    function = lambda a: jax.lax.map(lambda k: least(k * a), jnp.array([1.0, 4.0])).sum()  # noqa: E731
    for expected in (3 / 2, -3 / 16, 9 / 128):
        function = jax.grad(function)
        assert function(4.0) == pytest.approx(expected, rel=1e-12)


def test_the_migration_that_made_the_picks_has_no_derivative():
    with pytest.raises(jt.InputError, match="Moveout.on has no derivative"):
        jax.grad(lambda v: jt.Moveout.on(v, GRID, [500.0], [[300.0, 305.0]], [0.0, 200.0]).times.sum())(V)
