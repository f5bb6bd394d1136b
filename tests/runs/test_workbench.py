"""Resuming, sweeps and resolution tests, all on one small line."""

import csv
import errno
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from commands import jaxtomo, read_csv, summary, write_csv
from surveys import columns, configured

from jaxtomo.io import checkpoint

SWEEP = """title = "<i>weights</i>"
base = "c.toml"
grid = { "regularization.weight" = [30, 1] }
trials = [{ "trust.hidden" = 0.2 }, { "grid.z" = [5, 1] }]
"""


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A config, and the model of its uninterrupted run."""
    config = configured(folder := tmp_path_factory.mktemp("whole"))
    assert jaxtomo("run", config, "--out", folder / "run") == 0
    return config, np.load(folder / "run/model.npz")["v"]


def fail_at(monkeypatch, count, error):
    """Checkpoint every iteration, and raise in the middle of writing one."""
    calls, real = iter(range(10**6)), os.fsync

    def fsync(file):
        if next(calls) == count:
            raise error
        real(file)

    monkeypatch.setattr(checkpoint.Checkpoint, "due", lambda self: True)
    monkeypatch.setattr(os, "fsync", fsync)


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "No space"), 2)])
def test_an_interrupted_run_resumes_to_the_same_model(whole, monkeypatch, capsys, error, status):
    with monkeypatch.context() as patch:
        fail_at(patch, 25, error)
        assert jaxtomo("run", whole[0], "--out", "run") == status
    assert Path("run/model.npz").exists() == (status == 130) and not Path("run/summary.json").exists()
    assert jaxtomo("run", whole[0], "--out", "run") == 2
    assert jaxtomo("run", whole[0], "--out", "run", "--resume", data__error=3e-4) == 2
    assert "data.error differs" in capsys.readouterr().err
    assert jaxtomo("run", whole[0], "--out", "run", "--resume") == 0
    assert "Resumed after iteration 2" in capsys.readouterr().out
    np.testing.assert_allclose(np.load("run/model.npz")["v"], whole[1], rtol=1e-5)
    assert not Path("run/checkpoint.npz").exists() and jaxtomo("run", whole[0], "--out", "run", "--resume") == 0


def test_a_killed_run_resumes_unless_its_data_changed(whole, tmp_path, capsys):
    config = configured(tmp_path)
    with subprocess.Popen([sys.executable, "-m", "jaxtomo", "run", config, "--out", "run"]) as process:
        while process.poll() is None and not Path("run/checkpoint.npz").exists():
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    picks = Path("p.csv").read_text()
    Path("p.csv").write_text(picks + "\n")
    assert jaxtomo("run", config, "--out", "run", "--resume") == 2 and "file has changed" in capsys.readouterr().err
    Path("p.csv").write_text(picks)
    assert jaxtomo("run", config, "--out", "run", "--resume") == 0
    np.testing.assert_allclose(np.load("run/model.npz")["v"], whole[1], rtol=1e-5)


@pytest.fixture(scope="module")
def converged(whole):
    """At a weight for which the optimiser converges, so that rounding is not amplified."""
    assert jaxtomo("run", whole[0], "--out", folder := whole[0].with_name("converged"), regularization__weight=5) == 0
    return np.load(folder / "model.npz")["v"]


@pytest.mark.parametrize("change", ["mirrored", "moved", "shuffled", "on the map"])
def test_the_same_line_gives_the_same_model(converged, tmp_path, change):
    config, picks = configured(tmp_path), columns()
    for end in "sr":
        x = picks[f"{end}x"]
        picks |= {
            "mirrored": {f"{end}x": -x},
            "moved": {f"{end}x": x + 7e6},
            "on the map": {f"{end}x": 4e5 + 0.6 * x, f"{end}y": 5e6 + 0.8 * x},
        }.get(change, {})
    order = np.random.default_rng(0).permutation(126) if change == "shuffled" else np.arange(126)
    write_csv(tmp_path / "p.csv", **{name: values[order] for name, values in picks.items()})
    assert jaxtomo("run", config, "--out", "run", regularization__weight=5) == 0
    assert abs(np.load("run/model.npz")["v"][:, :: -1 if change == "mirrored" else 1] / converged - 1).mean() < 0.003


def test_no_regularisation_stays_within_bounds(whole):
    assert jaxtomo("run", whole[0], "--out", "run", regularization__weight=0, model__max_velocity=3000) == 0
    assert np.load("run/model.npz")["v"].min() > 100 and np.load("run/model.npz")["v"].max() <= 3000.01


def test_resolution_and_hidden_picks_reach_the_report(whole, tmp_path):
    keys = {"coverage": "true", "checkerboard": "[8,20]", "points": "[[3,30]]", "uncertainty": "true", "hidden": 0.2}
    keys = {f"trust__{key}": value for key, value in keys.items()}
    # The evidence would find that this smooth earth needs no small scales, and blur the checkers away.
    assert jaxtomo("run", whole[0], "--out", ".", regularization__rule="discrepancy", **keys) == 0
    stored, found, rows = np.load("model.npz"), summary(tmp_path), read_csv("predicted.csv")
    assert {"coverage.png", "checkerboard.png", "point-spread.png", "uncertainty.png"} < set(found["figures"])
    assert found["checkerboard_correlation"] > 0.5 and stored["std"][1, 10:20].mean() < stored["std"][-1, :3].mean()
    assert stored["sensitivity"][1, 15] > 10 * stored["sensitivity"][-1, 0]
    assert rows["hidden"].sum() == found["hidden"] > 10 and not (rows["hidden"] * rows["used"]).any()
    assert 1e-4 < found["hidden_rms"] < 4e-4
    picks = columns()
    picks["t"] += 1e-3 * rows["hidden"]
    write_csv(tmp_path / "q.csv", **picks)
    assert jaxtomo("run", "config.toml", "--out", "again", data__file="q.csv", regularization__weight=3) == 0
    assert summary(tmp_path / "again")["rms"] < 3e-4 < 8e-4 < summary(tmp_path / "again")["hidden_rms"]


@pytest.fixture(scope="module")
def swept(whole):
    (path := whole[0].with_name("s.toml")).write_text(SWEEP)
    assert jaxtomo("sweep", path, "--out", path.with_name("sweep")) == 1
    return path, path.with_name("sweep")


def test_a_sweep_records_failures_and_does_only_what_is_missing(swept, capsys):
    rows = list(csv.DictReader((swept[1] / "results.csv").read_text().splitlines()))
    assert [row["status"] == "failed" for row in rows] == [False, False, True, True] and "grid.z" in rows[2]["error"]
    assert float(rows[0]["misfit"]) > float(rows[1]["misfit"]) and float(rows[0]["penalty"]) < float(rows[1]["penalty"])
    assert jaxtomo("sweep", swept[0], "--out", swept[1]) == 1
    assert "2 are to run" in capsys.readouterr().out


def test_the_page_sorts_in_a_browser(swept):
    from playwright.sync_api import sync_playwright

    if (program := shutil.which("chromium")) is None:
        pytest.skip("needs chromium")
    with sync_playwright() as tools, tools.chromium.launch(executable_path=program) as browser:
        page = browser.new_page()
        page.goto((swept[1] / "index.html").as_uri())
        assert page.inner_text("h1") == "<i>weights</i>" and "L-curve" in page.inner_text("body")
        page.click("th:has-text('regularization.weight')")
        assert page.locator("td:nth-child(3)").all_inner_texts() == ["1", "1", "30", "30"]
        page.click("tbody a")
        page.wait_for_url("**/report.html")
        assert page.evaluate("document.images.length > 3 && [...document.images].every(i => i.naturalWidth > 0)")


def test_seeded_draws_run_on_dask_and_a_weight_compiles_nothing(whole, tmp_path, monkeypatch):
    from distributed import LocalCluster

    configured(tmp_path)
    Path("s.toml").write_text('base = "c.toml"\n[random]\ncount = 1\nkeys."regularization.weight".log = [2, 20]\n')
    monkeypatch.setenv("JAX_EXPLAIN_CACHE_MISSES", "1")
    with LocalCluster(
        host="127.0.0.1",
        protocol="tcp://",
        n_workers=1,
        processes=False,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        assert jaxtomo("sweep", "s.toml", "--out", "sweep", "--scheduler", cluster.scheduler_address) == 0
    (folder,) = Path("sweep").glob("trial-*")
    assert 2 < read_csv("sweep/results.csv")["regularizationweight"] < 20
    assert "CACHE MISS for 'jit_call'" not in (folder / "log.txt").read_text()


def test_two_processes_give_one_processs_gradient(whole, tmp_path):
    isolated = ["unshare", "--user", "--map-root-user", "--net", "sh", "-c"]
    if not shutil.which("unshare") or subprocess.run([*isolated, "ip link set lo up"]).returncode:
        pytest.skip("needs unshare and ip, for a network namespace with only loopback")
    # The first step is along the gradient.
    command = ["run", str(whole[0]), "--set=optimizer.iterations=1"]
    assert jaxtomo(*command, "--out", "one") == 0
    joined = "--coordinator 127.0.0.1:7000 --bind 127.0.0.1:7000 --processes 2"
    each = shlex.join([sys.executable, "-m", "jaxtomo", *command, *joined.split()])
    script = f"ip link set lo up; {each} --process 1 --out second & {each} --process 0 --out first && wait $!"
    # A namespace of its own hides the host's name, which gloo looks up.
    hosts = tmp_path / "hosts"
    hosts.write_text(f"127.0.0.1 localhost {socket.gethostname()}\n")
    isolated.insert(1, "--mount")
    environment = {k: v for k, v in os.environ.items() if "proxy" not in k.lower()} | {"JAX_NUM_CPU_DEVICES": "1"}
    subprocess.run([*isolated, f"mount --bind {hosts} /etc/hosts; {script}"], check=True, timeout=300, env=environment)
    assert jaxtomo(*command, "--out", "start", optimizer__iterations=0) == 0
    one, two, start = (np.load(f"{name}/model.npz")["v"] for name in ("one", "first", "start"))
    assert abs(two - one).max() < 1e-3 * abs(one - start).max() and not Path("second").exists()


def test_a_layered_start_from_a_table(whole, tmp_path):
    write_csv(tmp_path / "layers.csv", depth=[0, 5], v=[600, 900], gradient=[0, 10])
    assert jaxtomo("run", whole[0], "--out", "run", start__model="layers.csv", optimizer__iterations=0) == 0
    np.testing.assert_allclose(np.load("run/model.npz")["v"][[0, 4, 5, 15], 7], [600, 600, 900, 1000], rtol=1e-5)
