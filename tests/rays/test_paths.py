import numpy as np
import pytest
from closed_forms import linear_velocity

import jaxtomo as jt

GRID = jt.Grid((41, 81), 10.0)


def points_of(path):
    return path[np.isfinite(path[:, 0])]


def test_rays_in_a_linear_velocity_are_arcs_from_source_to_receiver():
    sources, receivers = np.array([[0.0, 50], [0, 700], [130, 95]]), np.array([0.0, 500])
    paths = jt.ray_paths(linear_velocity(GRID.nodes(), 1000, (4.0, 0.0)), GRID, sources, receivers)
    for path, source in zip(map(points_of, paths), sources, strict=True):
        np.testing.assert_allclose(path[[0, -1]], [source, receivers], atol=1e-6)
        # The centre lies where the velocity would be zero.
        (a, b), (c, d) = source + (250, 0), receivers + (250, 0)
        centre = (-250, (c * c + d * d - a * a - b * b) / (2 * (d - b)))
        assert np.ptp(np.linalg.norm(path - centre, axis=1)) < 3


def test_a_ray_goes_round_a_valley_and_not_through_the_air():
    surface = 200 - 0.5 * abs(GRID.x - 400)
    path = points_of(jt.ray_paths(2000.0, GRID, [50.0, 100], [50.0, 700], surface)[0])
    assert (path[:, 0] >= 200 - 0.5 * abs(path[:, 1] - 400) - 1e-6).all()
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).sum() == pytest.approx(2 * np.hypot(150, 300), rel=0.01)


def test_rays_in_a_uniform_tilted_medium_are_straight():
    path = points_of(jt.ray_paths(jt.TTI(2000.0, 0.3, 0.05, 0.5), GRID, [0.0, 100], [300.0, 700])[0])
    assert abs(path[:, 0] - (path[:, 1] - 100) / 2).max() < 4


def test_ends_must_pair_up():
    with pytest.raises(jt.InputError, match="pair up"):
        jt.ray_paths(2000.0, GRID, np.zeros((2, 2)), np.ones((3, 2)))
