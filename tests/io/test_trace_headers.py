import numpy as np
import pytest
from commands import jaxtomo
from trace_files import REVISION_2, packed, stanza, write

import jaxtomo as jt
from jaxtomo.config.keys import Data
from jaxtomo.methods.shots import Shots

TRACES = np.random.default_rng(0).normal(size=(8, 60)).astype(np.float32)
GX = 1000 + 20 * np.arange(1, 9)
LINE = {"sx": 1000, "gx": GX, "offset": GX - 1000}
FIRST = np.arange(8) == 0
END, NAMED = stanza("((SEG: EndText))"), bytes(232) + b"SEG00001"


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "form",
    [
        {"binary": [(3505, "h", 2)], "between": stanza("((A: b))") + END},
        {"binary": [(3505, "h", -1)], "between": stanza("((A: b))", "ascii") + stanza("((seg: endtext))", "ascii")},
        {"binary": [(3501, "B", 0), (3505, "h", 1)]},
        {"binary": [(3501, "B", 0), (3505, "h", 1)], "between": END},
        {"binary": [(3501, "B", 0), (3269, "I", 77), (3273, "d", 9.5), (3507, "I", 1)]},
        {"binary": [(3505, "h", 0)], "between": END},
        {"binary": [(3221, "H", 0), (3217, "H", 0)]},
        {"ns": 0, "dt": 0},
        {"binary": [*REVISION_2, (3507, "I", 1)], "extra": NAMED},
        {"binary": [*REVISION_2, (3502, "B", 1), (3507, "H", 2), (3509, "H", 1)], "extra": NAMED + bytes(240)},
        {"binary": [*REVISION_2, (3221, "H", 0), (3269, "I", 60)]},
        {"binary": [*REVISION_2, (3521, "Q", 4096)], "between": bytes(496)},
        {"binary": [*REVISION_2, (3529, "i", 3)], "after": 3 * END},
        {"binary": [*REVISION_2, (3529, "i", -1)], "after": stanza("((A: b))") + END},
        {"binary": [*REVISION_2, (3529, "i", -1), (3513, "Q", 8)], "after": bytes(3200)},
    ],
)
def test_layouts_of_every_revision(tmp_path, order, form):
    file = jt.SeismicFile.open(write(tmp_path / "a.sgy", TRACES, order, **LINE | form))
    np.testing.assert_array_equal(file.read(), TRACES)
    np.testing.assert_array_equal(file.ends()[1][:, 1], GX)
    assert file.t[1] == 0.002 and not file.warnings


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("count", "samples"), [(12, 2048), (16, 1024), (1, 2048), (3, 257), (2, 40000), (61, 256)])
def test_the_byte_order_of_seismic_unix(tmp_path, order, count, samples):
    traces = np.zeros((count, samples), np.float32)
    traces[:, -5:] = TRACES[0, :5]
    file = jt.SeismicFile.open(write(tmp_path / "a.su", traces, order, dt=4000))
    np.testing.assert_array_equal(file.read(), traces)
    assert file.t[1] == 0.004


def test_the_exact_words_of_revision_2(tmp_path):
    exact = packed(232, ">", [(97, "d", 1000.125), (49, "d", 7.5), (137, "I", 70000), (145, "d", 62.5)]) + b"SEG00001"
    binary = [*REVISION_2, (3507, "I", 1), (3269, "I", 70000), (3217, "H", 62), (3273, "d", 62.5)]
    path = write(
        tmp_path / "a.sgy", np.ones((2, 70000)), binary=binary, extra=exact, dt=62, sx=1000, gx=1020, offset=20
    )
    file = jt.SeismicFile.open(path)
    assert (len(file.t), file.t[1], file.ends()[0][0].tolist(), file.warnings) == (70000, 62.5e-6, [-7.5, 1000.125], ())


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("code", "values"), [(7, [-(2**23), -1, 5]), (15, [2**24 - 1, 0, 5])])
def test_samples_of_three_bytes(tmp_path, order, code, values):
    trace = b"".join(v.to_bytes(3, "big" if order == ">" else "little", signed=code == 7) for v in values)
    path = write(tmp_path / "a.sgy", [trace] * 2, order, [(3225, "H", code), (3221, "H", 3)], ns=3)
    assert jt.SeismicFile.open(path).read().tolist() == [values] * 2


def test_the_kind_of_float_can_be_overruled(tmp_path):
    sixteenths = np.tile(np.arange(1, 61), (8, 1))
    words = 0x42000000 | sixteenths << 12  # 16**2 times a fraction with leading zeros
    path = write(tmp_path / "a.sgy", words, binary=[(3225, "H", 1)], kind="u4", **LINE)
    assert "data.sample_format=ibm" in jt.SeismicFile.open(path).warnings[0]
    np.testing.assert_array_equal(jt.SeismicFile.open(path, sample_format="ibm").read(), sixteenths / 16)
    write(path, words | (sixteenths % 2) << 31, binary=[(3225, "H", 1)], kind="u4", **LINE)
    np.testing.assert_array_equal(abs(jt.SeismicFile.open(path).read()), sixteenths / 16)


