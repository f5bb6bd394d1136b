import numpy as np
import pytest
from closed_forms import linear_times

from jaxtomo.config.keys import Synthetic
from jaxtomo.methods.survey import estimate_error, fit_gradient, ground_line, ground_points
from jaxtomo.methods.synthetic import add_noise


def test_a_borehole_does_not_become_topography():
    line = np.c_[-0.3 * np.arange(10.0), 5 * np.arange(10.0)]
    for x in (20.0, 22.0, 70.0):
        hole = np.c_[np.arange(4.0, 20), np.full(16, x)]
        np.testing.assert_array_equal(ground_points(np.r_[line, hole]), line)
    crosshole = np.r_[np.c_[np.arange(1.0, 9), np.zeros(8)], np.c_[np.arange(3.0, 9), np.full(6, 5.0)]]
    assert (ground_points(crosshole)[:, 0] == 1).all()


def test_noise_and_gradient_are_recovered():
    s, r = (np.c_[np.zeros(x.size), x.ravel()] for x in np.meshgrid(np.arange(0.5, 100, 10), np.arange(100.0)))
    t = linear_times(s, r, 800, (30, 0)) + np.random.default_rng(0).normal(0, 5e-4, len(s))
    s, r, t = s[t > 0], r[t > 0], t[t > 0]
    assert estimate_error(s, r, t) == pytest.approx(5e-4, rel=0.15)
    assert fit_gradient(abs(s - r)[:, 1], (s[:, 0], r[:, 0]), t)[:2] == pytest.approx((800, 30), rel=0.08)


def test_buried_shots_and_sea_floor_receivers_are_not_ground():
    line, below = np.c_[np.zeros(20), 2 * np.arange(20.0)], np.c_[np.full(5, 1.5), 1 + 8 * np.arange(5.0)]
    for ends in ((below, line), (line, below)):
        np.testing.assert_array_equal(ground_line(*ends, np.r_[line, below]), line)
    on_slopes = below * [0, 1] + [[0.2, 0], [-0.2, 0], [0.1, 0], [0, 0], [-0.1, 0]]
    assert len(ground_line(on_slopes, line, np.r_[line, on_slopes])) == 25


def test_spikes_have_their_share_and_size_and_leave_times_positive():
    times = np.linspace(0.01, 3, 5000)
    errors = add_noise(times, Synthetic(spikes=0.2)) - times
    spikes = errors[errors != 0]
    assert 900 < len(spikes) < 1100 and 0.35 < np.mean(spikes < 0) < 0.5
    assert 0.25 <= abs(spikes).min() < abs(spikes).max() <= 0.6 and (times + errors > 0).all()
