"""SEG-2 records, and the geometry of a survey's records."""

import struct
from pathlib import Path

import numpy as np
import pytest
import segyio
from commands import jaxtomo
from trace_files import write, write_seg2

import jaxtomo as jt
from jaxtomo.io.reading import Reading
from jaxtomo.io.records import open_records

TRACES = np.random.default_rng(0).integers(-30000, 30000, (4, 10))
X = [0, 2, 4, 6]


def survey(**strings):
    Path("shots").mkdir()
    for name, x in (("9.dat", -2), ("10.dat", 3), ("11.dat", 8)):
        write_seg2(Path("shots", name), TRACES + x, **{"SOURCE_LOCATION": x, "RECEIVER_LOCATION": X} | strings)
    Path("shots/notes.txt").write_text("windy")
    return [Path("shots")]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [1, 2, 4, 5])
def test_samples_times_and_positions(order, code):
    places = [f"{x} 0 {10 + x}" for x in X]
    strings = {"DELAY": "-0,01", "SOURCE_LOCATION": "-10.0, 0.0, 10.0", "RECEIVER_LOCATION": places}
    file = jt.SeismicFile.open(write_seg2(Path("a.sgy"), TRACES, order, code, {"UNITS": "FEET"}, **strings))
    np.testing.assert_array_equal(file.read(), TRACES)
    np.testing.assert_array_equal(file.read(np.array([2, 0])), TRACES[[2, 0]])
    np.testing.assert_allclose(file.t, -0.01 + 0.00025 * np.arange(10))
    sources, receivers, _ = file.ends()
    np.testing.assert_allclose(sources, [[-3.048, -3.048]] * 4)
    np.testing.assert_allclose(receivers, 0.3048 * np.c_[-10 - np.array(X), X])
    assert jt.SeismicFile.open("a.sgy", length_unit="m").ends()[1][3, 1] == 6


@pytest.mark.parametrize("order", "<>")
def test_packed_samples_have_an_exponent_each_and_are_in_ones_complement(order):
    group = struct.pack(order + "5H", 0xF320, 5, 0xFFFF ^ 5, 0x7FFF, 1)
    file = jt.SeismicFile.open(write_seg2(Path("a.dat"), [(6, 2 * group)], order, 3))
    np.testing.assert_array_equal(file.read()[0], [5, -20, 32767 * 8, 32768, 5, -20])


def test_dead_and_short_traces_are_said():
    kinds = ["SEISMIC_DATA", "DEAD", "SEISMIC_DATA"]
    file = jt.SeismicFile.open(write_seg2(Path("a.dat"), [[1, 2], [3, 4], [5]], TRACE_TYPE=kinds, DELAY=[0, 0, 0.1]))
    assert file.read().tolist() == [[1, 2], [0, 0], [5, 0]] and file.delays.tolist() == [0, 0, 0.1]
    assert file.live.tolist() == [True, False, True] and len(file.warnings) == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("code", [1, 3, 4, 5])
def test_a_damaged_record_is_read_or_refused_by_name(code):
    random, strings = np.random.default_rng(code), {"DELAY": 0.01, "SOURCE_LOCATION": -1, "RECEIVER_LOCATION": X}
    traces = [(8, random.bytes(20))] * 4 if code == 3 else TRACES
    whole, refused = write_seg2(Path("a.dat"), traces, "<>"[code % 2], code, **strings).read_bytes(), 0
    for _ in range(150):
        raw = np.frombuffer(whole, np.uint8).copy()
        raw[random.integers(0, len(raw), 3)] = random.choice([0, 255, 101, *random.integers(0, 256, 3)], 3)
        Path("b.dat").write_bytes(raw.tobytes()[: random.integers(len(raw)) if random.random() < 0.2 else None])
        try:
            records = open_records([Path("b.dat")], Reading(), lambda _: None)
            assert np.isfinite(records.read(0)).all() and np.isfinite(records.offsets).all()
        except jt.InputError as error:
            assert "b.dat" in str(error)
            refused += 1
    assert 20 < refused < 130


def test_a_folder_is_read_in_natural_order_and_shot_by_shot():
    records = open_records(survey(DELAY=0.02), Reading(start_time=-0.02), print)
    assert [records.label(shot) for shot in range(3)] == ["9.dat", "10.dat", "11.dat"]
    np.testing.assert_array_equal(records.read(1), TRACES + 3)
    assert set(records.starts) == {-0.02} and list(records.columns()) == ["file", "channel", "sx", "sz", "rx", "rz"]


