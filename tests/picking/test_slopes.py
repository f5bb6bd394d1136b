"""The slope picker, on records whose events have times in closed form."""

import logging

import numpy as np
import pytest
import trace_files
from commands import jaxtomo
from waves import ricker

import jaxtomo as jt
from jaxtomo.picking.slopes.multiples import TopLayer, multiples_among

VELOCITY, FREQUENCY, T = 2000.0, 20.0, np.arange(300) * 0.004
#: The depth of each plane at x = 0, and dz/dx.
PLANES = ((330, 0.0), (520, 0.2), (980, -0.12))
LINE, FOOT = np.arange(0, 1201, 25.0), 0.3048


def reflections(sz, sx, rz, rx):
    """``[plane, trace]``."""
    times = []
    for depth, slope in PLANES:
        away = 2 * (sz - depth - slope * sx) / (1 + slope**2)
        times.append(np.hypot(sz - away - rz, sx + slope * away - rx) / VELOCITY)
    return np.array(times)


def pairs(shots, receivers, offsets=(-800, 800)):
    sx, rx = (each.ravel() for each in np.meshgrid(shots, receivers, indexing="ij"))
    kept = (rx - sx >= offsets[0]) & (rx - sx <= offsets[1])
    return sx[kept], rx[kept]


def records(sz, sx, rz, rx, delay=0.0, roll=0.0):
    """With a direct wave, a head wave, ground roll and noise."""
    distance, t = np.hypot(sx - rx, sz - rz)[:, None], T - delay
    traces = ricker(t - reflections(sz, sx, rz, rx)[..., None], FREQUENCY).sum(0)
    traces += 4 * ricker(t - distance / VELOCITY, FREQUENCY) + roll * ricker(t - distance / 550, 10)
    traces += (distance > 500) * ricker(t - 0.08 - distance / 3000, FREQUENCY)
    return traces + 0.04 * np.random.default_rng(0).normal(size=traces.shape)


def written(sz, sx, rz, rx, **options):
    ends = (np.stack(np.broadcast_arrays(*end), axis=1) for end in ((sz, sx), (rz, rx)))
    jt.write_traces("shots.sgy", *ends, T, records(sz, sx, rz, rx, **options))
    return "shots.sgy"


def misses(picks, ground=lambda x: 0 * x):
    """Of (t, ps, pr) from the nearest plane's, with sensors that move along the ground; and that plane's number."""

    def times(ds=0.0, dr=0.0):
        sx, rx = picks["sx"], picks["rx"]
        sz, rz = picks["sz"] + ground(sx + ds) - ground(sx), picks["rz"] + ground(rx + dr) - ground(rx)
        return reflections(sz, sx + ds, rz, rx + dr)

    true = np.array([times(), times(0.5) - times(-0.5), times(0, 0.5) - times(0, -0.5)])
    plane = abs(true[0] - picks["t"]).argmin(axis=0)
    return np.array([picks[name] for name in ("t", "ps", "pr")]) - true[:, plane, np.arange(len(plane))], plane


def require_reflections(picks, fewest, share=0.97, **options):
    missed, plane = misses(picks, **options)
    assert np.bincount(plane, minlength=3).min() > fewest
    assert (abs(missed) < [[0.008], [4e-5], [4e-5]]).all(axis=0).mean() > share
    assert (np.median(abs(missed), axis=1) < [0.0015, 6e-6, 6e-6]).all()
    return missed


@pytest.fixture
def said(caplog):
    caplog.set_level(logging.INFO, "jaxtomo")
    return caplog


