"""Grids, bases and penalties with three axes."""

import jax
import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.model.grid import turned
from jaxtomo.model.medium import Model
from jaxtomo.model.points import labels_of, rotation_for
from jaxtomo.optimize.penalties import laplacian

ON_MAP = jt.Grid((4, 5, 6), (1.0, 2.0, 3.0), (-100.0, 5_300_000.0, 440_000.0), rotation=30)


def test_a_turned_grid_takes_and_gives_points_on_the_map():
    nodes = ON_MAP.nodes()
    assert nodes[0, 0, 2] - ON_MAP.origin == pytest.approx([0, 3, 27**0.5])
    assert ON_MAP.locate(nodes[3, 1, 4]) == pytest.approx([3, 1, 4])
    field, point = (nodes - ON_MAP.origin) @ (1, 2, 3), ON_MAP.place([1.5, 2.25, 3.1])
    assert jt.sample(field, ON_MAP, point) == pytest.approx((point - ON_MAP.origin) @ (1, 2, 3), rel=1e-6)
    local = jt.Grid(ON_MAP.shape, ON_MAP.spacing, rotation=30)
    assert jax.grad(lambda p: jt.sample(field, local, p))(point - ON_MAP.origin) == pytest.approx([1, 2, 3], rel=1e-5)
    inner = jt.Grid((2, 2, 2), 1.0, point)
    assert Model(field, ON_MAP).on(inner) == pytest.approx((inner.nodes() - ON_MAP.origin) @ (1, 2, 3))
    with pytest.raises(jt.InputError, match="rotation"):
        jt.Grid((4, 5), 1.0, rotation=30)


@pytest.mark.parametrize("angle", [0, 20, -35, 90, 110])
def test_a_grid_is_turned_only_for_a_survey_that_lies_askew(angle):
    patch = jt.Grid((2, 6, 20), 10.0).nodes().reshape(-1, 3)
    assert rotation_for(turned(patch, angle) + ON_MAP.origin) == pytest.approx((angle + 45) % 90 - 45)


def test_a_cross_along_the_axes_is_not_turned():
    arm = np.arange(-20.0, 21)[:, None]
    assert rotation_for(np.r_[arm * (0, 1, 0), arm * (0, 0, 1)]) == 0


def test_labels_number_points_as_numpy_does():
    points = np.random.default_rng(0).integers(0, 3, (50, 3)) * 0.1
    assert (labels_of(points) == np.unique(points, axis=0, return_inverse=True)[1]).all()


@pytest.mark.parametrize("basis", ["smoothers", "splines"])
def test_a_volume_that_is_constant_in_y_has_the_sections_of_a_line(basis):
    line, volume = (
        jt.ModelSpace.around(2000.0, jt.Grid(shape, 1.0), scales=[(2, 3)], basis=basis) for shape in ((7, 9), (7, 8, 9))
    )
    term = np.random.default_rng(0).normal(size=line.zeros()[0].shape)
    change = volume.change([term[:, None] + volume.zeros()[0]]) / volume.bases[0].sections.sum(1)[:, None]
    assert np.allclose(change, line.change([term])[:, None], atol=1e-5)


def test_penalties_see_all_three_axes():
    grid = jt.Grid((4, 5, 6), (1.0, 2.0, 3.0))
    field, scale = grid.nodes() ** 2 @ (1, 2, 3), 120**0.5
    assert np.allclose(scale * laplacian(field, grid, (1, 2)), 2 * (1 + 2 * 4 + 3 * 4))
    assert np.allclose(np.unique(np.round(scale * jt.tikhonov(field, grid, 2, (1, 2, 1)), 2)), [2, 6, 16])
