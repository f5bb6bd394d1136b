import jax
import numpy as np
import pytest
from closed_forms import linear_times, linear_velocity, wavy

import jaxtomo as jt

GRID = jt.Grid((13, 25), (10.0, 25.0))


@pytest.mark.parametrize("order, limit", [(1, 1.2e-3), (2, 3e-5)])
def test_surface_times_match_the_closed_form(order, limit):
    grid = jt.Grid((51, 101), 40.0)
    top = grid.nodes()[0]
    t = jt.dsr_traveltimes(linear_velocity(grid.nodes(), 1600, (0.9, 0.05)), grid, order=order)
    assert np.sqrt(np.mean((t - linear_times(top[:, None], top, 1600, (0.9, 0.05))) ** 2)) < limit


def test_second_order_comes_far_closer_to_single_shots_in_a_rough_medium():
    grid, fine = jt.Grid((51, 101), 40.0), jt.Grid((151, 301), 40.0 / 3)

    def velocity(grid):
        z, x = np.moveaxis(grid.nodes(), -1, 0)
        return (1600 + 1.2 * z) * (1 + 0.05 * np.sin(x / 230) * np.cos(z / 170))

    reference = jt.traveltimes(velocity(fine), fine, [0.0, 400.0], grid.nodes()[0])
    first, second = (np.std(jt.dsr_traveltimes(velocity(grid), grid, order=order)[10] - reference) for order in (1, 2))
    assert second < first / 4


@pytest.mark.parametrize(
    "options, message", [({"order": 3}, "order must be 1 or 2"), ({"order": 2, "scheme": "explicit"}, "is first-order")]
)
def test_an_order_that_the_scheme_lacks_is_refused(options, message):
    with pytest.raises(jt.InputError, match=message):
        jt.dsr_traveltimes(2000.0, GRID, **options)


def test_the_volume_is_reciprocal_and_mirrors_with_the_model():
    t = np.asarray(jt.dsr_traveltimes(wavy(GRID), GRID, volume=True))
    np.testing.assert_array_equal(t, t.swapaxes(1, 2))
    np.testing.assert_allclose(jt.dsr_traveltimes(wavy(GRID)[:, ::-1], GRID), t[0, ::-1, ::-1], rtol=1e-5)


def test_at_first_order_a_level_depends_only_on_what_lies_below_it():
    t, lower = jt.dsr_traveltimes(wavy(GRID), GRID, volume=True, order=1), jt.Grid((8, 25), GRID.spacing)
    np.testing.assert_allclose(jt.dsr_traveltimes(wavy(GRID)[5:], lower, order=1), t[5], rtol=1e-5)


def test_explicit_approaches_implicit_as_dz_shrinks():
    gaps = []
    for rows in (11, 161):
        grid = jt.Grid((rows, 41), (500 / (rows - 1), 50.0))
        v = linear_velocity(grid.nodes(), 1500, (1.5, 0.1))
        gaps.append(abs(jt.dsr_traveltimes(v, grid, order=1) - jt.dsr_traveltimes(v, grid, scheme="explicit")).max())
    assert gaps[1] < gaps[0] / 3


def bumpy(grid):
    """Two fast bodies at depth with a slow one between: the first arrival comes up and dives again."""
    z, x = np.moveaxis(grid.nodes() / grid.extent, -1, 0)
    return wavy(grid) / 2 + 2500 * np.exp(-(((z - 0.45 + 0.3 * np.cos(4 * np.pi * x)) / 0.15) ** 2))


def test_noncausal_branches_find_the_path_that_dives_twice():
    grid = jt.Grid((41, 81), 10.0)
    reference = jt.traveltimes(bumpy(grid), grid, [0.0, 0.0], [[0.0, 800.0]], order=1)[0]
    causal, full = (jt.dsr_traveltimes(bumpy(grid), grid, noncausal=on, order=1) for on in (False, True))
    assert (full <= causal + 1e-6).all()
    assert abs(full[0, -1] - reference) < abs(causal[0, -1] - reference) / 3


@pytest.mark.parametrize("options", [{}, {"scheme": "explicit"}, {"noncausal": True, "order": 1}])
def test_taylor_and_dot(double, options):
    function = jax.jit(lambda v: jt.dsr_traveltimes(v, GRID, volume=True, **options))
    assert jt.taylor_test(function, bumpy(GRID)).error < 1e-6
    assert jt.dot_test(function, bumpy(GRID)).error < 1e-10


def test_the_kernel_is_symmetric_in_a_layered_medium():
    v = linear_velocity(GRID.nodes(), 1500, (4.0, 0.0))
    kernel = jax.grad(lambda v: jt.dsr_traveltimes(v, GRID)[2, -3])(v)
    np.testing.assert_allclose(kernel, kernel[:, ::-1], atol=1e-4 * abs(kernel).max())
    assert np.vdot(kernel, v) == pytest.approx(-float(jt.dsr_traveltimes(v, GRID)[2, -3]), rel=1e-4)


def test_picks_between_nodes():
    grid, (sx, rx) = jt.Grid((41, 81), (10.0, 20.0)), np.random.default_rng(0).uniform(0, 1600, (2, 50))
    sx, rx = np.r_[sx, 1600, 3], np.r_[rx, 1, 7]
    exact = linear_times(np.c_[0 * sx, sx], np.c_[0 * rx, rx], 1600, (0.9, 0.05))
    picks = jt.DsrPicks.on(grid, sx, rx, exact)
    np.testing.assert_allclose(picks.predict(linear_velocity(grid.nodes(), 1600, (0.9, 0.05))), exact, rtol=0.005)


def test_a_volume_too_large_is_refused_with_a_spacing_that_fits():
    with pytest.raises(jt.InputError, match=r"needs \d+ GiB.*spacing of"):
        jt.dsr_traveltimes(2000.0, jt.Grid((3000, 40000), 1.0))
