import jax
import numpy as np
import pytest
from closed_forms import linear_velocity, wavy

import jaxtomo as jt

GRID = jt.Grid((51, 141), (40.0, 50.0))
Z, X = np.moveaxis(GRID.nodes(), -1, 0)
# Rays come in through the fast side, where nothing is known of them.
INSIDE = X < 5500


def test_linear_velocity_against_its_closed_form():
    (gz, gx), v = (0.75, 0.5), linear_velocity(GRID.nodes(), 1500, (0.75, 0.5))
    g, x0 = np.hypot(gz, gx), (np.hypot(1500 + gx * X, gx * Z) - 1500) / gx
    t0 = np.arccosh(1 + g * g * (Z**2 + (X - x0) ** 2) / (2 * v * (1500 + gx * x0))) / g
    rays = jt.image_rays(v, GRID)
    assert abs(rays.t0 - t0)[INSIDE].max() < 3e-4 and abs(rays.x0 - x0)[INSIDE].max() < 4
    assert np.sqrt(np.mean((rays.spreading(GRID) - 1)[INSIDE] ** 2)) < 0.003


def test_linear_sloth_against_its_closed_form():
    q = 0.052e-9
    w = 1e-6 - 2 * q * X
    root = np.sqrt(w * w - 4 * q * q * Z * Z)
    sigma = np.sqrt(2 * Z * Z / (w + root))
    x0 = X + q * sigma**2 / 2
    rays = jt.image_rays(w**-0.5, GRID)
    assert abs(rays.t0 - (1e-6 - 2 * q * x0) * sigma - q * q * sigma**3 / 3)[INSIDE].max() < 3e-4
    assert abs(rays.x0 - x0)[INSIDE].max() < 2
    assert abs(rays.spreading(GRID) - np.sqrt(2 * root**2 / (w * (w + root))))[INSIDE].max() < 0.005


def test_taylor_and_dot(double):
    grid = jt.Grid((17, 23), (8.0, 12.0))
    function = jax.jit(lambda v: jt.image_rays(v, grid))
    assert jt.taylor_test(function, wavy(grid)).error < 1e-6  # its random weights are sized to each output
    assert jt.dot_test(function, wavy(grid)).error < 1e-10


def test_two_layers_go_to_time_and_back():
    grid, t = jt.Grid((301, 5), (1500 / 301, 100.0)), np.arange(0, 1.4, 0.002)
    v = np.broadcast_to(np.where(grid.z < 750, 1500.0, 3000.0)[:, None], grid.shape)
    assert 2 * jt.image_rays(v, grid).t0[150:152, 2].mean() == pytest.approx(1.0, abs=0.002)
    rms = jt.time_migration_velocity(v, grid, t)
    exact = np.sqrt((1500**2 * np.minimum(t, 1) + 3000**2 * np.maximum(t - 1, 0))[1:] / t[1:])
    np.testing.assert_allclose(rms[1:, 2], exact, rtol=0.005)
    back = jt.DixSection.on(grid, jt.dix_velocity(rms, t), t, grid.x).vertical()
    np.testing.assert_allclose(back[abs(grid.z - 750) > 15], v[abs(grid.z - 750) > 15], rtol=0.002)


def test_a_time_image_moves_along_the_rays():
    v, t = linear_velocity(GRID.nodes(), 1500, (0.75, 0.5)), np.linspace(0, 3, 50)
    x0 = (np.hypot(1500 + 0.5 * X, 0.5 * Z) - 1500) / 0.5
    image = jt.image_to_depth(np.tile(GRID.x, (50, 1)), t, GRID.x, v, GRID)
    np.testing.assert_allclose(image[INSIDE], x0[INSIDE], atol=4)
