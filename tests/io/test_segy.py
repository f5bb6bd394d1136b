import numpy as np
import pytest
import segyio
from segyio import TraceField as Field

import jaxtomo as jt

TRACES = np.random.default_rng(0).normal(size=(6, 50)).astype(np.float32)


def written(path, endian="big", code=5, **words):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount, spec.endian = code, 2.0 * np.arange(50), 6, endian
    with segyio.create(str(path), spec) as file:
        file.trace = TRACES.copy()
        words = {"TRACE_SAMPLE_COUNT": 50, "TRACE_SAMPLE_INTERVAL": 2000} | words
        file.header = [{getattr(Field, n): int(np.broadcast_to(v, 6)[k]) for n, v in words.items()} for k in range(6)]
    return path


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize(("code", "su"), [(1, False), (5, False), (5, True)])
def test_byte_orders_formats_scalars_and_delays(tmp_path, endian, code, su):
    words = {
        "SourceX": 1000,
        "GroupX": 1000 + 250 * np.arange(6),
        "SourceGroupScalar": -10,
        "offset": 25 * np.arange(6),
    }
    words |= {"ReceiverGroupElevation": 3, "SourceDepth": 1, "ElevationScalar": 10}
    path = written(tmp_path / "a.dat", endian, code, DelayRecordingTime=[-20, 0, 0, 0, 0, 0], **words)
    if su:
        path.write_bytes(path.read_bytes()[3600:])
    file = jt.SeismicFile.open(path)
    sources, receivers, note = file.ends()
    np.testing.assert_allclose(file.read(), TRACES, rtol=1e-6)
    assert (sources[0].tolist(), receivers[2].tolist(), note, file.warnings) == ([10, 100], [-30, 150], None, ())
    np.testing.assert_allclose([*file.t[:2], file.delays[1]], [-0.02, -0.018, 0.02])


def test_what_is_written_comes_back(tmp_path):
    sources, receivers, t = (
        np.full((6, 2), (-3.25, 5e6)),
        np.c_[np.ones(6), 5e6 + 12.5 * np.arange(6)],
        np.arange(50) / 250,
    )
    jt.write_traces(tmp_path / "a.sgy", sources, receivers, t + 0.1, TRACES)
    file = jt.SeismicFile.open(tmp_path / "a.sgy")
    np.testing.assert_array_equal(file.ends()[:2], (sources, receivers))
    np.testing.assert_array_equal(file.read(slice(2, 4)), TRACES[2:4])
    np.testing.assert_allclose(file.t, t + 0.1)
    assert not file.warnings


def test_a_slanted_stack_is_projected(tmp_path):
    path = written(tmp_path / "a.sgy", CDP_X=500_000 + 30 * np.arange(6), CDP_Y=6_000_000 + 40 * np.arange(6))
    sources, receivers, note = jt.SeismicFile.open(path).ends()
    np.testing.assert_allclose([sources[:, 1], receivers[:, 1]], [50 * np.arange(6)] * 2, atol=1e-5)
    assert "36.9 degrees" in note


def test_faults_are_named(tmp_path):
    path = written(tmp_path / "a.sgy")
    with pytest.raises(jt.InputError, match="no coordinates"):
        jt.SeismicFile.open(path).ends()
    whole = path.read_bytes()
    for size, message in (
        (len(whole) - 9, "truncated.*trace 6"),
        (3600, "truncated"),
        (100, "not a SEG-Y"),
        (0, "not a"),
    ):
        path.write_bytes(whole[:size])
        with pytest.raises(jt.InputError, match=message):
            jt.SeismicFile.open(path)


def test_the_real_files(data):
    big, little = (jt.SeismicFile.open(data / f"field/f3_ibm_{order}.sgy") for order in ("be", "le"))
    assert big.read().shape == (414, 75) and (big.read().min(), big.read().max()) == (-10239, 10827)
    np.testing.assert_array_equal(big.read(), little.read())
    assert big.t[0] == pytest.approx(0.004) and "claim 462 samples" in big.warnings[0]
    with pytest.raises(jt.InputError, match="3-D volume"):
        little.ends()

    vibroseis = jt.SeismicFile.open(data / "field/unterhaching_le.sgy")
    power = abs(np.fft.rfft(vibroseis.read()[0].astype(float))) ** 2
    assert power[np.fft.rfftfreq(2001, 0.002) > 200].sum() < 1e-4 * power.sum()
    assert "read as IEEE" in vibroseis.warnings[1] and "2798" in vibroseis.warnings[0]

    hammer = jt.SeismicFile.open(data / "field/field_trace_le.su")
    assert (hammer.read().min(), hammer.t[0], hammer.ends()[1][0, 1]) == (-134871, -0.1, 3)
    assert "offset word" in hammer.warnings[0]
