"""Tomography in 3-D, against the closed form of a linear velocity. One run of each kind serves many assertions."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from closed_forms import linear_times, linear_velocity
from commands import jaxtomo, read_csv, summary, write_csv

import jaxtomo as jt
from jaxtomo.io.checkpoint import Checkpoint
from jaxtomo.model.grid import turned
from jaxtomo.runs.setup import Request, set_up

MEDIUM, CORNER, ANGLE = (800.0, (25.0, 3.0, -2.0)), np.array([0, 5.3e6, 4.5e5]), 30.0
DELAYS = np.random.default_rng(1).normal(0, 2e-3, 12)
CONFIG = """data = { file = "p.csv", error = 2e-4 }
grid.spacing = [3, 6]
model = { scales = [[8, 25], [4, 10]], gains = [0.3, 0.05] }
trust = { hidden = 0.1, checkerboard = [20, 40], uncertainty = true, samples = 4, products = 60 }
"""


def on_map(points):
    return CORNER + turned(points, ANGLE)


def lattice(y, x):
    return np.stack(np.meshgrid(0.0, y, x, indexing="ij"), axis=-1).reshape(-1, 3)


def pairs(sources, receivers):
    return np.repeat(sources, len(receivers), axis=0), np.tile(receivers, (len(sources), 1))


def columns(sources, receivers, t):
    ends = {"s": sources, "r": receivers}
    return {end + name: points[:, k] for end, points in ends.items() for k, name in enumerate("zyx")} | {"t": t}


SHOTS, GEOPHONES = pairs(lattice([5, 29, 55], [5, 32, 58, 85]), lattice(np.arange(0, 61, 10), np.arange(0, 91, 10)))
TIMES = linear_times(SHOTS, GEOPHONES, *MEDIUM)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A survey far out on the map and at an angle to north, with late and early shots."""
    folder, noise = tmp_path_factory.mktemp("volume"), np.random.default_rng(0).normal(0, 2e-4, len(TIMES))
    write_csv(folder / "p.csv", **columns(on_map(SHOTS), on_map(GEOPHONES), TIMES + np.repeat(DELAYS, 70) + noise))
    (folder / "c.toml").write_text(CONFIG)
    assert jaxtomo("run", folder / "c.toml", "--out", folder / "run") == 0
    return folder


def test_the_velocity_and_the_delays_are_recovered_on_a_turned_grid(folder):
    run = jt.load_run(folder / "run")
    assert run.grid.rotation == ANGLE and run.grid.shape[1:] in ((11, 16), (12, 17), (11, 17), (12, 16))
    true, lit = linear_velocity(turned(run.grid.nodes() - CORNER, -ANGLE), *MEDIUM), run.arrays["coverage"] > 6
    assert lit.mean() > 0.2 and np.sqrt(np.mean((run.medium / true - 1)[lit] ** 2)) < 0.025
    assert abs(run.predicted["delay"][::70] - DELAYS).max() < 5e-4
    assert run.summary["status"] == "converged" and run.summary["hidden_rms"] < 3e-4
    assert set(jt.load_run(folder / "run").config["start"]) == {"velocity", "gradient"}


def test_resolution_and_error_bars_follow_the_rays(folder):
    arrays, found = jt.load_run(folder / "run").arrays, summary(folder / "run")
    lit = arrays["coverage"] > 30
    assert np.corrcoef(arrays["checkerboard"][lit], arrays["checkerboard_input"][lit])[0, 1] > 0.7
    assert 0 < np.median(arrays["std"][lit]) < np.median(arrays["std"][-1])
    assert {"survey.png", "model.png", "rays.png", "checkerboard.png", "uncertainty.png"} < set(found["figures"])


def test_an_interrupted_run_resumes_to_the_same_model(folder, monkeypatch):
    saves, save = iter(range(10**6)), Checkpoint.save

    def interrupted(*arguments):
        if next(saves) == 70:
            raise KeyboardInterrupt
        save(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "due", lambda self: True)
        patch.setattr(Checkpoint, "save", interrupted)
        Path("c.toml").write_text(CONFIG.split(", checkerboard")[0] + " }")
        shutil.copy(folder / "p.csv", "p.csv")
        assert jaxtomo("run", "c.toml", "--out", "run") == 130
    assert jaxtomo("run", "c.toml", "--out", "run", "--resume") == 0
    np.testing.assert_allclose(np.load("run/model.npz")["v"], np.load(folder / "run/model.npz")["v"], rtol=1e-5)


def test_a_run_draws_the_slice_that_is_asked_for(folder):
    run = jt.load_run(folder / "run")
    level = run.plot(z=6.0).images[0].get_array()
    assert np.ma.median(level) == pytest.approx(np.median(run.medium[2]), rel=0.01) and level.mask.any()
    section = run.plot(between=on_map(np.array([[0.0, 30, 0], [0, 30, 90]]))[:, 1:])
    assert section.get_xlim() == pytest.approx((0, 90)) and section.get_ylabel() == "Depth (m)"
    with pytest.raises(jt.InputError, match="outside the grid"):
        run.plot(z=-5)


