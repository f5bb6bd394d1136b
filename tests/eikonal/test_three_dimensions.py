"""The solver with the axes (z, y, x). Most tests share one grid, since each new program takes seconds to compile."""

import jax
import numpy as np
import pytest
from closed_forms import linear_times, linear_velocity
from differentiable import EVERY_CASE, assert_close, check_second_derivatives

import jaxtomo as jt

GRID = jt.Grid((13, 12, 15), (20.0, 30.0, 25.0), (-10.0, 5e6, 4e5))
NODES = GRID.nodes() - GRID.origin
Z, Y, X = np.moveaxis(NODES, -1, 0)
SOURCES = np.array([[83.0, 41.0, 57.0], [140.0, 210.0, 275.0]])
WAVY = 1800 + 2 * Z + 150 * np.sin(X / 70 + 1) * np.cos(Y / 90) * np.sin(Z / 50 + 2)
HILLS = 15 + 12 * np.sin(X[0] / 60) * np.cos(Y[0] / 80 + 1) + 0.05 * X[0]
GRADIENT = 1800, (2.0, 0.3, -0.4)


def solve(v, order=2, ground=None, sources=SOURCES):
    surface = None if ground is None else ground + GRID.origin[0]
    return np.asarray(
        jt.traveltimes(v * np.ones(GRID.shape), GRID, sources + GRID.origin, order=order, surface=surface)
    )


def rms(values):
    return np.sqrt(np.nanmean(values**2))


@pytest.mark.parametrize("order, ground", [(1, None), (2, None), (2, 0.2 * X[0] + 0.1 * Y[0])])
def test_a_uniform_medium_is_exact_for_sources_anywhere_on_the_map(order, ground):
    times, distances = solve(2000.0, order, ground), np.linalg.norm(NODES - SOURCES[:, None, None, None], axis=-1)
    assert (np.isnan(times) == (ground is not None and ground - 0.02 > Z)).all()
    assert np.nanmax(abs(times - distances / 2000)) < 1e-6


@pytest.mark.parametrize("order, ground, limit", [(1, None, 1e-3), (2, None, 1e-4), (2, 0.2 * X[0] + 0.1 * Y[0], 2e-4)])
def test_a_gradient_matches_its_closed_form(order, ground, limit):
    errors = solve(linear_velocity(NODES, *GRADIENT), order, ground)
    errors = errors - linear_times(NODES, SOURCES[:, None, None, None], *GRADIENT)
    assert rms(errors[:, :9]) < limit  # deeper rays would leave through the bottom


def test_a_valley_is_crossed_along_its_slopes():
    ground = 140 - 0.8 * abs(X[0] - 175)
    times = solve(2000.0, 2, ground, np.array([[20.0, 60.0, 25.0], [20.0, 270.0, 25.0]]))
    # Unfolded, the two slopes are one plane. Through the air it would be a fifth less.
    unfolded = np.hypot(2 * np.hypot(150, 120), GRID.y - GRID.y[2])
    np.testing.assert_allclose(times[0, 1, :, 13], unfolded / 2000, rtol=0.015)


def test_level_ground_changes_nothing():
    np.testing.assert_allclose(solve(WAVY, 2, 0 * HILLS), solve(WAVY), atol=2e-6)


def test_mirror_symmetry_scaling_and_reciprocity():
    times = solve(WAVY)
    mirrored = solve(2 * WAVY[::-1, ::-1, ::-1], sources=GRID.extent - SOURCES)
    np.testing.assert_allclose(2 * mirrored[:, ::-1, ::-1, ::-1], times, atol=2e-6)
    there, back = (
        float(jt.sample(field, GRID, end + GRID.origin)) for field, end in zip(times, SOURCES[::-1], strict=True)
    )
    assert there == pytest.approx(back, rel=3e-3)


def test_a_section_of_a_medium_that_does_not_vary_along_y_is_the_result_in_two_dimensions():
    sources, section = SOURCES * (1, 0, 1) + (0, 90, 0), jt.Grid((13, 15), (20.0, 25.0))
    plane = jt.traveltimes(WAVY[:, 0], section, sources[:, ::2], order=1)
    np.testing.assert_allclose(solve(WAVY[:, :1], 1, None, sources)[:, :, 3], plane, atol=1e-4)


@pytest.mark.parametrize("ground", [None, 3 * abs(HILLS - 20)])
def test_white_noise_gives_times_between_those_of_its_extremes(ground):
    v = np.random.default_rng(0).uniform(300, 6000, GRID.shape)
    times, distances = solve(v, 2, ground), np.linalg.norm(NODES - SOURCES[:, None, None, None], axis=-1)
    known = np.broadcast_to(ground is None or ground <= Z, times.shape)
    assert (times[known] >= distances[known] / 6000).all() and (times[known] <= distances[known] / 300).all()


def small(order, ground):
    grid, part = jt.Grid((6, 5, 7), GRID.spacing), np.s_[:6, :5, :7]
    points = np.array([[43.0, 11.0, 17.0], [87.0, 101.0, 133.0], [38.0, 113.0, 9.0], [52.0, 7.0, 141.0]])
    surface = HILLS[part[1:]] if ground == "hills" else None
    return lambda p: jt.traveltimes(p[0], grid, *p[1:], order=order, surface=surface), (
        WAVY[part],
        points[:2],
        points[2:],
    )


CASES = [(1, "level"), (2, "hills"), (2, "level"), (1, "hills")]


@pytest.mark.parametrize("order, ground", CASES if EVERY_CASE else CASES[1:2])
def test_taylor_and_dot_for_velocity_sources_and_receivers(double, order, ground):
    function, point = small(order, ground)
    assert jt.taylor_test(jax.jit(function), point).error < 1e-7
    assert jt.dot_test(jax.jit(function), point).error < 1e-10


@pytest.mark.parametrize("order, ground", CASES if EVERY_CASE else CASES[:1])
def test_tangents_and_hessian_products_of_an_ensemble(double, order, ground):
    check_second_derivatives(*small(order, ground))


def test_picks_are_solved_from_the_end_with_fewer_positions():
    receivers = np.repeat(SOURCES, 3, axis=0)
    sources = np.random.default_rng(0).uniform(0, 1, (6, 3)) * (160, 330, 350)
    picks = jt.FirstBreaks.on(GRID, sources + GRID.origin, receivers + GRID.origin, np.zeros(6))
    assert len(picks.sources) == 2
    assert_close(picks.predict(linear_velocity(NODES, *GRADIENT), 1), linear_times(sources, receivers, *GRADIENT), 0.01)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"sources": [[0.0, 0.0]]}, r"points \(z, y, x\)"),
        ({"sources": [[0.0, 1.0, 4e5]]}, "y = 1, x = 400000 is outside the grid"),
        ({"medium": WAVY[0]}, r"\(z, y, x\)"),
        ({"medium": np.where(Y == 30, -1, WAVY)}, "is -1 at z = -10, y = 5"),
        ({"medium": jt.TTI(WAVY, 0.1, 0.0)}, "3-D is isotropic"),
        ({"surface": HILLS.T}, "12 by 15 columns"),
        ({"surface": HILLS + 100}, "in the air"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(jt.InputError, match=message):
        jt.traveltimes(**{"medium": WAVY, "grid": GRID, "sources": SOURCES + GRID.origin, **change})


@pytest.mark.parametrize("solver", [jt.dsr_traveltimes, jt.image_rays, jt.TransportOperator.of])
def test_the_other_solvers_say_that_they_are_two_dimensional(solver):
    with pytest.raises(jt.InputError, match="is 2-D"):
        solver(WAVY, GRID)
