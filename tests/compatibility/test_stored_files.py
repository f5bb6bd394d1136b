"""What the first release stored opens, resumes and repeats."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import jaxtomo, read_csv, summary

import jaxtomo as jt

FINISHED_TRIAL, KILLED_TRIAL = "trial-fbe4137d56", "trial-625340eb0f"


@pytest.fixture(autouse=True)
def _survey(tmp_path):
    """The project, with its absolute paths as they would be had it been made in the test's folder."""
    shutil.copytree(Path(__file__).with_name("release_1") / "survey", tmp_path, dirs_exist_ok=True)
    for path in tmp_path.rglob("*.toml"):
        path.write_text(path.read_text().replace('"/survey/', f'"{tmp_path}/'))


def apart(first, second):
    """The mean relative difference of two models. The optimiser amplifies the rounding of another machine."""
    return abs(jt.load_model(first).medium / jt.load_model(second).medium - 1).mean()


def test_a_finished_run_opens_and_repeats(capsys):
    run = jt.load_run("finished")
    assert run.summary == summary(Path("finished")) and run.predicted["used"].sum() == 120
    assert jaxtomo("predict", "finished/model.npz", "p.csv", "--out", "q.csv") == 0
    np.testing.assert_allclose(read_csv("q.csv")["t_pred"], read_csv("finished/predicted.csv")["t_pred"], atol=1e-6)
    assert jaxtomo("run", "c.toml", "--out", "finished", "--resume") == 0
    assert "is finished already" in capsys.readouterr().out
    assert jaxtomo("run", "finished/config.toml", "--out", "again") == 0
    assert apart("again/model.npz", "finished/model.npz") < 0.003
    assert read_csv("again/predicted.csv").dtype.names == read_csv("finished/predicted.csv").dtype.names
    assert set(summary(Path("again"))) >= set(summary(Path("finished")))


@pytest.mark.parametrize(
    ("config", "folder", "whole", "limit"),
    [
        ("c.toml", "killed", "finished/model.npz", 0.003),
        ("slopes.toml", "killed-slopes", "models/slopes.npz", 0.01),
        ("moveout.toml", "killed-moveout", "models/moveout.npz", 0.003),
    ],
)
def test_a_killed_run_resumes(capsys, config, folder, whole, limit):
    assert jaxtomo("run", config, "--out", folder, "--resume") == 0
    assert "Resumed after iteration" in capsys.readouterr().out
    assert apart(f"{folder}/model.npz", whole) < limit


def test_a_half_finished_sweep_keeps_its_trials(capsys):
    kept = Path("sweep", FINISHED_TRIAL, "summary.json").read_bytes()
    assert jaxtomo("sweep", "s.toml", "--out", "sweep") == 0
    assert "2 trials, of which 1 are to run" in capsys.readouterr().out
    with open("sweep/results.csv") as file:
        assert [row["trial"] for row in csv.DictReader(file)] == [FINISHED_TRIAL, KILLED_TRIAL]
    assert Path("sweep", FINISHED_TRIAL, "summary.json").read_bytes() == kept
    assert "Resumed after iteration" in Path("sweep", KILLED_TRIAL, "log.txt").read_text()
    assert apart(f"sweep/{KILLED_TRIAL}/model.npz", "models/weight-5.npz") < 0.003


def test_the_objective_of_its_manual_runs():
    assert jaxtomo("run", "delays.toml", "--out", "run", data__file="p.csv") == 0
    assert summary(Path("run"))["rms"] < 1.2
