"""The Python interface, on the small line."""

import dataclasses
import logging
import pickle
import shutil
from pathlib import Path

import jax
import matplotlib
import numpy as np
import optax
import pandas
import pytest
from closed_forms import linear_velocity
from commands import jaxtomo, read_csv, summary
from matplotlib.figure import Figure
from surveys import MEDIUM, columns, configured

import jaxtomo as jt
from jaxtomo.methods.catalog import METHODS
from jaxtomo.runs.setup import Request, set_up

KEYS = {"data.error": 2e-4, "grid": {"spacing": (1, np.float64(2))}}


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    """The folder of the same run by the command line."""
    config = configured(folder := tmp_path_factory.mktemp("project"))
    assert jaxtomo("run", config, "--out", folder / "run") == 0
    return folder / "run"


@pytest.fixture(scope="module")
def run(shell):
    return jt.invert(jt.read_picks(shell.parent / "p.csv"), config=KEYS)


def test_python_gives_what_the_shell_does(shell, run):
    medium, grid, surface = jt.load_model(shell / "model.npz")
    np.testing.assert_array_equal(run.medium, medium)
    assert (run.grid, run.surface) == (grid, surface)
    assert list(run.predicted) == list(read_csv(shell / "predicted.csv").dtype.names)
    apart = {key for key, value in summary(shell).items() if run.summary[key] != value}
    assert apart <= {"seconds", "identity"}


def test_it_writes_prints_and_sets_nothing(tmp_path, capsys, caplog):
    picks, keys = columns(), {"data": {"error": 2e-4}, "grid.spacing": [1, 2], "optimizer.iterations": 3}
    before = pickle.dumps((picks, keys)), dict(jax.config.values), dict.copy(matplotlib.rcParams)
    with caplog.at_level(logging.INFO, "jaxtomo"):
        jt.invert(picks, config=keys)
    assert before == (pickle.dumps((picks, keys)), dict(jax.config.values), dict.copy(matplotlib.rcParams))
    assert not list(tmp_path.iterdir()) and capsys.readouterr() == ("", "")
    assert "Grid: " in caplog.text and "Stopped after 3 iterations" in caplog.text


def test_a_saved_run_loads_moves_and_repeats(run):
    run.save("first")
    with pytest.raises(jt.InputError, match="already holds a finished run"):
        run.save("first")
    pickle.loads(pickle.dumps(jt.load_run("first"))).save("second")
    shutil.rmtree("first")
    loaded = jt.load_run("second")
    np.testing.assert_array_equal(loaded.medium, run.medium)
    assert loaded.predicted["used"].dtype == bool
    assert loaded.summary == run.summary and Path("second/report.html").exists()
    for found, given in ((loaded.predicted, run.predicted), (loaded.history, run.history)):
        pandas.testing.assert_frame_equal(pandas.DataFrame(found), pandas.DataFrame(given), check_dtype=False)
    np.testing.assert_array_equal(jt.invert(config="second/config.toml").medium, run.medium)


def test_a_moved_project_repeats(shell, run):
    shutil.copytree(shell.parent, "moved")
    assert 'file = "../p.csv"' in Path("moved/run/config.toml").read_text()
    assert str(shell.parent) not in Path("moved/run/report.html").read_text()
    assert jt.load_run("moved/run").config["data"]["file"] == str(Path("moved/p.csv").resolve())
    assert jaxtomo("run", "moved/run/config.toml", "--out", "again") == 0
    np.testing.assert_array_equal(jt.load_run("again").medium, run.medium)


def test_a_data_frame_has_its_units_converted_once(run, tmp_path):
    picks = columns()
    frame = pandas.DataFrame(picks).rename(columns={"sx": "Source X"}).assign(t=1e3 * picks["t"], note="=1+1")
    frame.to_csv("ms.csv", index=False)
    keys = KEYS | {"data.time_unit": "ms", "optimizer.iterations": 0}
    for given in (frame, jt.read_picks("ms.csv", keys), tmp_path / "ms.csv"):
        jt.invert(given, config=keys, out="run", overwrite=True)
        found = jt.load_run("run").predicted
        np.testing.assert_allclose(found["t"], picks["t"])
        assert set(found["note"]) == {"=1+1"}


def test_unused_positions_shape_the_ground_until_the_picks_are_moved():
    positions = "4\n#x y\n0 0\n10 0\n20 3\n30 0\n"
    Path("hill.sgt").write_text(positions + "3\n#s g t\n1 2 0.01\n1 4 0.025\n4 2 0.018\n")
    picks = jt.read_picks("hill.sgt")

    def ground(picks):
        return set_up(Request.of(picks, None, None), print).methods[0].start.surface

    assert ground(picks).min() == pytest.approx(-3, abs=0.1) == ground(picks | {"t": 2 * picks["t"]}).min()
    assert ground(picks | {end: picks[end] + 1000 for end in ("sx", "rx")}) is None


