"""The parts of the picker against brute force and closed forms."""

import itertools

import numpy as np
import pytest

from jaxtomo.picking import paths
from jaxtomo.picking.gathers import PERIOD, Gather, Layout, branches
from jaxtomo.picking.guide import by_neighbours
from jaxtomo.picking.reciprocity import reciprocals
from jaxtomo.picking.scores import likeness
from jaxtomo.picking.wavelets import plain_wavelet

EVERY_PATH = np.array(list(itertools.product(range(9), repeat=4)))


@pytest.mark.parametrize("seed", range(8))
def test_each_path_is_the_best_of_all(seed):
    random = np.random.default_rng(seed)
    scores, offsets, expected = random.normal(size=(4, 9)), np.cumsum(random.uniform(1, 3, 4)), random.integers(0, 5, 4)
    gained, steps, since = scores[range(4), EVERY_PATH].sum(axis=1), np.diff(EVERY_PATH), (EVERY_PATH - 2).clip(0)
    odd = (steps - np.diff(offsets) / offsets[:-1] * since[:, :-1]).clip(0) + (-steps).clip(0)
    cost = paths.BEND / PERIOD * ((odd + paths.TAUT * abs(steps)).sum(axis=1) + paths.TAUT * since[:, 0])
    np.testing.assert_array_equal(paths.outward_path(scores, offsets, 2), EVERY_PATH[(gained - cost).argmax()])
    cost = 7 / PERIOD * abs(steps - np.diff(expected)).sum(axis=1)
    np.testing.assert_array_equal(paths.guided_path(scores, expected, 7), EVERY_PATH[(gained - cost).argmax()])


def test_the_wavelet_is_most_like_itself_at_its_onset_whatever_its_level_and_size():
    wavelet, onsets = plain_wavelet(1.0), np.array([100.0, 250.0])
    traces = np.array([[1], [-0.3]]) * wavelet.at(np.arange(400) - onsets[:, None]) + 0.2
    upright, reverse = likeness(traces, wavelet, onsets + 20)
    assert [upright[0].argmax(), reverse[1].argmax()] == [100, 250]
    assert upright[0, 100] == pytest.approx(1, abs=1e-3) == reverse[1, 250]


def crossing_lines():
    along = np.arange(-11.5, 12) * 2
    receivers = np.r_[np.c_[along, 0 * along, 0 * along], np.c_[0 * along, along, 0 * along]]
    shots = np.repeat(np.arange(8), 48)
    return Layout(shots, receivers[3::6][shots], np.tile(receivers, (8, 1)))


def test_crossing_lines_have_four_sides_and_reciprocals_swap_their_ends():
    layout = crossing_lines()
    sides = list(branches(Gather(None, None, 1, layout.sources[48], layout.receivers[:48]), np.ones(48, bool)))
    assert len(sides) == 4 and sorted(np.concatenate(sides)) == list(range(48))
    assert all(len(set(side // 24)) == 1 and (np.diff(layout.offsets[48 + side]) >= 0).all() for side in sides)
    pairs = reciprocals(layout)
    assert (pairs >= 0).sum() == 8 * 7
    np.testing.assert_array_equal(layout.sources[pairs >= 0], layout.receivers[pairs[pairs >= 0]])


def test_neighbours_predict_hidden_times_and_a_late_trigger_despite_outliers():
    layout, random = crossing_lines(), np.random.default_rng(0)
    true = np.minimum(layout.offsets / 500, 0.012 + layout.offsets / 2000) + 0.01 * (layout.shots == 3)
    times = true + random.choice([0, np.nan, 0.02], len(true), p=[0.75, 0.2, 0.05])
    guide = by_neighbours(layout, times)
    assert np.quantile(abs(guide.times - true), 0.9) < 0.001
    np.testing.assert_allclose(guide.delays[::48], 0.01 * (np.arange(8) == 3), atol=0.001)
