import numpy as np
import pytest
from closed_forms import diffractions
from commands import jaxtomo, read_csv, summary, write_csv

import jaxtomo as jt
from jaxtomo.imaging.semblance import scan
from jaxtomo.model.examples import syncline
from jaxtomo.model.layers import tilt_normal_to

T, LINE = np.arange(330) * 0.004, np.arange(0, 2401, 30.0)
SX, RX = (x[np.triu_indices(len(LINE))] for x in np.meshgrid(LINE, LINE, indexing="ij"))
ENDS = [np.c_[0 * x, x][RX - SX <= 1200] for x in (SX, RX)]
KEYS = {"grid__spacing": 50, "grid__z": "[0,1100]", "start__velocity": 2150, "model__layering": "factorized"}
ISOTROPIC = KEYS | {"model__parameters": '["vp0"]', "model__boundaries": "[1]", "reflection__migrations": 3}


def mirror_times(depth, slope):
    """In 2000 m/s, from the plane z = depth + slope (x - 1200)."""
    normal = np.array([1, -slope]) / np.hypot(1, slope)
    image = ENDS[0] - 2 * ((ENDS[0] - (depth, 1200)) @ normal)[:, None] * normal
    return np.linalg.norm(image - ENDS[1], axis=1) / 2000


def test_the_scan_finds_nonhyperbolic_moveout_and_nothing_in_noise():
    z, h = np.arange(300) * 5.0, np.linspace(0, 900, 20)
    true = np.sqrt(800**2 + 0.15 * h**2 - 0.1 * h**4 / (h**2 + 800**2))
    found = scan(diffractions(true, z, 1 / 60).T, 5.0, 2 * h, 805, 60, 0, 4)
    assert found.semblance > 0.8 and abs(found.depths - true).max() < 0.5
    assert scan(np.random.default_rng(0).normal(size=(300, 20)), 5.0, 2 * h, 805, 60, 0, 4).semblance < 0.3


def test_the_axis_is_normal_to_the_horizons():
    grid = jt.Grid((11, 5), 100.0)
    tilt = tilt_normal_to(np.stack([200 + 0 * grid.x, 600 + 0.5 * (grid.x - 200)]), grid)
    np.testing.assert_allclose(tilt[[0, 2, 4, 6, 9], 2], np.arctan(0.5) * np.array([0, 0, -0.5, -1, -1]), atol=1e-6)
    assert np.degrees(abs(syncline().medium.tilt).max()) == pytest.approx(35, abs=0.2)


def test_traces_give_the_velocity_and_the_reflectors(tmp_path):
    jt.write_traces("s.sgy", *ENDS, T, diffractions(mirror_times(400, 0), T) - diffractions(mirror_times(750, 0.12), T))
    assert jaxtomo("invert", "s.sgy", "--out", "run", migration__antialias="false", **ISOTROPIC) == 0
    stored, found = np.load("run/model.npz"), summary(tmp_path / "run")
    middle = abs(stored["x"] - 1200) <= 500
    assert abs(stored["v"][:13, middle] / 2000 - 1).mean() < 0.01
    assert abs(stored["reflectors"] - [400 + 0 * stored["x"], 750 + 0.12 * (stored["x"] - 1200)])[:, middle].max() < 8
    assert found["rms"] < 1.5 and {"image.png", "gathers.png"} < set(found["figures"])
    assert 0 < found["events_left_out"] < found["events"] / 2


def test_a_run_with_no_coherent_event_says_so(capsys):
    jt.write_traces("s.sgy", *ENDS, T, np.zeros((len(ENDS[0]), len(T))))
    assert (
        jaxtomo("invert", "s.sgy", "--out", "run", migration__spacing=25, migration__antialias="false", **ISOTROPIC)
        == 2
    )
    assert "no gather holds a coherent event" in capsys.readouterr().err


def test_a_users_picks_join_check_shots_and_steps_are_limited(tmp_path):
    z, x, offset = (each.ravel() for each in np.meshgrid([400, 800], np.arange(800, 1601, 100), np.arange(0, 901, 150)))
    imaged = np.sqrt((2150 / 2000) ** 2 * (z**2 + offset**2 / 4) - offset**2 / 4)
    write_csv(tmp_path / "p.csv", horizon=z, x=x, offset=offset, z=imaged)
    depths = np.arange(100.0, 1001, 100)
    write_csv(tmp_path / "w.csv", sx=0 * depths + 1000, rx=0 * depths + 1200, rz=depths, t=np.hypot(200, depths) / 2000)
    (tmp_path / "c.toml").write_text('[data]\nfile = "p.csv"\n[[joint]]\ndata = { file = "w.csv", error = 0.001 }\n')
    keys = ISOTROPIC | {
        "model__layering": "gridded-vp0",
        "regularization__kind": "laplacian",
        "regularization__damping": 1,
    }
    assert jaxtomo("run", "c.toml", "--out", "run", **keys) == 0
    assert np.sqrt(np.mean((read_csv("run/predicted.csv")["z_pred"] - z) ** 2)) < 2 < 20 < np.mean(imaged - z)
    assert summary(tmp_path / "run")["joint"][0]["rms"] < 5e-4 and len(read_csv("run/predicted-2.csv")) == 10
    assert jaxtomo("run", "c.toml", "--out", "slow", optimizer__velocity_step=10, **keys) == 0
    assert 15 < abs(np.load("slow/model.npz")["v"] - 2150).max() < 31


def test_the_gradient_of_layered_shale(tmp_path, first_derivatives):
    x, offset = (each.ravel() for each in np.meshgrid(np.arange(800, 1601, 200), np.arange(0, 901, 300)))
    write_csv(tmp_path / "p.csv", x=x, offset=offset, z=513 + 0.1 * x + 2e-5 * offset**2)
    (tmp_path / "c.toml").write_text('[data]\nfile = "p.csv"\n')
    keys = KEYS | {"grid__spacing": 100, "model__layering": "gridded", "start__epsilon": 0.1, "start__delta": 0.03}
    assert jaxtomo("check-gradient", "c.toml", **keys) == 0
