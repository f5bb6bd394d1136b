import numpy as np
import pytest
from anisotropic_rays import group_times
from commands import jaxtomo, read_csv, summary, write_csv

import jaxtomo as jt

TRUE = 2500.0, 0.2, 0.08, 0.0
COARSE = {"grid__spacing": 50, "start__velocity": 2500, "model__scales": "[[2000, 4000]]", "data__error": 2e-4}


def survey(path, mislocation=0.0):
    random = np.random.default_rng(0)
    points = random.uniform((300, 300), (800, 1700), (8, 2))
    true, given = (np.repeat(p, 21, axis=0) for p in (points, points + mislocation * random.normal(size=(8, 2))))
    receivers = np.tile(np.c_[np.zeros(21), np.linspace(0, 2000, 21)], (8, 1))
    t = group_times(receivers - true, *TRUE)
    return write_csv(path, sx=given[:, 1], sz=given[:, 0], rx=receivers[:, 1], rz=receivers[:, 0], t=t), true


def test_anisotropy_is_recovered_with_vp0_held(tmp_path):
    picks, keys = survey(tmp_path / "p.csv")[0], {"optimizer__name": "nlcg", "optimizer__precondition": "true"}
    assert jaxtomo("invert", picks, "--method", "diffraction", "--out", tmp_path, **COARSE, **keys) == 0
    medium = jt.load_model(tmp_path / "model.npz").medium
    assert (medium.vp0 == 2500).all() and not medium.tilt.any()
    np.testing.assert_allclose([np.median(medium.epsilon), np.median(medium.delta)], TRUE[1:3], atol=0.01)
    assert {"parameters.png", "before-after.png"} < set(summary(tmp_path)["figures"])
    assert jaxtomo("predict", tmp_path / "model.npz", picks, "--out", tmp_path / "q.csv") == 0
    rows = read_csv(tmp_path / "q.csv")
    assert np.std(rows["t_pred"] - rows["t"]) < 3e-4


def test_scatterers_are_relocated(tmp_path):
    picks, true = survey(tmp_path / "p.csv", 20.0)
    keys = {"diffraction__relocate": "true", "start__epsilon": 0.2, "start__delta": 0.06}
    assert jaxtomo("invert", picks, "--method", "diffraction", "--out", tmp_path, **COARSE, **keys) == 0
    rows = read_csv(tmp_path / "predicted.csv")
    assert np.median(np.hypot(rows["z_scatterer"] - true[:, 0], rows["x_scatterer"] - true[:, 1])) < 4


def test_limits_hold_and_the_gradient_checks(tmp_path, first_derivatives):
    survey(tmp_path / "p.csv")
    (tmp_path / "c.toml").write_text('method = "diffraction"\n[data]\nfile = "p.csv"\n')
    assert jaxtomo("run", tmp_path / "c.toml", "--out", tmp_path, model__epsilon_range="[0, 0.1]", **COARSE) == 0
    assert 0.09 < jt.load_model(tmp_path / "model.npz").medium.epsilon.max() <= 0.1 + 1e-6
    keys = {"model__parameters": '["vp0", "vhor", "delta"]', "model__structure": "start", "start__gradient": 0.5}
    assert jaxtomo("check-gradient", tmp_path / "c.toml", diffraction__relocate="true", **COARSE, **keys) == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "needs a model"),
        (COARSE | {"start__delta": -0.7}, "start: delta must"),
        (COARSE | {"start__tilt": 30}, "radians"),
        (COARSE | {"model__parameters": '["vhor", "epsilon"]'}, "twice"),
        (COARSE | {"model__delta_range": "[0.1, 0.2]"}, "does not hold the start"),
        (COARSE | {"method": "dsr", "start__epsilon": 0.1}, "start.epsilon: is anisotropic"),
    ],
)
def test_bad_set_ups_are_named(tmp_path, capsys, keys, message):
    assert jaxtomo("invert", survey(tmp_path / "p.csv")[0], "--out", tmp_path, **{"method": "diffraction"} | keys) == 2
    assert message in capsys.readouterr().err
