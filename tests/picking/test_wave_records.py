"""The picker on records of the wave equation, whose onsets are known: alone, as a command, and in a browser."""

import csv
import io
import re
import shutil
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import wave_records as waves
from commands import jaxtomo
from trace_files import write_seg2

import jaxtomo as jt
from jaxtomo.picking.first_breaks import pick_first_breaks
from jaxtomo.picking.gathers import Gather, Layout
from jaxtomo.runs import first_break_picks

# The third shot, which is mistriggered, has a name that must stay text in a page and in a spreadsheet.
NAMES = ["0.dat", "1.dat", '=2<img src=x onerror="window.hit=1">.dat', "3.dat", "4.dat", "5.dat", "6.dat"]


@cache
def clean(wavelet="sharp"):
    return waves.modelled("layers", wavelet, 70)


def picked(survey, first=0):
    """Without a tomography, as for a survey over an area. Samples before ``first`` are not recorded."""
    receivers, sources = (np.c_[x, np.zeros((len(x), 2))] for x in (waves.GEOPHONES, waves.SHOTS))
    starts = np.full(len(receivers), survey.t[first])
    gathers = [
        Gather(t[:, first:], starts, waves.SAMPLE, s, receivers) for t, s in zip(survey.traces, sources, strict=True)
    ]
    shots = np.repeat(np.arange(len(sources)), len(receivers))
    return pick_first_breaks(gathers, Layout(shots, sources[shots], np.tile(receivers, (len(sources), 1))))


def check(times, errors, onsets):
    apart = (times - onsets)[np.isfinite(times)]
    assert np.isfinite(apart).all(), "a trace with no onset has a pick"
    assert len(apart) >= 0.9 * np.isfinite(onsets).sum() and np.mean(abs(apart) < 0.003) > 0.85
    assert np.mean(abs(apart) <= 2 * errors[np.isfinite(times)]) >= 0.9 and np.nanmedian(errors) < 0.0025


@pytest.mark.parametrize("wavelet, ratio", [("sharp", 100), ("sharp", 5), ("smooth", 20)])
def test_errors_lie_within_twice_the_stated_error(wavelet, ratio):
    survey = waves.noisy(clean(wavelet), ratio)
    onsets = picked(survey)
    check(onsets.times, onsets.errors, survey.onsets.ravel())


@pytest.mark.parametrize("fault", ["air wave", "crosstalk", "early events", "reversed shot"])
def test_faults_of_the_field(fault):
    survey = waves.FAULTS[fault](waves.noisy(clean(), 20))
    onsets = picked(survey, first=waves.LEAD * (fault == "crosstalk"))
    check(onsets.times, onsets.errors, survey.onsets.ravel())
    turned = np.median(onsets.signs.reshape(7, -1), axis=1) < 0
    assert np.flatnonzero(turned).tolist() == [1] * (fault == "reversed shot")


def test_noise_raises_the_error_and_noise_alone_is_not_picked():
    survey, random = waves.noisy(clean(), 100), np.random.default_rng(2)
    traces = survey.traces.copy()
    traces[3], traces[5] = random.standard_normal(traces[3].shape), waves.noisy(clean(), 2).traces[5]
    errors = picked(waves.Survey(traces, survey.onsets)).errors.reshape(7, -1)
    assert np.isnan(errors[3]).all() and np.nanmedian(errors[5, :12]) > 1.2 * np.nanmedian(errors[1, -12:])


@pytest.fixture(scope="module")
def crew(tmp_path_factory):
    """A folder of SEG-2 records with bad channels and triggers, their onsets, and what invert said of them."""
    folder = tmp_path_factory.mktemp("crew")
    survey = waves.mistriggered(waves.bad_channels(waves.noisy(clean(), 30)))
    (folder / "shots").mkdir()
    for name, x, traces in zip(NAMES, waves.SHOTS, survey.traces, strict=True):
        strings = {"SAMPLE_INTERVAL": waves.SAMPLE, "DELAY": survey.t[0], "RECEIVER_LOCATION": waves.GEOPHONES}
        write_seg2(folder / "shots" / name, traces, SOURCE_LOCATION=x, **strings)
    with redirect_stdout(said := io.StringIO()), redirect_stderr(said):
        assert jaxtomo("invert", folder / "shots", "--out", folder / "run", optimizer__iterations=30) == 0
    return folder, survey.onsets, said.getvalue()


