import jax
import numpy as np
import pytest
from anisotropic_rays import GREENHORN, group_times
from closed_forms import diffractions, linear_times, linear_velocity, wavy

import jaxtomo as jt
from jaxtomo.imaging import kirchhoff

GRID, IMAGE, MEDIUM = jt.Grid((31, 61), 25.0), jt.Grid((76, 151), 10.0), (1800, (0.6, 0.1))
V, POINT, T = linear_velocity(GRID.nodes(), *MEDIUM), np.array([500.0, 700.0]), np.arange(400) * 0.003
SHOTS, LINE = np.arange(0, 1501, 50.0), np.arange(0, 1501, 25.0)
SOURCES, RECEIVERS = (np.c_[0 * x.ravel(), x.ravel()] for x in np.meshgrid(SHOTS, LINE, indexing="ij"))


def recorded(sources=SOURCES, receivers=RECEIVERS):
    return diffractions(sum(linear_times(end, POINT, *MEDIUM) for end in (sources, receivers)), T)


def focus(image):
    from scipy.signal import hilbert

    return IMAGE.nodes().reshape(-1, 2)[abs(hilbert(image, axis=0)).argmax()]


@pytest.mark.parametrize("surface", [None, 10 + 0.1 * GRID.x])
def test_source_derivatives_and_interpolation_match_the_closed_form(surface):
    def line(x):
        return np.c_[0 * x if surface is None else 10 + 0.1 * x, x]

    tables, deep = jt.SourceTables.of(V, GRID, line(np.arange(0, 1501, 375.0)), surface=surface), np.s_[16:, 5:-5]
    ahead, here, behind = (linear_times(GRID.nodes(), end, *MEDIUM) for end in line(np.array([600.1, 600, 599.9])))
    errors = {
        s: abs(tables.at(line(np.array([600.0])), s)[0][0] - here)[deep].max() for s in ("hermite", "shift", "linear")
    }
    assert errors["hermite"] < 1e-4 and errors["hermite"] < errors["shift"] / 4 < errors["linear"]
    np.testing.assert_allclose(
        tables.at(line(np.array([600.0])))[1][0][deep], ((ahead - behind) / 0.2)[deep], atol=5e-6
    )


def test_source_derivatives_in_tilted_shale():
    medium = jt.TTI(V, 0.2, 0.05, 0.3 + 2e-4 * GRID.nodes()[..., 1])
    tables = jt.SourceTables.of(medium, GRID, [[0.0, 650.0], [0.0, 700.0], [0.0, 750.0]])
    np.testing.assert_allclose(tables.slopes[1, 16:], (tables.times[2] - tables.times[0])[16:] / 100, atol=8e-6)


@pytest.mark.parametrize("zero_offset", [False, True])
def test_a_diffractor_is_imaged_where_it_is(zero_offset):
    ends = (RECEIVERS[:61],) * 2 if zero_offset else (SOURCES, RECEIVERS)
    image = jt.Kirchhoff.on(GRID, *ends, T, image=IMAGE).migrate(V, recorded(*ends))
    assert np.linalg.norm(focus(image) - POINT) <= 10


def test_tilted_shale_and_delays():
    ends, delays = (RECEIVERS[:61],) * 2, np.linspace(0, 0.2, 61)
    traces = diffractions(2 * group_times(ends[0] - POINT, *GREENHORN, 0.4) - delays, T)
    image = jt.Kirchhoff.on(GRID, *ends, T, image=IMAGE, delays=delays).migrate(jt.TTI(*GREENHORN, 0.4), traces)
    assert np.linalg.norm(focus(image) - POINT) <= 10


def test_gathers_curve_the_right_way_and_reflectors_are_zero_phase(monkeypatch):
    traces = diffractions(np.hypot(1000, SOURCES[:, 1] - RECEIVERS[:, 1]) / 2000, T)
    survey = jt.Kirchhoff.on(GRID, SOURCES, RECEIVERS, T, image=IMAGE, offsets=np.linspace(0, 1000, 6))
    gathers = {v: np.asarray(survey.migrate(v, traces)) for v in (1800.0, 2000.0, 2200.0)}
    slow, true, fast = (IMAGE.z[found[:4, :, 75].argmax(axis=1)] for found in gathers.values())
    assert (true == 500).all() and slow[-1] < slow[0] - 15 and fast[-1] > fast[0] + 15
    wavelet = gathers[2000.0][0, 46:55, 75]
    np.testing.assert_allclose(wavelet, wavelet[::-1], atol=0.1 * wavelet.max())
    monkeypatch.setattr(kirchhoff, "BATCH_SAMPLES", 2**18)
    np.testing.assert_allclose(survey.migrate(2000.0, traces), gathers[2000.0], atol=1e-4 * wavelet.max())


def test_anti_aliasing_quietens_a_coarse_line():
    ends = (RECEIVERS[:61:3],) * 2
    traces = diffractions(np.full(21, 0.6), T)
    images = [
        jt.Kirchhoff.on(GRID, *ends, T, image=IMAGE, antialias=on).migrate(2000.0, traces) for on in (False, True)
    ]
    without, filtered = (np.std(image[15:50, 50:100]) / image[60, 50:100].mean() for image in images)
    assert filtered < without / 3


def test_modelling_is_the_adjoint_and_the_image_is_differentiable(double):
    grid, ends = jt.Grid((13, 17), (50.0, 90.0)), (SOURCES[5:1600:53] * 0.9 + 7, RECEIVERS[5:1600:53] * 0.9 + 7)
    image, traces = jt.Grid((9, 7), (55.0, 200.0), (100.0, 30.0)), recorded(*ends)
    survey = jt.Kirchhoff.on(grid, *ends, T, image=image, offsets=[0, 400, 2000], mute=4, order=1)
    medium, migrate = wavy(grid), jax.jit(lambda m: survey.migrate(m, traces))
    assert jt.taylor_test(migrate, medium).error < 1e-6 and jt.dot_test(migrate, medium)
    assert jt.dot_test(lambda d: survey.migrate(medium, d), traces, lambda m: survey.model(medium, m))


@pytest.mark.parametrize("zero_offset", [False, True])
def test_redatuming_gives_the_times_at_the_datum(zero_offset):
    from scipy.signal import hilbert

    line = np.c_[np.zeros(121), np.arange(121) * 12.5]
    ends = (line, line) if zero_offset else (np.repeat(line, 121, axis=0), np.tile(line, (121, 1)))
    moved = jt.redatum(V, GRID, *ends, T, recorded(*ends), 200.0)
    near = (abs(ends[0] - POINT)[:, 1] < 200) & (abs(ends[1] - POINT)[:, 1] < 200)
    exact = sum(linear_times(end[near] + (200, 0), POINT, *MEDIUM) for end in ends)
    assert abs(T[abs(hilbert(moved[near])).argmax(axis=1)] - exact).max() <= 0.003
    assert abs(T[moved[near].argmax(axis=1)] - exact).max() <= 0.003
    assert 1 < np.median(moved[near].max(axis=1)) < 2.2
