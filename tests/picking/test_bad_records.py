"""Records that contradict their headers, odd but valid ones, and the field surveys."""

import logging
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from commands import jaxtomo
from first_break_picking import agreement
from trace_files import write_seg2

import jaxtomo as jt
from jaxtomo.runs import first_break_picks

X, SOURCES, INTERVAL = np.arange(24) * 3.0, (-3.0, 72.0), 0.00025


def onset(offsets):
    return np.minimum(offsets / 500, 0.02 + offsets / 2500)


def survey(start=0.0, change=lambda traces: traces, sources=SOURCES, unit=1.0, **strings):
    """Two shots are too few for a tomography, so nothing is compiled."""
    Path("shots").mkdir(exist_ok=True)
    for number, source in enumerate(sources):
        offsets = abs(X - source)[:, None]
        u = 80 * (start + INTERVAL * np.arange(1200) - onset(offsets)).clip(0)
        traces = np.sin(2 * np.pi * u) * np.exp(-u) / offsets + np.random.default_rng(number).normal(0, 1e-4, u.shape)
        own = {"SOURCE_LOCATION": unit * source, "RECEIVER_LOCATION": unit * X} | strings
        write_seg2(Path(f"shots/{number}.dat"), change(traces), **own)
    return "shots"


def misses(picks):
    return abs(picks["t"] - onset(abs(picks["rx"] - picks["sx"])))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "change",
    [
        lambda traces: np.round(127 * traces / abs(traces).max(axis=1, keepdims=True)),
        lambda traces: 1e38 * traces,
        lambda traces: -1e-30 * traces,
        lambda traces: traces + 1,
        lambda traces: np.where(X[:, None] == 9, np.nan, traces),
        lambda traces: traces[:, :260],
    ],
)
def test_odd_samples_are_picked(change):
    picks = jt.pick(survey(change=change))
    assert len(picks["t"]) >= 44 and misses(picks).max() < 0.0012


@pytest.mark.parametrize("start, delay, warned", [(-0.2, 0.2, True), (-0.01, 0.01, True), (0.003, 0.003, False)])
def test_a_positive_delay_is_a_pretrigger_only_if_the_records_show_one(start, delay, warned, caplog):
    picks = jt.pick(survey(start, DELAY=delay))
    assert np.median(misses(picks)) < 0.0005 and ("show a pre-trigger" in caplog.text) == warned


def test_start_time_overrules_the_headers_and_the_page_goes_beside_the_table():
    assert jaxtomo("pick", survey(-0.1, DELAY=5), "--out", "new/p.xlsx", data__start_time=-0.1) == 0
    assert misses(jt.read_picks("new/p.xlsx")).max() < 0.001 and Path("new/p.html").exists()


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"start": -0.1}, "set data.start_time to -0.1,"),
        ({"DELAY": -0.02}, "fired at about -0.01"),
        ({"DELAY": -10}, "the records end before the shot"),
        ({"unit": 100}, "set data.length_unit"),
        ({"unit": 0.001}, "set data.length_unit"),
        ({"change": np.flipud}, "the records contradict their positions"),
        ({"change": np.zeros_like}, "every trace is dead"),
        ({"change": lambda traces: np.random.default_rng(0).normal(size=traces.shape)}, "0 of 48 traces show an onset"),
    ],
)
def test_records_that_would_make_a_wrong_model_are_refused(arguments, message, capsys):
    assert jaxtomo("pick", survey(**arguments), "--out", "p.csv") == 2
    assert message in capsys.readouterr().err and not Path("p.csv").exists()


def test_station_numbers_and_a_doubtful_start_get_a_warning(caplog):
    jt.pick(survey(RECEIVER_LOCATION=np.arange(1, 25), sources=[-3], SOURCE_LOCATION=0))
    assert "may be station numbers" in caplog.text
    jt.pick(survey(-0.02))
    assert "set data.start_time to -0.02" in caplog.text


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["shots", "--out", "notes.csv"], "It would be lost"),
        (["shots", "--out", "p.sgt"], "must name a table"),
        (["shots", "--out", "p.csv", "--kind", "first-brakes"], "first-breaks"),
        (["shots", "shots/0.dat", "--out", "p.csv"], "is given twice"),
        (["notes.csv", "--out", "p.csv"], "notes.csv: is no record"),
        (["nothing", "--out", "p.csv"], "nothing: "),
    ],
)
def test_bad_arguments(arguments, message, capsys):
    survey()
    Path("notes.csv").write_text("day,wind\n1,3\n")
    assert jaxtomo("pick", *arguments) == 2 and message in capsys.readouterr().err
    assert Path("notes.csv").read_text() == "day,wind\n1,3\n"


def test_samples_do_not_stay_in_memory(monkeypatch):
    monkeypatch.setattr(first_break_picks, "tomography_for", lambda _: None)
    peaks = []
    for count in (2, 8):
        survey(change=lambda traces: np.pad(traces, ((0, 0), (0, 4000))), sources=-3.0 - np.arange(count))
        tracemalloc.start()
        jt.pick("shots", out="p.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 2 * Path("shots/0.dat").stat().st_size


@pytest.mark.parametrize("name, share", [("refrapy01", 0.98), ("refrapy02", 0.88), ("soda_lakes", 0.98)])
def test_field_surveys_agree_with_their_authors_even_without_a_tomography(name, share, data, monkeypatch, caplog):
    monkeypatch.setattr(first_break_picks, "tomography_for", lambda _: None)
    folder = data / "records" / name
    picked, constant, close = agreement(jt.pick(folder, config={"data.geometry": str(folder / "traces.csv")}), folder)
    assert picked >= 0.85 and abs(constant) <= 0.003 and close >= share
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]