def test_one_file_of_segy_is_split_by_source_and_by_repetition():
    path = write(
        Path("a.sgy"), np.arange(36).reshape(12, 3), sx=[1, 9] * 3 + [5] * 6, gx=[2, 2, 3, 3, 4, 4] + [2, 3, 4] * 2
    )
    records = open_records([path], Reading(), print)
    assert records.shot_count == 4 and records.label(1) == "a.sgy, shot 2"
    assert records.channels.tolist() == [1, 3, 5, 2, 4, 6, *range(7, 13)] and records.read(1)[:, 0].tolist() == [
        3,
        9,
        15,
    ]


def test_a_table_overrules_the_headers_and_traces_without_a_row_are_counted():
    Path("g.csv").write_text(
        "File,Channel,sx [ft],sy,selev,rx,ry,relev\n10.DAT,3,10,1,5,0,20,6\nd/9.dat,1,0,0,0,9,0,0\n"
    )
    said = []
    records = open_records(survey(), Reading(geometry="g.csv"), said.append)
    assert records.names.tolist() == ["9.dat", "10.dat"] and "10 of 12 traces have no row" in said[-1]
    np.testing.assert_allclose(
        [records.sources[1], records.receivers[1]], 0.3048 * np.array([[10, 1, -5], [0, 20, -6]])
    )
    np.testing.assert_array_equal(records.read(1), TRACES[[2]] + 3)


def test_station_files_go_by_name_and_channel():
    Path("s.txt").write_text("id,x,elevation\n9.dat,100,7\n10,110,8\n11.dat,120,9\n")
    Path("r.txt").write_text("1 101 1\n2 102 2\n3 103 3\n4 104 4\n")
    columns = open_records(survey(SOURCE_LOCATION=0), Reading(shots="s.txt", receivers="r.txt"), print).columns()
    assert [columns[name][6] for name in columns] == ["10.dat", 3, 110, -8, 103, -3]


@pytest.mark.parametrize(
    "strings, table, message",
    [
        ({"SOURCE_LOCATION": 0, "RECEIVER_LOCATION": 0}, None, "no positions.*\n +file,channel,sx.*\n +9.dat,1,"),
        ({"SOURCE_LOCATION": 0}, None, "the same source at x = 0"),
        ({"RECEIVER_LOCATION": 0}, None, "all receivers stand at"),
        ({"RECEIVER_LOCATION": [0, 2, 4, 5e6]}, None, "channel 4 of 9.dat is 5000 km"),
        ({"SAMPLE_INTERVAL": ""}, None, "9.dat: no trace has a SAMPLE_INTERVAL"),
        ({"DELAY": "soon"}, None, "9.dat: trace 1 has DELAY 'soon'"),
        ({}, "file,sx,rx\n9.dat,0,1", "no column 'channel'"),
        ({}, "file,channel,sx,rx\n9.dat,0,0,1", "line 2: channel must be a whole number from 1"),
        ({}, "file,channel,sx,rx\n9.dat,1,0,1\n9.dat,1,0,2", "line 3: its trace has another position"),
        ({}, "file,channel,sx,rx\nother.dat,1,0,1", "has no row for any trace"),
    ],
)
def test_bad_geometry_is_refused(strings, table, message):
    Path("g.csv").write_text(table or "")
    with pytest.raises(jt.InputError, match=message):
        open_records(survey(**strings), Reading(geometry=table and "g.csv"), print)


def test_info_and_convert(capsys):
    survey(SAMPLE_INTERVAL=0.00003125, DELAY=-0.0025)
    assert jaxtomo("info", "shots") == 0 and "12 traces of 3 shots in 3 files" in capsys.readouterr().out
    assert jaxtomo("convert", "shots", "all.sgy") == 0 and jaxtomo("convert", "shots", "g.csv") == 0
    with segyio.open("all.sgy", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace[5], TRACES[1] + 3)
        assert file.header[5][segyio.su.fldr] == 2 and file.header[5][segyio.su.gx] == 2000
    np.testing.assert_allclose(jt.SeismicFile.open("all.sgy").t, jt.SeismicFile.open("shots/9.dat").t, atol=1e-12)
    assert Path("g.csv").read_text().splitlines()[:2] == ["file,channel,sx,selev,rx,relev", "9.dat,1,-2,0,0,0"]
    last = write(Path("last.sgy"), TRACES).read_bytes()
    assert jaxtomo("convert", "shots/9.dat", "shots/10.dat", "last.sgy") == 2 and Path("last.sgy").read_bytes() == last


def test_field_records_agree_with_their_authors_positions(data):
    folder = data / "records/refrapy02"
    headers = open_records([folder], Reading(), print)
    table = open_records([folder], Reading(geometry=str(folder / "traces.csv")), print)
    assert len(headers) == 216 and headers.interval(0) == pytest.approx(0.00025)
    np.testing.assert_array_equal(headers.receivers[:, 0], table.receivers[:, 0])
    np.testing.assert_allclose(jt.SeismicFile.open(data / "records/soda_lakes/Shot_01001.sg2").t[[0, 40]], [-0.01, 0])
