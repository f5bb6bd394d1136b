"""Grids, sampling and the ground with the axes (z, y, x). Linear fields are interpolated exactly."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.model.medium import Model, fill_air
from jaxtomo.model.surface import hang, hang_points, unhang

GRID = jt.Grid((9, 4, 5), (10.0, 20.0, 30.0), (-5.0, 100.0, 200.0))
SLOPES = np.array([2.0, -0.3, 0.7])
FIELD = GRID.nodes() @ SLOPES
GROUND = 0.1 * (GRID.y[:, None] - 100) + 0.05 * (GRID.x - 200)


def test_only_a_grid_with_three_axes_has_a_y():
    assert GRID.y.tolist() == [100, 120, 140, 160] and GRID.names == ("z", "y", "x")
    assert not hasattr(jt.Grid((3, 4), 1.0), "y")


def test_sampling(double):
    points = GRID.origin + np.random.default_rng(0).uniform(size=(7, 3)) * GRID.extent
    np.testing.assert_allclose(jt.sample(FIELD, GRID, points), points @ SLOPES)


def test_columns_slide_down_to_the_ground_and_back(double):
    top = jnp.asarray(GROUND - GRID.z[0]) / 10
    hung = hang(FIELD, top)
    np.testing.assert_allclose(hung[1:6], (FIELD + 20 * top)[1:6])
    np.testing.assert_allclose(unhang(hung[..., None], top)[3:6, ..., 0], FIELD[3:6])
    np.testing.assert_allclose(hang_points(np.array([4.0, 1.5, 2.0]), top), [2.9, 1.5, 2.0])


def test_the_air_of_a_model():
    model = Model(FIELD, GRID, GROUND)
    assert model.depth()[4, 1, 2] == pytest.approx(35 - 2 - 3)
    assert np.isnan(model.masked()[:3, -1, -1]).tolist() == [True, True, False]
    assert (fill_air(model.masked())[:3, -1, -1] == FIELD[2, -1, -1]).all()
