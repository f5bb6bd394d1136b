"""The solver that lines share, against the one that is compiled for each."""

import jax
import numpy as np
import pytest
from surveys import columns

from jaxtomo.methods.first_break.shared import SharedSolver
from jaxtomo.optimize.losses import half_square
from jaxtomo.runs.apart import Apart
from jaxtomo.runs.objective import Objective
from jaxtomo.runs.setup import Request, set_up


@pytest.fixture(scope="module")
def line():
    """Its solver has two chunks of sources, and pads both axes."""
    picks, x = columns(), np.arange(20) * 3.0
    ground = np.interp(x, picks["rx"][:21], picks["rz"][:21])
    first, second = np.nonzero(~np.eye(20, dtype=bool))
    times = np.sqrt(abs(x[first] - x[second])) / 150
    data = {"sx": x[first], "sz": ground[first], "rx": x[second], "rz": ground[second], "t": times}
    config = {"data.error": 1e-3, "grid.spacing": [1, 2], "grid.z": [-6, 20], "grid.x": [-2, 62]}
    return set_up(Request.of(data, None, config | {"model.shot_delays": True}), lambda _: None)


def test_the_parts_give_the_cost_and_the_gradient_of_the_whole(line):
    objective, random = Objective(line), np.random.default_rng(0)
    params, inputs, _ = objective.begin(objective.first(), line.methods[0].schedule.next(0, []))
    params = jax.tree.map(lambda leaf: random.normal(0, 0.2, leaf.shape).astype("f4"), params)
    cost, gradient = jax.jit(jax.value_and_grad(lambda params: half_square(objective(params, inputs)[0])))(params)
    point = Apart(objective, line.methods[0].solver_apart())(params, inputs)
    assert point.cost == pytest.approx(float(cost), rel=1e-4)
    for found, expected in zip(jax.tree.leaves(point.gradient), jax.tree.leaves(gradient), strict=True):
        np.testing.assert_allclose(found, expected, atol=2e-3 * abs(expected).max())


def test_times_scale_with_slowness(line):
    """So each kernel sums to its time, and the ray lengths to the sum of all."""
    method = line.methods[0]
    solver, velocity = SharedSolver(method.observed), method.start.medium
    times = solver.orders(velocity)[0]
    # Times are not linear between nodes, so these receivers stand on them.
    rows = np.flatnonzero((times > np.median(times)) & (method.picks.usable()[1][:, 1] % 2 == 0))[::2]
    np.testing.assert_allclose(solver.kernels(velocity, rows).sum((0, 1)), times[rows], rtol=1e-3)
    assert (solver.ray_lengths(velocity) / velocity).sum() == pytest.approx(times.sum(), rel=1e-4)


def test_an_invalid_velocity_gives_no_times(line):
    method = line.methods[0]
    assert np.isnan(SharedSolver(method.observed).orders(-method.start.medium)).all()