def test_bad_channels_and_triggers_with_a_tomography(crew):
    (_, onsets, said), picks = crew, jt.read_picks(crew[0] / "run/picks.csv")
    assert list(picks) == ["file", "channel", "sx", "sz", "rx", "rz", "t", "err"]
    at = [NAMES.index(name.lstrip("'")) for name in picks["file"]], picks["channel"].astype(int) - 1
    times, errors = np.full((2, *onsets.shape), np.nan)
    times[at], errors[at] = picks["t"], picks["err"]
    check(times, errors, onsets)
    assert np.nanmedian(abs(times - onsets)[:, [13, 33]]) < 0.001, "the reversed channels"
    assert "by a tomography" in said and "Reversed channels, which were picked as such: 14, 34." in said
    early, late = re.search(r"shots: 5.dat \((.*) ms early\), =2.*dat \((.*) ms late\)\. ", said).groups()
    np.testing.assert_allclose([float(early), float(late)], [6, 12], atol=2)


def rows_of(path):
    with open(path, newline="") as file:
        return {(row["file"].lstrip("'"), int(row["channel"])): row for row in csv.DictReader(file)}


def test_edit_in_a_browser_save_invert_and_pick_again(crew, capsys, monkeypatch):
    from playwright.sync_api import sync_playwright

    if (program := shutil.which("chromium")) is None:
        pytest.skip("needs chromium")
    folder, problems, requests = crew[0], [], []
    with sync_playwright() as tools, tools.chromium.launch(executable_path=program) as browser:
        page = browser.new_page()
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((folder / "run/picks.html").as_uri())
        listed = page.locator("#shots button").all_inner_texts()
        assert {text.split("\n")[0] for text in listed[:2]} == {NAMES[2], "5.dat"} and "Mistriggered" in listed[1]
        page.select_option("#order", "survey")
        page.click("#shots button")
        page.keyboard.press("ArrowRight")
        assert page.inner_text("#label") == "1.dat"

        def go(channel, t):
            box, (x, y) = page.locator("canvas").bounding_box(), page.evaluate(f"[xOf({channel - 1}), yOf({t})]")
            page.mouse.move(box["x"] + x, box["y"] + y)

        def drag(start, end, button="left"):
            go(*start)
            page.mouse.down(button=button)
            go(*end)
            page.mouse.up(button=button)

        for change in (
            lambda: page.fill("#high", "60"),
            lambda: page.fill("#gain", "2"),
            lambda: page.click("#zoom-in"),
        ):
            before = page.evaluate("canvas.toDataURL()")
            change()
            assert page.evaluate("canvas.toDataURL()") != before
        page.click("#whole")
        drag((30, 0.036), (33, 0.039))
        drag((10, 0.02), (10, 0.02), "right")
        drag((45, 0.01), (45, 0.01))
        page.keyboard.press("z")
        assert page.inner_text("#status") == "Edited: 5, not saved."
        with page.expect_download() as download:
            page.click("#save")
        download.value.save_as("picks.csv")
        assert not problems and len(requests) == 1 and page.evaluate("window.hit") is None

    saved, old = rows_of("picks.csv"), rows_of(folder / "run/picks.csv")
    edited = {key: row for key, row in saved.items() if row["edited"] == "1"}
    assert [channel for _, channel in edited] == [10, 30, 31, 32, 33] and edited["1.dat", 10]["valid"] == "0"
    moved = [float(edited["1.dat", channel]["t"]) for channel in range(30, 34)]
    np.testing.assert_allclose(moved, [0.036, 0.037, 0.038, 0.039], atol=3e-4)
    assert all(float(saved[key]["t"]) == float(row["t"]) for key, row in old.items() if key not in edited)
    assert "'=2<img" in Path("picks.csv").read_text()

    assert jaxtomo("invert", "picks.csv", "--out", "run", optimizer__iterations=1) == 0
    used = rows_of("run/predicted.csv")
    assert float(used["1.dat", 10]["used"]) == 0 and float(used["1.dat", 30]["t"]) == moved[0]
    monkeypatch.setattr(first_break_picks, "tomography_for", lambda _: None)
    assert jaxtomo("pick", folder / "shots", "--out", "picks.csv") == 0
    again = {key: row for key, row in rows_of("picks.csv").items() if row["edited"] == "1"}
    assert {key: (float(row["t"]), row["valid"]) for key, row in again.items()} == {
        key: (float(row["t"]), row["valid"]) for key, row in edited.items()
    }
    assert "5 edited rows" in capsys.readouterr().out


def test_records_are_inverted_in_one_command(crew):
    report, run = (crew[0] / "run/report.html").read_text(), jt.load_run(crew[0] / "run")
    assert "Picks on the records" in report and "<img src=x" not in report and run.summary["rms"] < 0.002
    for depth in (1.0, 12.0):
        points = np.c_[np.full(48, depth), waves.GEOPHONES]
        ratios = jt.sample(run.medium, run.grid, points) / waves.EARTHS["layers"](*points.T)
        assert np.median(ratios) == pytest.approx(1, abs=0.25)