def test_a_rough_split_spread_in_feet(tmp_path):
    random = np.random.default_rng(1)
    shots = np.delete(LINE[::2] + random.uniform(-10, 10, 25).round(), 11)
    sx, rx = pairs(shots, np.delete(LINE, [7, 30, 31]))
    traces = records(0, sx, 0, rx, roll=2) * random.choice([1, -1, 0], (len(sx), 1), p=[0.9, 0.07, 0.03])
    words = {name: np.rint(10 * x / FOOT).astype(int) for name, x in (("sx", sx), ("gx", rx))}
    binary = [(3217, "H", 4000), (3255, "H", 2)]
    trace_files.write(tmp_path / "feet.sgy", traces, binary=binary, dt=4000, scalco=-10, **words)
    assert jaxtomo("pick", "feet.sgy", "--kind", "slopes", "--out", "picks.csv") == 0
    picks = jt.read_picks("picks.csv")
    missed = require_reflections(picks, 100, share=0.95)
    assert abs(picks["sx"].max() - 1200) < 100 and picks["semblance"].min() >= 0.75
    for miss, name in zip(missed[1:], ("ps_err", "pr_err"), strict=True):
        assert 0.3 < 1.48 * np.median(abs(miss) / picks[name]) < 3
    first = picks["t_first"] > 0
    offsets = abs(picks["sx"] - picks["rx"])[first]
    assert np.median(abs(picks["t_first"][first] - np.minimum(offsets / 2000, 0.08 + offsets / 3000))) < 0.003
    assert "feet.sgy" in (tmp_path / "picks.html").read_text()


def test_sparse_buried_shots_on_hills_with_a_delayed_wavelet(said):
    def ground(x):
        return 25 * np.sin(x / 300)

    sx, rx = pairs(LINE[::8], LINE)
    path = written(ground(sx) + 12, sx, ground(rx), rx, delay=0.04)
    picks = jt.pick(path, "slopes", {"picking.wavelet_delay": 0.04})
    require_reflections(picks, 8, share=0.9, ground=ground)
    assert "by reciprocity" in said.text and "40 ms after the arrival" in said.text and "Warning" not in said.text
    jt.pick(path, "slopes")
    assert "zero-phase" in said.text and "set picking.wavelet_delay=0.04" in said.text


def test_a_streamer_whose_steep_slopes_are_aliased():
    sx, rx = pairs(np.arange(0, 1001, 100.0), np.arange(0, 2001, 50.0), (100, 1000))
    require_reflections(jt.pick(written(0, sx, 0, rx), "slopes"), 15, share=0.95)


@pytest.mark.parametrize(
    ("shots", "gain", "message"), [([600], 1, "need several shots"), (LINE[::4], 0, "silent|no live")]
)
def test_records_without_slopes_are_refused(shots, gain, message):
    sx, rx = pairs(shots, LINE)
    jt.write_traces("shots.sgy", np.c_[0 * sx, sx], np.c_[0 * rx, rx], T, gain * records(0, sx, 0, rx))
    with pytest.raises(jt.InputError, match=f"shots.sgy.*({message})"):
        jt.pick("shots.sgy", "slopes")


def layered_picks(crossings):
    """Ends and (t, ps, pr) of the rays that cross 200 m of water, and three layers of rock, so many times each."""
    velocities, paths = np.array([1500, 1900, 2300, 2800]), np.multiply(crossings, [400, 690, 1050, 1500])
    p = np.linspace(0, 0.65, 200) / velocities[paths > 0].max()
    cosines = np.sqrt((1 - (p[:, None] * velocities) ** 2).clip(1e-9))
    x, t = (paths * p[:, None] * velocities / cosines).sum(1), (paths / velocities / cosines).sum(1)
    sx, offsets = (each.ravel() for each in np.meshgrid(np.arange(0, 2000, 70.0), np.arange(60, x[-1], 70)))
    slopes = np.interp(offsets, x, p)
    return np.c_[sx, sx + offsets, np.interp(offsets, x, t), -slopes, slopes]


def test_water_multiples_are_told_from_primaries():
    primaries, multiples = (
        np.concatenate([layered_picks([water, *(np.arange(3) < rock)]) for rock in range(4)]) for water in (1, 2)
    )
    water, both = TopLayer(np.zeros(1), np.array([400 / 1500]), 1500.0, 0.05), np.r_[primaries, multiples]
    found = multiples_among(both[:, :2], both[:, 2:], water)
    # Primaries are lost at the shortest offsets, where all velocities look alike.
    assert found[: len(primaries)].mean() < 0.25 and found[len(primaries) :].mean() > 0.9
    assert not multiples_among(primaries[:, :2], primaries[:, 2:], water).any()
