import numpy as np
import pytest
from closed_forms import linear_velocity, slope_picks
from commands import jaxtomo, read_csv, summary, write_csv
from differentiable import EVERY_CASE

import jaxtomo as jt

GRID, MEDIUM = jt.Grid((21, 61), 50.0), (1500, (0.8, 0.06))
COARSE = {"grid__spacing": 60, "optimizer__iterations": 60, "start__velocity": 2000}


def survey(path, **scales):
    (sources, receivers, t, ps, pr), points = slope_picks(400, MEDIUM, GRID)
    pr[0], t[1] = 4e-3, 0
    columns = {"sx": sources[:, 1], "rx": receivers[:, 1], "t": t, "ps": ps, "pr": pr}
    return write_csv(path, **{name: scales.get(name, 1) * column for name, column in columns.items()}), points


FORMS = [{"slope__focusing": "exact", "model__basis": "splines"}, {"method": "ast", "optimizer__iterations": 600}]


@pytest.mark.parametrize("keys", [{}, *FORMS] if EVERY_CASE else FORMS, ids=str)  # the demo has the default form
def test_a_gradient_is_recovered_from_a_uniform_start(tmp_path, keys):
    picks, points = survey(tmp_path / "p.csv")
    assert jaxtomo("invert", picks, "--out", tmp_path, **COARSE | keys) == 0
    rows, model = read_csv(tmp_path / "predicted.csv"), jt.load_model(tmp_path / "model.npz")
    assert np.median(np.hypot(rows["z_scatterer"] - points[:, 0], rows["x_scatterer"] - points[:, 1])[2:]) < 15
    assert abs((model.on(GRID) / linear_velocity(GRID.nodes(), *MEDIUM) - 1)[2:15, 20:40]).mean() < 0.04
    assert not rows["used"][:2].any() and summary(tmp_path)["used"] > 390
    assert jaxtomo("predict", tmp_path / "model.npz", picks, "--out", tmp_path / "q.csv") == 0
    np.testing.assert_allclose(read_csv(tmp_path / "q.csv")["z_scatterer"][2:], rows["z_scatterer"][2:], atol=10)


def test_water_is_held(tmp_path):
    floor = write_csv(tmp_path / "floor.csv", x=[0, 3000], z=[70, 130])
    assert jaxtomo("invert", survey(tmp_path / "p.csv")[0], "--out", tmp_path, model__sea_floor=floor, **COARSE) == 0
    v = jt.load_model(tmp_path / "model.npz").medium
    assert (v[:2] == 1500).all() and (v[3] != 1500).all()


@pytest.mark.parametrize("keys", [{}, {"method": "ast"}] if EVERY_CASE else [{"method": "ast"}], ids=str)
def test_check_gradient(tmp_path, keys, first_derivatives):
    survey(tmp_path / "p.csv")
    (tmp_path / "c.toml").write_text('[data]\nfile = "p.csv"\n')
    assert jaxtomo("check-gradient", tmp_path / "c.toml", grid__spacing=100, grid__order=1, **keys) == 0


@pytest.mark.parametrize(
    ("scales", "message"),
    [
        ({"ps": 1e3, "pr": 1e3}, "s/km"),
        ({"t": 1e3}, "in ms"),
        ({"ps": -1, "pr": -1}, "signs"),
        ({"sx": 1e-3, "rx": 1e-3}, "in km"),
    ],
)
def test_wrong_units_are_named(tmp_path, capsys, scales, message):
    assert jaxtomo("invert", survey(tmp_path / "p.csv", **scales)[0], "--out", tmp_path) == 2
    assert message in capsys.readouterr().err


def test_the_demo_beats_its_start_without_seeing_the_truth(tmp_path):
    assert jaxtomo("demo", "--out", tmp_path, grid__spacing=80, synthetic__picks=1000, optimizer__iterations=50) == 0
    truth, grid, _ = jt.load_model(tmp_path / "true_model.npz")
    assert np.sqrt(np.mean((jt.load_model(tmp_path / "model.npz").on(grid) / truth - 1)[:60, 40:-40] ** 2)) < 0.025
    assert {"truth.png", "scatterers.png"} < set(summary(tmp_path)["figures"])


def test_the_picks_scale_a_pattern_and_multiples_are_named(tmp_path, monkeypatch):
    """The start has a bump that the true medium lacks, and the pattern is the only way to take it out."""
    monkeypatch.setattr("jaxtomo.methods.slope.setup.WELL_FITTED", 0.0)
    bump = np.exp(-(((GRID.z[:, None] - 300) / 120) ** 2) - ((GRID.x - 1500) / 250) ** 2)
    np.savez("start.npz", v=linear_velocity(GRID.nodes(), *MEDIUM) * np.exp(0.06 * bump), z=GRID.z, x=GRID.x)
    np.savez("bump.npz", image=bump, z=GRID.z, x=GRID.x)
    (sources, receivers, t, ps, pr), _ = slope_picks(400, MEDIUM, GRID)
    t[::10] += 0.3
    picks = {"sx": sources[:, 1], "rx": receivers[:, 1], "t": t, "ps": ps, "pr": pr}
    keys = {"start.model": "start.npz", "slope.pattern": "bump.npz", "model.scales": [[2000, 5000]], "grid.spacing": 60}
    run = jt.invert(picks, config=keys, out="run")
    assert run.summary["pattern"] / np.load("run/pattern.npz")["image"].std() == pytest.approx(-0.06, rel=0.25)
    assert (
        run.summary["status"] == "converged" and 'pattern = "pattern.npz"' in (tmp_path / "run/config.toml").read_text()
    )
    assert any("surface multiples" in finding for finding in run.summary["findings"])
