import jax
import jax.numpy as jnp
import numpy as np
import pytest
from closed_forms import linear_times, linear_velocity, wavy

import jaxtomo as jt

GRID = jt.Grid((25, 33), (8.0, 12.0), (-20.0, 300.0))
SOURCES = np.array([[-20.0, 300.0], [33.3, 471.7], [172.0, 601.1]])


@pytest.mark.parametrize("order", [1, 2])
def test_uniform_medium_is_exact_for_sources_anywhere(order):
    t = jt.traveltimes(np.full(GRID.shape, 2000.0), GRID, SOURCES, order=order)
    exact = np.linalg.norm(GRID.nodes() - SOURCES[:, None, None], axis=-1) / 2000
    assert t.dtype == jnp.float32
    np.testing.assert_allclose(t, exact, rtol=2e-5, atol=1e-8)


@pytest.mark.parametrize(("order", "rate"), [(1, 0.9), (2, 1.6)])
def test_converges_to_the_closed_form_in_a_gradient(double, order, rate):
    source, errors = np.array([213.0, 777.0]), []
    for n in (20, 80):
        grid = jt.Grid((n + 1, n + 1), (1000 / n, 1600 / n))
        t = jt.traveltimes(linear_velocity(grid.nodes(), 1500, (0.9, 0.1)), grid, source, order=order)
        error = t - linear_times(grid.nodes(), source, 1500, (0.9, 0.1))
        errors.append(np.sqrt(np.mean(error[: 3 * n // 4] ** 2)))
    assert np.log(errors[0] / errors[1]) / np.log(4) > rate


def test_reciprocity_and_scaling():
    points = np.random.default_rng(1).uniform(0, 1, (5, 2)) * GRID.extent + GRID.origin
    t = jt.traveltimes(wavy(GRID), GRID, points, points)
    np.testing.assert_allclose(t, t.T, atol=1e-4)
    np.testing.assert_allclose(jt.traveltimes(4 * wavy(GRID), GRID, points, points), t / 4, rtol=1e-5)


@pytest.mark.parametrize("order", [1, 2])
def test_four_corners_give_mirror_images(order):
    v = wavy(GRID)
    v = v + v[::-1] + v[:, ::-1] + v[::-1, ::-1]
    corners = [[z, x] for z in GRID.z[[0, -1]] for x in GRID.x[[0, -1]]]
    t = jt.traveltimes(v, GRID, corners, order=order)
    for mirrored in (t[1, :, ::-1], t[2, ::-1], t[3, ::-1, ::-1]):
        np.testing.assert_allclose(mirrored, t[0], rtol=2e-5)


@pytest.mark.parametrize("spacing", [(8.0, 12.0), (1.0, 20.0)])
def test_finite_and_positive_in_wild_media(spacing):
    grid = jt.Grid(GRID.shape, spacing)
    for seed in range(5):
        random = np.random.default_rng(seed)
        v, sources = 10 ** random.uniform(1, 4, grid.shape), random.uniform(0, 1, (3, 2)) * grid.extent
        t = jt.traveltimes(v, grid, sources)
        assert np.isfinite(t).all() and t.min() > 0


def test_valley_is_crossed_along_its_slopes():
    grid = jt.Grid((21, 51), 2.0)
    surface = 20 - 0.4 * abs(grid.x - 50)
    v = np.where(grid.z[:, None] < surface - 1e-9, np.nan, 1000.0)
    for order in (1, 2):
        t = jt.traveltimes(v, grid, [0.0, 0.0], [[0.0, 100.0]], surface=surface, order=order)
        assert t[0] == pytest.approx(0.1077, rel=0.005)


def test_a_tilted_half_space_matches_its_closed_form():
    grid = jt.Grid((61, 61), (1.0, 2.0))
    surface, gradient = 1.3 + 0.3 * grid.x, (20.0, -6.0)
    source, v = np.array([1.3 + 0.3 * 21, 21.0]), linear_velocity(grid.nodes(), 1000, gradient)
    t = np.asarray(jt.traveltimes(v, grid, source, surface=surface))
    np.testing.assert_array_equal(np.isnan(t), grid.z[:, None] < surface - 1e-6)
    error = (t - linear_times(grid.nodes(), source, 1000, gradient))[:45, :45]
    assert np.nanmax(abs(error)) < 1e-4


def test_receivers_may_be_shared_or_per_source_and_follow_vmap():
    v, receivers = wavy(GRID), GRID.nodes()[[3, 20], [30, 2]]
    fields = jt.traveltimes(v, GRID, SOURCES, order=1)
    shared = jt.traveltimes(v, GRID, SOURCES, receivers, order=1)
    np.testing.assert_allclose(shared, fields[:, [3, 20], [30, 2]], rtol=1e-5)
    np.testing.assert_allclose(jt.traveltimes(v, GRID, SOURCES, np.stack([receivers] * 3), order=1), shared, rtol=1e-5)
    by_source = jax.vmap(lambda s: jt.traveltimes(v, GRID, s, receivers, order=1))(SOURCES)
    np.testing.assert_allclose(by_source, shared, rtol=1e-5)
    by_model = jax.vmap(lambda v: jt.traveltimes(v, GRID, SOURCES, receivers, order=1))(np.stack([v, 2 * v]))
    np.testing.assert_allclose(by_model[1], shared / 2, rtol=1e-5)


def test_map_coordinates_survive_float32():
    far = jt.Grid(GRID.shape, GRID.spacing, (-20.0, 5_000_300.0))
    t = jt.traveltimes(wavy(GRID), far, SOURCES + [0, 5e6])
    np.testing.assert_allclose(t, jt.traveltimes(wavy(GRID), GRID, SOURCES), rtol=1e-5)


def test_unconverged_and_untraceable_input_never_pass_as_good():
    solution = jt.solve_traveltimes(wavy(GRID), GRID, SOURCES, order=1, max_rounds=1)
    assert not solution.converged.any() and (solution.rounds == 1).all()
    solve = jax.jit(lambda v, s: jt.traveltimes(v, GRID, s, order=1))
    assert np.isnan(solve(-wavy(GRID), SOURCES)).all()
    t = solve(wavy(GRID), SOURCES - [[50, 0], [0, 0], [0, 0]])
    assert np.isnan(t[0]).all() and np.isfinite(t[1:]).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"medium": np.ones((33, 25))}, "shape"),
        ({"medium": np.zeros((25, 33))}, "positive"),
        ({"sources": [[-50.0, 400.0]]}, "sources.*outside"),
        ({"receivers": np.zeros((3,))}, "receivers"),
        ({"order": 3}, "order"),
        ({"surface": np.full(33, 100.0)}, "in the air"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(jt.InputError, match=message):
        jt.traveltimes(**{"medium": wavy(GRID), "grid": GRID, "sources": SOURCES} | change)
