from pathlib import Path

import numpy as np
import pytest
from commands import jaxtomo, read_csv, write_csv
from trace_files import write

import jaxtomo as jt
from jaxtomo.config.keys import Data
from jaxtomo.io.inputs import read_picks
from jaxtomo.methods.shots import Shots
from jaxtomo.model.line import Line, project

EAST = 10.0 * np.arange(61)
CROOKED = np.c_[500_000 + EAST, 4e6 + 25 * np.sin(EAST / 30)]
S, R = np.array([(s, r) for s in range(0, 61, 4) for r in range(61) if 0 < abs(s - r) <= 20]).T
TRUE = np.linalg.norm(CROOKED[S] - CROOKED[R], axis=1)


def on_map(sources, receivers, **more):
    said, (sx, sy), (rx, ry) = [], sources.T, receivers.T
    path = write_csv(Path("a.csv"), sx=sx, sy=sy, selev=0 * sx, rx=rx, ry=ry, relev=0 * rx, **more)
    return read_picks(path, None, said.append), "\n".join(said)


def two_layers(distance):
    return np.minimum(distance / 500, 0.03 + distance / 2500)


@pytest.mark.parametrize(("times", "tolerance"), [(lambda distance: distance / 2000, 1e-9), (two_layers, 3e-4)])
def test_times_on_a_crooked_line_belong_to_the_projected_distances(times, tolerance):
    table, said = on_map(CROOKED[S], CROOKED[R], t=times(TRUE))
    right = times(abs(table.numbers("sx") - table.numbers("rx")))
    assert np.std(table.numbers("t") - right) < tolerance and np.std(table.numbers("t_given") - right) > 6e-4
    assert "Times corrected" in said and "Warning" not in said


def test_what_cannot_be_corrected_gets_a_warning(tmp_path):
    assert "Warning" in on_map(CROOKED[S], CROOKED[R], t=1 + TRUE, ps=0 * TRUE, pr=0 * TRUE)[1]
    line = np.c_[EAST, 0 * EAST]
    assert "more across the line" in on_map(line[S] + (0, 20), line[R], t=TRUE / 2000)[1]
    (sx, sy), (gx, gy) = CROOKED[S].astype(int).T, CROOKED[R].astype(int).T
    path = write(tmp_path / "a.sgy", np.ones((len(S), 2)), sx=sx, sy=sy, gx=gx, gy=gy)
    assert jt.SeismicFile.open(path).ends()[2].startswith("Warning")


def test_no_round_bearing_flips_on_a_centimetre():
    noise = np.random.default_rng(0).uniform(-0.01, 0.01, (5, 2))
    for azimuth in np.radians(np.arange(0, 360, 0.5)):
        points = (5e5, 4e6) + np.outer(10 * np.arange(5), (np.sin(azimuth), np.cos(azimuth)))
        np.testing.assert_allclose(project(points + noise).along, project(points - noise).along, atol=0.1)


def test_traces_are_projected_on_the_line_of_their_model(tmp_path):
    words = {
        "sx": 500_300,
        "sy": 4_000_400,
        "gx": 500_300 + 30 * np.arange(1, 5),
        "gy": 4_000_400 + 40 * np.arange(1, 5),
    }
    path, line = write(tmp_path / "a.sgy", np.ones((4, 9)), **words), Line(5e5, 4e6, np.degrees(np.arctan2(3, 4)))
    np.testing.assert_allclose(Shots.of(path, Data(), print, line).receivers[:, 1], [550, 600, 650, 700])
    said = []
    assert Shots.of(path, Data(), said.append, line._replace(east=6e5)).sources[0, 1] == 0
    assert "off the line of the model" in str(said)


def test_a_model_keeps_its_line_for_later_picks(tmp_path):
    points = (5e5, 4e6) + np.outer(np.arange(0, 42, 2), (0.6, 0.8))
    s, r = np.array([(s, r) for s in (0, 10, 20) for r in range(21) if s != r]).T
    on_map(points[s], points[r], t=abs(s - r) / 500)
    assert jaxtomo("invert", "a.csv", "--out", "o", optimizer__iterations=0, grid__spacing=2, data__error=1e-4) == 0
    on_map(points[[10, 10]], points[[15, 20]], t=np.array([0.01, 0.02]))
    assert jaxtomo("predict", "o/model.npz", "a.csv", "--out", "b.csv") == 0
    np.testing.assert_allclose(read_csv("b.csv")["rx"], [30, 40], atol=1e-4)
