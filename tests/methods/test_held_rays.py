"""The parts of an inversion that holds its rays, each against something that does without them."""

import jax.numpy as jnp
import numpy as np
import pytest
from closed_forms import linear_times, linear_velocity

import jaxtomo as jt
from jaxtomo.methods.diffraction.events import Events, first_origin_times
from jaxtomo.methods.first_break.objective import FirstBreaks
from jaxtomo.methods.held_rays import Tracer, ray_lengths
from jaxtomo.methods.profile import fit_cover
from jaxtomo.methods.retracing import Retracing
from jaxtomo.methods.schedule import Done, Stage
from jaxtomo.methods.survey import estimate_error, fit_gradient
from jaxtomo.model.sampling import interpolate, interpolate_by_cell


@pytest.mark.parametrize("shape", [(4, 5), (3, 4, 5)])
def test_interpolation_by_cell_is_interpolation(shape):
    random = np.random.default_rng(0)
    field, index = random.random(shape, np.float32), random.uniform(-1, 5, (50, len(shape))).astype(np.float32)
    np.testing.assert_allclose(interpolate_by_cell(field, index), interpolate(jnp.asarray(field), index), atol=1e-6)


def test_held_rays_under_a_slope_answer_a_change_as_the_closed_form_does():
    grid, medium, changed = jt.Grid((41, 51), (1.0, 2.0)), (800.0, (20.0, 1.0)), (800.0, (21.0, 1.2))
    sources, receivers = np.tile([0.5, 5.0], (4, 1)), np.array([[4.0, 40], [9.5, 95], [30, 60], [20, 8]])
    exact, tracer = linear_times(sources, receivers, *medium), Tracer(2)
    picks = FirstBreaks.on(grid, sources, receivers, exact, surface=0.1 * grid.x)
    before, after = (linear_velocity(grid.nodes(), *each).astype(np.float32) for each in (medium, changed))
    rays = tracer.held(picks, before)
    np.testing.assert_allclose(rays.traced, exact, rtol=2e-3)
    np.testing.assert_allclose(
        rays.predict(after) - rays.traced, linear_times(sources, receivers, *changed) - exact, 0.03
    )
    assert np.sum(ray_lengths(rays) / before) == pytest.approx(exact.sum(), rel=0.01)
    for end, (first, second) in enumerate([(sources, receivers), (receivers, sources)]):
        moved = np.stack([linear_times(first + 1e-4 * way, second, *medium) for way in np.eye(2)], axis=-1)
        np.testing.assert_allclose(tracer(picks, before).slopes[:, end], (moved - exact[:, None]) / 1e-4, atol=5e-5)


@pytest.mark.parametrize("seed", range(3))
def test_separated_residuals_cost_what_the_best_events_do(seed, double):
    random, event = np.random.default_rng(seed), np.repeat(np.arange(3), 8)
    slopes, unknowns, change = random.normal(size=(24, 4)), random.normal(size=(3, 4)), random.normal(size=24)
    events = Events(
        np.zeros((3, 3)), event, np.zeros((24, 3)), np.linspace(0, 2, 24), np.ones(24), event >= 0, 0.5, True
    )
    linear = events.solved(unknowns, 0 * change, slopes)._replace(weights=np.ones(24))

    class Fixed:
        def residuals(self, medium, order):
            return change

    matrix = (np.eye(3)[event][..., None] * slopes[:, None]).reshape(24, 12)
    matrix, right = (
        np.r_[matrix, np.diag(np.tile(1 / linear.sizes, 3))],
        np.r_[matrix @ unknowns.ravel() - change, [0] * 12],
    )
    least = np.linalg.lstsq(matrix, right)[1][0]
    assert np.sum(np.asarray(events.separated(Fixed(), linear).residuals(None)) ** 2) == pytest.approx(least)


def test_traveltimes_are_told_from_clock_times():
    random, event = np.random.default_rng(0), np.repeat(np.arange(10), 12)
    sources, receivers = random.uniform(1e3, 5e3, (10, 3))[event], random.uniform(0, (0, 6e3, 6e3), (120, 3))
    times, origins = linear_times(sources, receivers, 4000, (0.2, 0, 0)), random.uniform(-5, 5, 10)
    noisy = times + random.normal(0, 0.01, 120)
    found, gain = first_origin_times(event, sources, receivers, noisy + origins[event])
    assert gain > 30 and abs(found - origins).max() < 0.05
    assert first_origin_times(event, sources, receivers, noisy)[1] < 2


def test_cover_is_found_only_where_there_is_some():
    offsets = np.linspace(1, 100, 1000)
    layered, linear = np.minimum(offsets / 500, 0.02 + offsets / 2500), 2 / 30 * np.arcsinh(30 * offsets / 1000)
    found = [fit_cover(offsets, t, fit_gradient(offsets, (0 * t, 0 * t), t)) for t in (layered, linear)]
    assert found[0].at_rock == pytest.approx(2500, rel=0.1) and found[0].at_ground < 550 and found[1] is None


def test_smoothed_picks_show_their_error_by_reciprocity_and_delays_do_not():
    random, places = np.random.default_rng(0), np.stack(np.meshgrid(0.0, *[np.arange(6.0)] * 2), -1).reshape(-1, 3)
    shot, geophone = np.nonzero(~np.eye(36, dtype=bool))
    sources, receivers = 10 * places[shot], 10 * places[geophone]
    times = np.linalg.norm(sources - receivers, axis=1) / 1000 + random.normal(0, 5e-3, 36)[shot]
    tilted = ((receivers - 25) * random.normal(0, 1e-3 / 24, (36, 3))[shot])[:, 1:].sum(axis=1)
    assert estimate_error(sources, receivers, times) < 5e-4 < estimate_error(sources, receivers, times + 2 * tilted)


@pytest.mark.parametrize("best", [2.0, 7.0, 20.0])
def test_the_stages_end_near_the_weight_that_predicts_best(best):
    schedule, done = Retracing(10_000, 1000, None, 60, True), []
    while isinstance(stage := schedule.next(20.0, done), Stage):
        done.append(Done(stage, 0.8, stage.iterations, "", 0.01, 1 + 0.1 * np.log(stage.weight / best) ** 2))
    assert 0.4 < done[-1].stage.weight / best < 2.5 and done[0].stage.validates and not done[-1].stage.validates


def test_a_stated_error_ends_the_search_though_less_weight_predicts_better():
    schedule, done = Retracing(10_000, 1000, None, 60, True, least_misfit=0.5), []
    while isinstance(stage := schedule.next(20.0, done), Stage):
        done.append(Done(stage, 0.2 * stage.weight**0.5, stage.iterations, "", 0.01, stage.weight))
    assert done[-1].misfit == pytest.approx(0.5, rel=0.1)
