import jax
import numpy as np
import pytest
from closed_forms import linear_times, linear_velocity, slope_picks, wavy

import jaxtomo as jt

GRID = jt.Grid((26, 51), (40.0, 50.0), (0.0, 1000.0))
MEDIUM = (1800, (0.7, 0.05))


def make(depths=(0.0, 0.0), tilt=0.0, surface=None):
    columns, points = slope_picks(60, MEDIUM, GRID, depths, tilt)
    return jt.SlopePicks.on(GRID, *columns, surface=surface), points


@pytest.mark.parametrize(
    "options", [{}, {"depths": (10.0, 150.0)}, {"tilt": 0.08, "surface": 0.08 * (GRID.x - 1000)}], ids=str
)
def test_scatterers_are_found_in_the_true_medium(options):
    picks, points = make(**options)
    v = linear_velocity(GRID.nodes(), *MEDIUM)
    tables = picks.tables(v, 2)
    for exact in (True, False):
        found = picks.focus(tables, None, 30, exact)
        assert found.focused.all() and abs(found.residuals).max() < 0.5
        assert np.linalg.norm(found.scatterers - points, axis=1).max() < 4
    assert abs(picks.fit(tables, points).residuals).max() < 0.5


def test_taylor_and_dot_of_the_focusing_rule(double):
    picks = make()[0]
    function, point = jax.jit(lambda v: picks.past(v, order=1).residuals), wavy(GRID)
    assert jt.taylor_test(function, point)
    assert jt.dot_test(function, point)


def test_a_pick_that_cannot_be_focused_is_flagged_and_makes_no_nan():
    (sources, receivers, t, ps, pr), _ = slope_picks(60, MEDIUM, GRID)
    pr[0], t[1] = 0.005, 1e-3
    picks = jt.SlopePicks.on(GRID, sources, receivers, t, ps, pr)

    def cost(v):
        found = picks.past(v, order=1)
        return (found.residuals**2).sum(), found

    gradient, found = jax.jit(jax.grad(cost, has_aux=True))(linear_velocity(GRID.nodes(), *MEDIUM))
    assert not found.focused[:2].any() and found.focused[2:].all()
    assert np.isfinite(gradient).all() and np.isfinite(found.scatterers).all() and not found.residuals[:2].any()


def test_demigration_obeys_the_closed_form_and_snell():
    random = np.random.default_rng(0)
    points, dips = random.uniform((400, 1800), (900, 2700), (30, 2)), random.uniform(-0.3, 0.3, 30)
    picks = jt.demigrate(linear_velocity(GRID.nodes(), *MEDIUM), GRID, points, dips, 400.0)
    assert len(picks.rows) == 30

    def time(points):
        return linear_times(picks.sources, points, *MEDIUM) + linear_times(picks.receivers, points, *MEDIUM)

    along = np.stack([np.sin(dips), np.cos(dips)], axis=-1)
    np.testing.assert_allclose(picks.t, time(points), atol=5e-4)
    np.testing.assert_allclose((time(points + along) - time(points - along)) / 2, 0, atol=3e-6)
    np.testing.assert_allclose(picks.sources[:, 1] - picks.receivers[:, 1], 400, atol=0.01)
