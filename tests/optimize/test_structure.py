import numpy as np

import jaxtomo as jt


def test_a_spike_spreads_along_the_reflectors_and_not_across():
    grid = jt.Grid((61, 81), (10.0, 12.0))
    offset = grid.nodes() - grid.nodes()[30, 40]
    across, along = offset @ (np.cos(0.5), -np.sin(0.5)), offset @ (np.sin(0.5), np.cos(0.5))
    space = jt.ModelSpace.around(2000.0, grid, structure=(np.cos(across / 30), 80.0))
    spike = np.zeros(grid.shape, np.float32)
    spike[30, 40] = 1
    spread = np.asarray(space.spread([spike]))
    assert abs(np.sqrt((spread * along**2).sum()) - 80) < 8
    assert np.sqrt((spread * across**2).sum()) < 12
    np.testing.assert_allclose(space.spread([np.ones(grid.shape)]), 1, rtol=1e-5)