def test_a_slider_moves_the_slice_in_a_browser(folder):
    from playwright.sync_api import sync_playwright

    if (program := shutil.which("chromium")) is None:
        pytest.skip("needs chromium")
    with sync_playwright() as tools, tools.chromium.launch(executable_path=program) as browser:
        page = browser.new_page()
        page.goto((folder / "run/report.html").as_uri())
        slider, shown = page.locator("input[type=range]").first, []
        for place in ("0", "3"):
            slider.fill(place)
            shown.append((page.inner_text("body"), page.screenshot(full_page=True)))
        assert "Depth 0 m" in shown[0][0] and "Depth 9 m" in shown[1][0] and shown[0][1] != shown[1][1]


def test_events_are_located_in_place_and_time():
    random, medium = np.random.default_rng(0), (4000.0, (0.2, 0.03, 0.0))
    true, origins = random.uniform((1500, 1500, 1500), (5000, 8500, 8500), (30, 3)), 1.7e9 + random.uniform(0, 1e6, 30)
    stations = lattice(np.linspace(0, 1e4, 4), np.linspace(0, 1e4, 4))
    times = linear_times(*pairs(true, stations), *medium) + np.repeat(origins, 16) + random.normal(0, 1e-3, 480)
    picks = columns(*pairs(true + random.normal(0, 300, true.shape), stations), times)
    keys = {"diffraction.relocate": True, "grid.spacing": 800, "data.error": 1e-3, "model.scales": [[3000, 6000]]}
    run = jt.invert(picks | {"event": np.repeat(np.arange(30) + 100, 16)}, "diffraction", keys, "run")
    found = read_csv("run/events.csv")
    assert (found["event"] == np.arange(30) + 100).all() and (found["picks"] == 16).all()
    assert np.median(np.linalg.norm(np.c_[found["z"], found["y"], found["x"]] - true, axis=1)) < 60
    assert np.median(abs(found["origin_time"] - origins)) < 60 / 4000 and run.summary["origin_times"]
    assert np.std(read_csv("run/predicted.csv")["t_pred"] - times) < 2e-3 and "events.png" in run.summary["figures"]
    lit = run.arrays["coverage"] > 2000
    assert np.median(abs(run.medium / linear_velocity(run.grid.nodes(), *medium) - 1)[lit]) < 0.01


def chosen(picks, method=None, **keys):
    return set_up(Request.of(picks, method, {key.replace("__", "."): v for key, v in keys.items()}), lambda _: None)


def hill(points):
    return points - np.outer(4 * np.sin(points[:, 2] / 30) + 0.1 * points[:, 1], (1, 0, 0))


def test_the_ground_passes_through_the_sensors_and_over_buried_shots_and_wells():
    well = pairs(hill(SHOTS[::70]), np.c_[np.arange(10.0, 30, 2), np.full((10, 2), 33.0)])
    sources, receivers = np.r_[hill(SHOTS), well[0]] + (3, 0, 0), np.r_[hill(GEOPHONES), well[1]]
    start = chosen(columns(sources, receivers, linear_times(sources, receivers, *MEDIUM))).methods[0].start
    for points in (hill(SHOTS), hill(GEOPHONES), hill(np.array([[0, 33.0, 33.0]]))):
        np.testing.assert_allclose(start.ground_at(points), points[:, 0], atol=0.3)
    assert start.grid.z[-1] > 28 and not start.grid.rotation


def test_the_end_with_fewer_positions_is_solved_from():
    assert len(chosen(columns(GEOPHONES, SHOTS, TIMES)).methods[0].observed.sources) == 12


def test_synthetic_picks_cover_a_volume():
    from jaxtomo.config.keys import Synthetic
    from jaxtomo.methods.synthetic import spread
    from jaxtomo.model.medium import Model

    grid = jt.Grid((5, 7, 9), 10.0, CORNER, ANGLE)
    sources, receivers = spread(Model(None, grid, np.full((7, 9), 4.0)), Synthetic(shots=7, receiver_spacing=20))
    assert len(sources) == 7 * 20 and grid.holds(grid.locate(np.r_[sources, receivers])).all()
    assert (sources[:, 0] == 4).all() and (np.ptp(grid.locate(sources), axis=0)[1:] > 4).all()


@pytest.mark.parametrize(
    ("method", "keys", "message"),
    [
        (None, {"model__refractors": 1}, "model.refractors: does not go with a 3-D model"),
        (None, {"regularization__rule": "evidence"}, "does not go with a 3-D model"),
        (None, {"start__epsilon": 0.1}, "only 2-D models"),
        ("diffraction", {}, "all rows of one event"),
    ],
)
def test_what_does_not_go_with_a_volume_is_named(method, keys, message):
    with pytest.raises(jt.InputError, match=message):
        chosen(columns(SHOTS, GEOPHONES, TIMES) | {"event": 0 * TIMES}, method, **keys)


@pytest.mark.parametrize(("name", "solves", "speed"), [("soda_lakes", 96, 1700), ("arrenaes_3d", 90, 1.42e8)])
def test_the_configs_of_the_field_data_are_understood(data, name, solves, speed):
    method = set_up(Request.of(None, None, Path(__file__).parents[2] / f"configs/{name}.toml"), lambda _: None).methods[
        0
    ]
    assert method.start.grid.ndim == 3 and len(method.observed.sources) == solves
    assert np.median(method.start.medium) == pytest.approx(speed, rel=0.05)