@pytest.mark.parametrize(
    ("picks", "config", "message"),
    [
        ({"sx": [0, 1], "rx": [1], "t": [1, 2]}, None, "differ in length: sx has 2, rx has 1"),
        ({"sx": 0, "rx": [1, 2], "t": [0.001, np.nan]}, None, "picks, line 2: t: 'nan' is not finite"),
        ({"sx": [[0, 1]]}, None, "'sx' must hold one real value"),
        ({}, None, "holds no rows"),
        (3, None, "must be a path, a dict of columns or a DataFrame"),
        ("missing.csv", None, "missing.csv: cannot be read"),
        (None, None, "data.file"),
        (columns(), {"data.eror": 1}, "config: unknown key 'data.eror': did you mean 'data.error'"),
        (columns(), {"slope.error": 1e-6}, "has no meaning for the method first-break"),
        (columns(), 3, "must be a dict of keys or the path"),
    ],
)
def test_bad_input_raises_input_error(picks, config, message):
    with pytest.raises(jt.InputError, match=message):
        jt.invert(picks, config=config)


def test_a_folder_without_a_run_is_refused():
    with pytest.raises(jt.InputError, match="holds no finished run"):
        jt.load_run(".")


def test_a_run_draws_itself(run):
    axes = Figure().subplots()
    assert run.plot(axes) is axes and axes.get_xlim() == tuple(run.grid.x[[0, -1]])
    np.testing.assert_array_equal(axes.images[0].get_array(), run.medium)
    shown = dataclasses.replace(run, config={"title": "<b>line</b>"})._repr_html_()
    assert "&lt;b&gt;line" in shown and "RMS residual" in shown and "data:image/png" in shown


def test_a_problem_is_pure_and_suits_an_optax_loop(run):
    problem = jt.problem(columns(), config=KEYS)
    assert problem.grid == run.grid and problem.config["model"] == run.config["model"] | {"shot_delays": False}
    first, optimizer, p = float(problem.loss(problem.start)), optax.adam(0.02), problem.start
    assert first == pytest.approx(0.5 * 120 * run.history["misfit"][0] ** 2, rel=1e-4)

    @jax.jit
    def step(p, state):
        change, state = optimizer.update(jax.grad(problem.loss)(p), state)
        return optax.apply_updates(p, change), state

    state = optimizer.init(p)
    for _ in range(150):
        p, state = step(p, state)
    assert problem.residuals(p).shape == (120,) and np.std(problem.residuals(p)) < 1.1
    assert problem.loss(p) > 0.5 * np.sum(problem.residuals(p) ** 2) and problem.loss(problem.start) == first
    truth = linear_velocity(run.grid.nodes(), *MEDIUM)
    assert np.median(abs(problem.medium(p) / truth - 1)[run.arrays["coverage"] > 1]) < 0.03
    again = problem.refreshed(p)
    np.testing.assert_array_equal(again.medium(again.start), problem.medium(p))
    picks = run.predicted
    ends = (np.c_[picks[f"{end}z"], picks[f"{end}x"]][picks["used"]] for end in "sr")
    exact = jt.FirstBreaks.on(run.grid, *ends, picks["t"][picks["used"]], 2e-4).residuals(problem.medium(p))
    np.testing.assert_allclose(again.residuals(again.start), jt.robust(exact, "huber", 2.0), atol=2e-3)


def test_a_function_is_an_objective():
    def misses(v, grid, data, surface, error):
        ends = np.c_[data["sz"], data["sx"]], np.c_[data["rz"], data["rx"]]
        return jt.FirstBreaks.on(grid, *ends, data["t"], error, surface).residuals(v, order=1)

    own = jt.invert(columns(), misses, {"grid.spacing": [1, 2], "objective.options.error": 2e-4}, out="run")
    run = jt.invert(columns(), config=KEYS | {"regularization.rule": "discrepancy"})
    assert own.grid == run.grid and own.summary["method"].endswith(":misses")
    assert abs(own.medium / run.medium - 1)[run.arrays["coverage"] > 1].mean() < 0.03
    with pytest.raises(jt.InputError, match=r"test_python.py, line \d+: KeyError"):
        jt.problem(columns(), lambda v, grid, data: data["depth"])


def test_a_set_up_leaves_the_users_config_as_it_was():
    request = Request.of(columns(), None, KEYS)
    before, setup = request.config.model_dump(), set_up(request, print)
    assert request.config.model_dump() == before != setup.config.model_dump()
    with pytest.raises(ValueError, match="frozen"):
        setup.config.grid.order = 1


@pytest.mark.parametrize("name", METHODS)
def test_every_method_folder_has_the_same_files(name):
    folder = Path(jt.__file__).with_name("methods") / METHODS[name][0]
    assert {"objective.py", "config.py", "setup.py", "figures.py"} <= {file.name for file in folder.iterdir()}
