"""From wave-equation records to slopes, a model and an image, and on by reflection tomography."""

import numpy as np
import pytest
from commands import jaxtomo, read_csv, summary
from scipy.ndimage import gaussian_filter
from waves import shot_records

import jaxtomo as jt
from jaxtomo.config.keys import Data
from jaxtomo.imaging.flatness import flatness
from jaxtomo.methods.shots import Shots
from jaxtomo.methods.slope.pattern import layering

GRID, T, FREQUENCY = jt.Grid((65, 145), 12.5), np.arange(240) * 0.004, 16
LEVEL = GRID.z[:, None] - 0.06 * (GRID.x - 900) * GRID.z[:, None] / 500
STEPS = {230: 0.07, 350: -0.08, 470: 0.09, 590: -0.08, 710: 0.08}
TREND = 1900 + 0.6 * LEVEL
VELOCITY = TREND * (1 + sum(size * ((LEVEL - top) / 12.5 + 0.5).clip(0, 1) for top, size in STEPS.items()))
INSIDE = (GRID.z[:, None] <= 650) & (abs(GRID.x - 900) <= 500)
KEYS = {"grid__spacing": 40, "migration__antialias": "false", "migration__spacing": "[10,40]"}


def error(path):
    ratio = jt.load_model(path).on(GRID) * gaussian_filter(1 / VELOCITY, 6, mode="nearest")
    return np.sqrt(np.mean((ratio[INSIDE] - 1) ** 2))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It holds ``shots.sgy``, and in ``run`` what one command makes of it."""
    folder, shots = tmp_path_factory.mktemp("records"), np.arange(0, 145, 4)
    traces = shot_records(VELOCITY, 12.5, shots, FREQUENCY, 0.004, len(T))[:, ::2].reshape(-1, len(T))
    traces = traces + 0.2 * np.median(traces[:, 160:].std(axis=1)) * np.random.default_rng(0).normal(size=traces.shape)
    sx, rx = (each.ravel() for each in np.meshgrid(GRID.x[shots], GRID.x[::2], indexing="ij"))
    near = abs(sx - rx) <= 900
    jt.write_traces(folder / "shots.sgy", np.c_[0 * sx, sx][near], np.c_[0 * rx, rx][near], T, traces[near])
    assert jaxtomo("invert", folder / "shots.sgy", "--method", "past", "--out", folder / "run", **KEYS) == 0
    return folder


def test_one_command_gives_the_model(folder):
    found = summary(folder / "run")
    assert error(folder / "run/model.npz") < 0.03
    assert found["status"] == "converged" and found["used"] > 0.9 * found["picks"] and found["first_breaks"] < 0.002
    assert not any("Warning" in finding for finding in found["findings"])


def test_the_scatterers_lie_along_the_reflectors(folder):
    rows = read_csv(folder / "run/predicted.csv")
    z, x, dips = (rows[f"{name}_scatterer"][rows["used"] == 1] for name in ("z", "x", "dip"))
    level = z - 0.06 * (x - 900) * z / 500
    assert np.median(abs(level[:, None] - list(STEPS)).min(axis=1)) < 15
    assert np.median(abs(dips - np.degrees(np.arctan(0.06 * z / (500 - 0.06 * (x - 900)))))) < 1.5


def test_the_image_shows_the_reflectors_and_its_gathers_are_flat(folder):
    stored, found = np.load(folder / "run/image.npz"), summary(folder / "run")
    trace = stored["image"][:, abs(stored["x"] - 900).argmin()]
    for top, size in STEPS.items():
        around = abs(stored["z"] - top) < 45
        assert abs(stored["z"][around][(size * trace[around]).argmax()] - top) <= 15
    assert {"records.png", "scatterers-on-image.png", "gathers.png"} < set(found["figures"])
    assert "The image gathers are flat" in (folder / "run/report.html").read_text()
    bent = np.stack(
        [np.roll(each, round(5 * k / len(stored["offsets"])), 0) for k, each in enumerate(stored["gathers"])]
    )
    assert flatness(bent, 10).moveout > 3 * found["moveout"] and flatness(bent, 10).semblance < found["semblance"]


def test_the_lowest_frequencies_have_the_shape_of_the_layers(folder):
    model = jt.load_model(folder / "run/model.npz")
    pattern = layering(Shots.of(folder / "shots.sgy", Data(), print).within(model), model, FREQUENCY, 1900)
    layers = gaussian_filter(np.log(VELOCITY / TREND), 2.5)
    middle = INSIDE & (GRID.z[:, None] > 280)
    assert np.corrcoef(model._replace(medium=pattern).on(GRID)[middle], layers[middle])[0, 1] > 0.5


def test_reflection_tomography_mends_a_model_that_is_too_fast(folder):
    model = jt.load_model(folder / "run/model.npz")
    np.savez("fast.npz", v=1.04 * model.medium, z=model.grid.z, x=model.grid.x)
    keys = KEYS | {"start__model": "fast.npz", "reflection__events": "facets", "reflection__migrations": 2}
    assert jaxtomo("invert", folder / "shots.sgy", "--method", "reflection", "--out", "refined", **keys) == 0
    found = jt.load_run("refined").summary
    assert found["moveout"] < found["start_moveout"] / 2 and found["semblance"] > found["start_semblance"]
    assert error("refined/model.npz") < 0.6 * error("fast.npz")
