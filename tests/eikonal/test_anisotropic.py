import jax
import numpy as np
import pytest
from anisotropic_rays import GREENHORN, curved, group_times, shoot
from closed_forms import linear_times, linear_velocity, wavy
from differentiable import EVERY_CASE

import jaxtomo as jt

GRID = jt.Grid((21, 27), (40.0, 60.0))
SOURCES = np.array([[0.0, 0.0], [333.3, 871.7]])


def varied(grid=GRID):
    a, b, c = ((wavy(grid, seed) - 2200) / 700 for seed in (1, 2, 3))
    return jt.TTI(wavy(grid), 0.2 + 0.08 * a, 0.03 + 0.05 * b, 0.3 + 0.5 * c)


@pytest.mark.parametrize("tilt", [0.0, 0.3, -1.0, np.pi / 2])
def test_uniform_shale_gives_exact_group_times(tilt):
    t = jt.traveltimes(jt.TTI(*GREENHORN, tilt), GRID, SOURCES)
    np.testing.assert_allclose(t, group_times(GRID.nodes() - SOURCES[:, None, None], *GREENHORN, tilt), rtol=2e-4)


def test_a_varying_tilt_agrees_with_rays():
    grid, source = jt.Grid((76, 151), 20.0), np.array([130.0, 1477.0])
    points, times = shoot(curved, source, np.linspace(-1.3, 1.3, 30), 0.6, 40)
    inside = np.logical_and.accumulate(grid.holds(grid.locate(points)), 0)
    t = jt.traveltimes(jt.TTI(*curved(*np.moveaxis(grid.nodes(), -1, 0))), grid, source, points[inside])
    assert np.sqrt(np.mean((t - np.broadcast_to(times[:, None], inside.shape)[inside]) ** 2)) < 1e-4


@pytest.mark.parametrize("tilt", [None, 0.7])
def test_no_anisotropy_is_the_isotropic_result(tilt):
    t = jt.traveltimes(jt.TTI(wavy(GRID), 0.0, 0.0, tilt), GRID, SOURCES)
    np.testing.assert_allclose(t, jt.traveltimes(wavy(GRID), GRID, SOURCES), atol=3e-5)


def test_an_ellipse_under_a_slope_is_a_stretched_gradient():
    surface, stretch = 20 + 0.12 * GRID.x, np.array([1, 1.4**-0.5])
    source, receivers = np.array([20 + 0.12 * 500, 500]), np.array([[600.0, 100.0], [500.0, 1400.0], [300.0, 700.0]])
    medium = jt.TTI(linear_velocity(GRID.nodes(), 1500, (0.7, 0)), 0.2, 0.2)
    t = jt.traveltimes(medium, GRID, source, receivers, surface=surface)
    np.testing.assert_allclose(t, linear_times(receivers * stretch, source * stretch, 1500, (0.7, 0)), rtol=1.5e-3)


def test_mirror_symmetry_and_reciprocity():
    grid, points = jt.Grid((41, 53), (20.0, 30.0)), np.array([[50.0, 100.0], [700.0, 1300.0]])
    t = jt.traveltimes(medium := varied(grid), grid, points, points)
    assert t[0, 1] == pytest.approx(float(t[1, 0]), rel=1e-3)
    mirrored = jt.TTI(*(field[:, ::-1] for field in medium._replace(tilt=-medium.tilt)))
    points = points * (1, -1) + (0, GRID.x[-1])
    np.testing.assert_allclose(jt.traveltimes(mirrored, grid, points, points), t, rtol=2e-5, atol=1e-7)


@pytest.mark.parametrize("order", [1, 2] if EVERY_CASE else [1])  # the gradient of layered shale is of second order
def test_taylor_and_dot_for_every_field_and_the_sources(double, order):
    receivers = np.array([[700.0, 100.0], [410.0, 1500.0], [120.0, 610.0]])
    times = jax.jit(lambda p: jt.traveltimes(p[0], GRID, p[1], receivers, order=order, surface=9 + 0.05 * GRID.x))
    point = varied(), np.array([[133.3, 871.7]])
    zeros, tree = jax.tree.flatten(jax.tree.map(np.zeros_like, point))
    for k, leaf in enumerate(jax.tree.leaves(point)):
        direction = [
            *zeros[:k],
            0.1 * abs(leaf).mean() * np.random.default_rng(k).normal(size=leaf.shape),
            *zeros[k + 1 :],
        ]
        assert jt.taylor_test(times, point, jax.tree.unflatten(tree, direction)).error < 1e-6
    assert jt.dot_test(times, point).error < 1e-10


def test_rough_strong_anisotropy_stays_finite():
    for seed in range(3):
        random = np.random.default_rng(seed)
        ranges = (1000, 5000), (-0.15, 0.8), (-0.25, 0.6), (-1.5, 1.5)
        t = jt.traveltimes(jt.TTI(*(random.uniform(*limits, GRID.shape) for limits in ranges)), GRID, SOURCES + 5)
        assert np.isfinite(t).all() and t.min() > 0


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("vp0", 0, "vp0"),
        ("epsilon", -0.6, "epsilon must"),
        ("delta", -0.5, "delta must"),
        ("delta", 3, "eta"),
        ("tilt", 30, "radians"),
    ],
)
def test_an_invalid_medium_is_refused_with_its_place(name, value, message):
    medium = varied()
    getattr(medium, name)[2, 3] = value
    with pytest.raises(jt.InputError, match=f"{message}.* at z = 80, x = 180"):
        jt.traveltimes(medium, GRID, SOURCES)


def test_conversions_come_back():
    medium = varied()
    for again in (
        jt.TTI.from_velocities(medium.vp0, medium.vnmo, medium.vhor, medium.tilt),
        jt.TTI.from_eta(medium.vp0, medium.vnmo, medium.eta, medium.tilt),
    ):
        np.testing.assert_allclose(again, medium)
    with pytest.raises(jt.InputError, match="isotropic"):
        jt.image_rays(medium, GRID)
