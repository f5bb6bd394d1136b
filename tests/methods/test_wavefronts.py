import numpy as np
import pytest
from closed_forms import linear_times, linear_velocity
from commands import jaxtomo, read_csv, summary, write_csv

import jaxtomo as jt

GRID, MEDIUM = jt.Grid((21, 61), 50.0), (1500, (0.8, 0.1))
COARSE = {"grid__spacing": "[200,400]", "grid__z": "[0,1400]", "start__velocity": 2000, "wavefront__steps": 6}


def attributes():
    random = np.random.default_rng(0)
    points = random.uniform((250, 500), (950, 2500), (300, 2))
    x = points[:, 1] + random.uniform(-0.5, 0.5, 300) * points[:, 0]
    before, t, after = (linear_times(points, np.c_[0 * x, x + k], *MEDIUM) for k in (-1, 0, 1))
    return {"x": x, "t": t, "p": (after - before) / 2, "m": before - 2 * t + after}, points


def test_exact_attributes_focus_in_the_true_medium():
    columns, points = attributes()
    picks, v = jt.Wavefronts.on(GRID, **columns), linear_velocity(GRID.nodes(), *MEDIUM)
    found = picks.focusing(v)
    assert abs(found.residuals).max() < 0.01 and abs(found.points[:, :2] - points).max() < 0.05
    assert abs(picks.nip(v, found.points)).max() < 0.01


@pytest.mark.parametrize("method", ["focusing", "nip"])
def test_a_gradient_is_recovered_and_bad_rays_are_counted(tmp_path, method):
    columns, points = attributes()
    columns["p"][0], columns["t"][1] = 2e-3, 3.0
    write_csv(tmp_path / "p.csv", **columns)
    assert jaxtomo("invert", "p.csv", "--out", ".", method=method, optimizer__iterations=100, **COARSE) == 0
    rows, model = read_csv("predicted.csv"), jt.load_model("model.npz")
    assert np.median(np.hypot(rows["z_scatterer"] - points[:, 0], rows["x_scatterer"] - points[:, 1])) < 5
    assert abs((model.on(GRID) / linear_velocity(GRID.nodes(), *MEDIUM) - 1)[2:15, 15:45]).mean() < 0.01
    assert rows["flag"][:2].tolist() == [1, 2] and summary(tmp_path)["left_out"] == 2
    assert all(np.isfinite(rows[name]).all() for name in rows.dtype.names)


def test_the_gradient_of_rays_down_and_up(tmp_path, first_derivatives):
    write_csv(tmp_path / "p.csv", **attributes()[0])
    (tmp_path / "c.toml").write_text('method = "nip"\n[data]\nfile = "p.csv"\n')
    assert jaxtomo("check-gradient", "c.toml", **COARSE) == 0


def test_crs_attributes_are_the_same_picks(tmp_path):
    (x, t, p, m), points = (found := attributes())[0].values(), found[1]
    v0 = 1500 + 0.1 * x
    write_csv(
        tmp_path / "p.csv",
        x=x,
        t0=2 * t,
        angle=np.degrees(np.arcsin(p * v0)),
        rnip=(1 - (p * v0) ** 2) / (v0 * m),
        v0=v0,
    )
    np.savez("m.npz", v=linear_velocity(GRID.nodes(), *MEDIUM), z=GRID.z, x=GRID.x)
    assert jaxtomo("predict", "m.npz", "p.csv", "--out", "q.csv") == 0
    np.testing.assert_allclose(read_csv("q.csv")["z_scatterer"], points[:, 0], atol=0.05)
    np.testing.assert_allclose(read_csv("q.csv")["m_pred"], m, rtol=1e-3)