@pytest.mark.parametrize(
    ("name", "traces", "form", "message"),
    [
        ("a.su", TRACES, {"dt": np.repeat([2000, 4000], 4)}, "trace 5 one of 4000"),
        ("a.sgy", TRACES, {"dt": np.repeat([2000, 1000], 4)}, "trace 5 one of 1000"),
        ("a.su", [*TRACES[:2], TRACES[2, :30], *TRACES[3:]], {}, "trace 3 has 30; traces of different lengths"),
        ("a.sgy", [*TRACES[:6], TRACES[6, :30], np.ones(90)], {}, "different lengths"),
        ("a.sgy", TRACES, {"binary": [(3225, "H", 4)]}, "format 4"),
        ("a.sgy", TRACES, {"binary": [(3225, "H", 13)]}, "sample format 13"),
        ("a.sgy", TRACES, {"binary": [(3297, "I", 0x02010403)]}, "swapped in pairs"),
        ("a.sgy", TRACES, {"trid": 6}, "no live seismic trace"),
        ("a.sgy", TRACES, {"sx": 501000, "gx": (500000 + GX) * ~FIRST}, r"trace 1 is live but has an end at \(0, 0\)"),
    ],
)
def test_what_is_not_supported_is_named(tmp_path, name, traces, form, message):
    with pytest.raises(jt.InputError, match=message):
        jt.SeismicFile.open(write(tmp_path / name, traces, **LINE | form)).ends()


@pytest.mark.parametrize("code", [-1, 2, 3, 4, 6, 10, 20, 99])
def test_only_live_traces_are_data_and_give_geometry(tmp_path, code):
    words = {"sx": 501000, "gx": 500000 + GX, "sy": 4_000_000, "gy": 4_000_000, "offset": GX - 1000, "delay": 10}
    words = {name: value * ~FIRST for name, value in words.items()} | {"dt": 2000 - 1500 * FIRST, "units": 3 * FIRST}
    path, said = write(tmp_path / "a.sgy", TRACES, trid=np.where(FIRST, code, 1), **words), []
    shots = Shots.of(path, Data(), said.append)
    np.testing.assert_array_equal(shots.read(slice(None)), TRACES[1:])
    np.testing.assert_array_equal(shots.offsets, GX[1:] - 1000)
    assert said[0].startswith("Warning: a.sgy: 1 of 8 traces") and shots.t[0] == 0.01 and not shots.delays.any()
    assert not jt.SeismicFile.open(path).read()[0].any()


def test_mixed_components_are_said(tmp_path):
    file = jt.SeismicFile.open(write(tmp_path / "a.sgy", TRACES, trid=np.tile([12, 14], 4), **LINE))
    assert "mix components (vertical, in-line)" in file.warnings[0]


@pytest.mark.parametrize(
    ("words", "sources", "receivers"),
    [
        ({"sx": GX - 1000}, (0, 20), (0, 0)),
        ({"gx": GX - 1000}, (0, 0), (0, 20)),
        ({"sx": GX, "selev": 150}, (-150, 1020), (-150, 1020)),
        ({"sx": GX - 1000, "cdp": np.arange(8)}, (0, 20), (0, 20)),
        ({"gx": GX, "binary": [(3229, "h", 4)]}, (0, 1020), (0, 1020)),
        ({"cdpx": GX, "gelev": 30}, (-30, 1020), (-30, 1020)),
        ({"sx": np.repeat([1000, 1100], 4), "offset": np.tile([20, 40, 60, 80], 2)}, (0, 1000), (0, 1020)),
        ({"sx": 1000, "offset": GX - 1000}, (0, 1000), (0, 1020)),
    ],
)
def test_words_that_were_never_filled_in(tmp_path, words, sources, receivers):
    ends = jt.SeismicFile.open(write(tmp_path / "a.sgy", TRACES, **words)).ends()
    assert (tuple(ends[0][0]), tuple(ends[1][0])) == (sources, receivers)


def test_commands_take_keys_for_traces_and_warn_of_others(tmp_path, capsys):
    write(tmp_path / "a.su", TRACES, "<", **LINE).rename("a.dat")
    assert jaxtomo("info", "a.dat", data__length_unit="ft", data__time_unit="ms") == 0
    text = capsys.readouterr().out
    assert "Distance: 6.096 to 48.768 m" in text and "Warning: data.time_unit is not used" in text
    assert jaxtomo("info", write(tmp_path / "b.sgy", TRACES[:, :1], **LINE)) == 0
    (tmp_path / "1.dat").write_bytes(b"U:\x01\x00" + bytes(99))
    assert jaxtomo("info", "1.dat") == 2 and "SEG-2" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["a.sgy", "a.su"])
def test_damaged_headers_give_traces_or_our_error(tmp_path, name):
    random, outcomes = np.random.default_rng(0), set()
    whole = write(tmp_path / name, TRACES, binary=REVISION_2, **LINE).read_bytes()
    places = np.r_[3212:3300, 3500:3532, 3600:3840] if name == "a.sgy" else np.arange(240)
    for _ in range(300):
        content = np.frombuffer(whole, np.uint8).copy()
        content[random.choice(places, 4)] = random.choice([0, 1, 2, 127, 255], 4)
        (tmp_path / name).write_bytes(content[: random.choice([len(whole), random.integers(len(whole))])].tobytes())
        try:
            file = jt.SeismicFile.open(tmp_path / name)
            outcomes.add(len(file.read(finite=False)) == len(file.ends()[0]))
        except jt.InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
