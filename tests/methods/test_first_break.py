import os
import subprocess
import sys

import numpy as np
import pytest
from closed_forms import linear_velocity
from commands import jaxtomo, read_csv, summary
from surveys import COARSE, MEDIUM, survey

import jaxtomo as jt


def shallow_error(folder):
    model = jt.load_model(folder / "model.npz")
    error = model.medium / linear_velocity(model.grid.nodes(), *MEDIUM) - 1
    return np.sqrt(np.mean(error[(model.depth() > 0) & (model.depth() < 8) & (abs(model.grid.x - 30) < 22)] ** 2))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hill")
    picks = survey(folder / "picks.csv", slope=-0.1)
    assert jaxtomo("invert", picks, "--out", folder / "run", data__error=2e-4, title="<b>hill</b>", **COARSE) == 0
    return folder / "run"


def test_the_model_is_recovered_and_fitted_to_the_error(run):
    assert shallow_error(run) < 0.04
    assert summary(run)["fit"] == "fitted" and summary(run)["left_out"] == 6
    assert np.isnan(np.load(run / "model.npz")["v"][0, 0])


def test_every_pick_has_its_row_and_predict_agrees(run, tmp_path):
    rows, picks = read_csv(run / "predicted.csv"), read_csv(run.parent / "picks.csv")
    np.testing.assert_array_equal(rows["t"], picks["t"])
    np.testing.assert_array_equal(rows["used"], picks["t"] > 0)
    assert np.sqrt(np.mean((rows["t"] - rows["t_pred"])[rows["used"] > 0] ** 2)) == pytest.approx(
        summary(run)["rms"], rel=1e-3
    )
    assert jaxtomo("predict", run / "model.npz", run.parent / "picks.csv", "--out", tmp_path / "p.csv") == 0
    np.testing.assert_allclose(read_csv(tmp_path / "p.csv")["t_pred"], rows["t_pred"], atol=1e-6)


def test_the_report_stands_alone_and_keeps_text_as_text(run):
    page = (run / "report.html").read_text()
    assert page.count("data:image/png") == len(list(run.glob("*.png"))) == 5
    assert "<b>" not in page and "&lt;b&gt;hill" in page


def test_the_stored_config_repeats_the_run(run, tmp_path):
    assert jaxtomo("run", run / "config.toml", "--out", tmp_path) == 0
    np.testing.assert_allclose(np.load(tmp_path / "model.npz")["v"], np.load(run / "model.npz")["v"], rtol=1e-6)


def test_a_finished_run_is_not_overwritten(run, capsys):
    before = (run / "model.npz").read_bytes()
    assert jaxtomo("run", run / "config.toml", "--out", run) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert jaxtomo("invert", run / "missing.csv", "--out", run, "--overwrite") == 2
    assert (run / "model.npz").read_bytes() == before


def test_bounds_fixed_regions_and_the_verdict(run, tmp_path):
    keys = {"model__max_velocity": 900, "model__fixed": "[{x=[0,10]}]", "start__velocity": 700}
    assert jaxtomo("invert", run.parent / "picks.csv", "--out", tmp_path, data__error=2e-4, **keys, **COARSE) == 0
    v, grid, _ = jt.load_model(tmp_path / "model.npz")
    assert v.max() <= 900.01 and (v[:, abs(grid.x - 5) <= 5] == 700).all()
    assert summary(tmp_path)["fit"] == "underfitted"


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "dsr"},
        {
            "method": "dsr",
            "optimizer__name": "gauss-newton",
            "optimizer__iterations": 12,
            "regularization__kind": "tikhonov",
        },
        {"optimizer__name": "nlcg", "model__basis": "splines", "regularization__kind": "curvature"},
    ],
    ids=str,
)
def test_other_solvers_optimisers_and_penalties(tmp_path, keys):
    assert jaxtomo("invert", survey(tmp_path / "p.csv"), "--out", tmp_path, data__error=2e-4, **keys, **COARSE) == 0
    assert shallow_error(tmp_path) < 0.06 and summary(tmp_path)["rms"] < 3e-4


@pytest.mark.parametrize(("keys", "tests"), [({"grid__order": 1}, 3), ({"method": "dsr"}, 2)], ids=str)
def test_check_gradient(tmp_path, capsys, keys, tests):
    survey(tmp_path / "p.csv")
    (tmp_path / "c.toml").write_text('[data]\nfile = "p.csv"\n')
    assert jaxtomo("check-gradient", tmp_path / "c.toml", **keys, **COARSE) == 0
    assert capsys.readouterr().out.count("test passed") == tests


@pytest.mark.parametrize(
    ("options", "keys", "message"),
    [
        ({"scale": 1000}, {}, "in ms"),
        ({"slope": 0.1}, {"method": "dsr"}, "--method first-break"),
        ({}, {"method": "dsr", "grid__spacing": 0.015}, "GiB"),
        ({}, {"grid__spacing": 1e-4}, "grid.spacing"),
        ({}, {"method": "firstbreak"}, "did you mean 'first-break'"),
        ({}, {"data__error": 0.5}, "is it in ms"),
        ({}, {"slope__error": 1e-6}, "slope.error"),
        ({"slope": 0.5}, {"start__model": "up.npz"}, "z points down"),
        ({}, {"start__layers": "[{depth=2, velocity=500}]"}, "start.layers"),
    ],
)
def test_mistakes_get_one_message(tmp_path, capsys, options, keys, message):
    np.savez("up.npz", v=np.full((2, 2), 900), z=[-30, 0], x=[0, 60])
    assert jaxtomo("invert", survey(tmp_path / "p.csv", **options), "--out", tmp_path / "run", **keys) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1


def test_a_field_line_from_the_shell(data, tmp_path):
    command = [sys.executable, "-m", "jaxtomo", "invert", data / "field/schilthorn.sgt", "--out", tmp_path]
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "XLA_FLAGS": ""}
    command += ["--set", "data.error=0.0005"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=settings)
    assert "25 of 620 picks have zero offset" in done.stdout and not done.stderr
    assert summary(tmp_path)["rms"] < 0.0008
