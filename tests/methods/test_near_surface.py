"""Shot delays, refractors, poor starts and the steadiness of first-break tomography, against closed forms."""

import meshio
import numpy as np
import pytest
from closed_forms import linear_times, linear_velocity
from commands import jaxtomo, read_csv, summary, write_csv
from surveys import COARSE, MEDIUM, columns

import jaxtomo as jt
from jaxtomo.methods.first_break import refractors, stages
from jaxtomo.methods.first_break.delays import size_shown
from jaxtomo.methods.survey import estimate_error
from jaxtomo.optimize.refractors import GRADIENTS

KEYS = {"data.error": 2e-4, "grid.spacing": [1, 2]}
DELAYS = np.array([0.4, -1.5, 2.0, 0.1, -1.2, 0.2]) * 1e-3


def delayed():
    picks = columns()
    return picks | {"t": picks["t"] + (picks["t"] > 0) * DELAYS[np.round(picks["sx"] / 12).astype(int)]}


def where_rays_pass(run, truth):
    seen = run.arrays["coverage"] > 0.5
    return np.sqrt(np.mean((run.medium / truth - 1)[seen] ** 2))


def linear(run):
    return linear_velocity(run.grid.nodes(), *MEDIUM)


@pytest.fixture(scope="module")
def clean():
    return jt.invert(columns(), config=KEYS)


def test_delays_are_found_stored_and_applied_to_the_same_shots(tmp_path, capsys):
    write_csv("p.csv", **delayed())
    assert jaxtomo("invert", "p.csv", "--out", "run", data__error=2e-4, **COARSE) == 0
    assert "Shot delays were solved for" in capsys.readouterr().out
    run = jt.load_run("run")
    np.testing.assert_array_equal(run.arrays["shot_positions"][:, 1], np.arange(0, 61, 12))
    np.testing.assert_allclose(run.arrays["shot_delays"], DELAYS, atol=3e-4)
    assert where_rays_pass(run, linear(run)) < 0.04 and "delays.png" in run.summary["figures"]

    other = {name: np.r_[values, values[1]] for name, values in delayed().items()}
    other["sx"][-1] = 30.0
    assert jaxtomo("predict", "run/model.npz", write_csv("q.csv", **other), "--out", "r.csv") == 0
    rows = read_csv("r.csv")
    np.testing.assert_allclose(rows["t_pred"][:-1], run.predicted["t_pred"], atol=1e-6)
    np.testing.assert_allclose(rows["delay"], np.r_[run.predicted["delay"], 0], atol=1e-9)
    assert jaxtomo("convert", "run/model.npz", "model.nc") == 0


def test_shots_on_time_get_no_delays(clean):
    assert not clean.summary["shot_delays"] and not clean.predicted["delay"].any() and "shot_delays" not in clean.arrays


@pytest.mark.parametrize("wanted", ["auto", True])
def test_delays_under_a_given_weight(wanted):
    run = jt.invert(delayed(), config=KEYS | {"regularization.weight": 3, "model.shot_delays": wanted})
    np.testing.assert_allclose(run.arrays["shot_delays"], DELAYS, atol=4e-4)


def test_ground_that_delays_both_ends_is_no_trigger():
    sx, rx = (x.ravel() for x in np.meshgrid(np.arange(20), np.arange(20)))
    random = np.random.default_rng(0)
    statics, noise, ends = random.normal(size=20), 0.3 * random.normal(size=400), (sx[:, None], rx[:, None])
    assert size_shown(noise, *ends) == size_shown(noise + statics[sx] + statics[rx], *ends) == 0
    assert size_shown(noise + statics[sx], *ends) == pytest.approx(np.sqrt(np.mean(statics**2)), rel=0.1)


def test_a_moved_mirrored_shuffled_and_rounded_line_gives_the_same_model(clean):
    picks, random = columns(), np.random.default_rng(1)
    order, cos, sin = random.permutation(len(picks["t"])), np.cos(0.5), np.sin(0.5)
    moved = {"t": picks["t"][order].round(7)}
    for end in "sr":
        along = 60 - picks[f"{end}x"][order]
        moved |= {f"{end}x": (5e5 + cos * along).round(4), f"{end}y": (5e6 + sin * along).round(4)}
    run = jt.invert(moved, config=KEYS)
    assert where_rays_pass(clean, run.medium[:, ::-1]) < 0.002


def test_a_poor_start_is_replaced_and_named(capsys):
    write_csv("p.csv", **columns())
    assert jaxtomo("invert", "p.csv", "--out", "run", data__error=2e-4, start__velocity=400, **COARSE) == 0
    assert "Warning: the start is poor" in capsys.readouterr().out
    run = jt.load_run("run")
    assert where_rays_pass(run, linear(run)) < 0.05 and run.summary["status"] == "converged"


def test_a_model_far_from_its_data_is_not_called_converged(tmp_path, capsys):
    write_csv("p.csv", **columns())
    assert jaxtomo("invert", "p.csv", "--out", "run", data__error=2e-4, model__max_velocity=650, **COARSE) == 0
    assert summary(tmp_path / "run")["status"] == "poor fit" and "Warning: the model is far" in capsys.readouterr().out


@pytest.mark.parametrize("rule", ["evidence", "discrepancy"])
def test_a_start_that_fits_is_not_overfitted(rule):
    run = jt.invert(columns(), config=KEYS | {"data.error": 0.01, "regularization.rule": rule})
    assert run.summary["fit"] == "within the error from the start"


@pytest.mark.parametrize("geometry", ["ring", "crosshole", "line"])
def test_the_error_is_estimated_in_any_geometry(geometry):
    angles, steps = np.linspace(0, 2 * np.pi, 32, endpoint=False), np.arange(16.0)
    sensors = {
        "ring": 8 * np.c_[np.sin(angles), np.cos(angles)] + 8,
        "crosshole": np.c_[np.tile(steps, 2), np.repeat([0, 6], 16)],
        "line": np.c_[0 * angles, np.arange(32.0)],
    }[geometry]
    first, second = np.nonzero(~np.eye(32, dtype=bool))
    times = linear_times(sensors[first], sensors[second], 2000, (30.0, 0.0))
    noise = np.random.default_rng(0).normal(0, 5e-5, len(times))
    assert estimate_error(sensors[first], sensors[second], times + noise) == pytest.approx(5e-5, rel=0.15)
    assert estimate_error(sensors[first], sensors[second], times) < 0.003 * np.median(times)


def test_rays_are_drawn_and_exported(clean):
    used = clean.predicted["used"]
    assert len(clean.plot(rays=True).collections[-1].get_segments()) == used.sum()
    clean.save("run")
    mesh = meshio.read("run/rays.vtk")
    lengths = np.linalg.norm(np.diff(mesh.points[mesh.cells_dict["line"]], axis=1)[:, 0], axis=1)
    middle = mesh.points[mesh.cells_dict["line"]].mean(1)
    seconds = lengths / linear_velocity(np.c_[-middle[:, 1], middle[:, 0]], *MEDIUM)
    assert seconds.sum() == pytest.approx(clean.predicted["t"][used].sum(), rel=0.01)


def dipping_layer():
    """Direct and head waves over a plane that is 4 m deep at x = 0 and dips by 0.04, with 600 over 2000 m/s."""
    sx, rx = (x.ravel() for x in np.meshgrid(np.arange(0.0, 61, 6), np.arange(0.0, 61, 1.5), indexing="ij"))
    picks, dip, critical = {"sx": sx, "sz": 0 * sx, "rx": rx, "rz": 0 * rx}, np.arctan(0.04), np.arcsin(600 / 2000)
    offset, depths = abs(picks["sx"] - picks["rx"]), (8 + 0.04 * (picks["sx"] + picks["rx"])) * np.cos(dip)
    t = np.minimum(offset / 600, offset * np.cos(dip) / 2000 + depths * np.cos(critical) / 600)
    return picks | {"t": t + (t > 0) * np.random.default_rng(0).normal(0, 2e-4, len(t))}


@pytest.fixture
def auto(monkeypatch):
    """The keys that choose the number of refractors, in stages that are short."""
    monkeypatch.setattr(stages, "SMOOTH", (15, 15, 15))
    monkeypatch.setattr(stages, "SHARP", (35, 25))
    return KEYS | {"grid.spacing": [0.5, 2], "model.refractors": "auto"}


def test_a_refractor_is_found_where_there_is_one(auto):
    run = jt.invert(dipping_layer(), config=auto, out="run")
    assert run.summary["refractors"] == 1
    rows = read_csv("run/refractors.csv")
    inside = rows[abs(rows["x"] - 30) < 20]
    np.testing.assert_allclose(inside["depth"], 4 + 0.04 * inside["x"], atol=0.5)
    np.testing.assert_allclose(inside["elevation"], -inside["depth"], atol=1e-4)
    np.testing.assert_allclose(inside["v_below"], 2000, rtol=0.1)
    # Direct waves see only the top of the cover. Under that it is taken to compact, by the limit that the manual gives.
    np.testing.assert_allclose(run.medium[0, 5:-5], 600, rtol=0.03)
    assert 570 < inside["v_above"].min() <= inside["v_above"].max() < 600 * np.exp(GRADIENTS[0])
    assert 0.02 < inside["depth_std"].min() < inside["depth_std"].max() < 1 and rows["depth_std"].argmax() in (0, 30)


def test_a_run_that_is_interrupted_among_its_refractors_resumes(auto, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    whole = jt.invert(dipping_layer(), config=auto | {"optimizer.iterations": 115})
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(refractors, "price", interrupted)
        jt.invert(dipping_layer(), config=auto | {"optimizer.iterations": 115}, out="run")
    resumed = jt.invert(dipping_layer(), config=auto | {"optimizer.iterations": 115}, out="run", resume=True)
    np.testing.assert_allclose(resumed.medium, whole.medium, rtol=1e-3)


def test_a_smooth_earth_keeps_its_smooth_model(auto):
    run = jt.invert(columns(), config=auto)
    assert run.summary["refractors"] == 0 and "refractors" not in run.arrays
    assert where_rays_pass(run, linear(run)) < 0.04


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"model.refractors": 1, "regularization.weight": 1},
            "model.refractors: does not go with regularization.weight",
        ),
        ({"model.refractors": 1, "optimizer.name": "momentum"}, "optimizer.name"),
        ({"model.refractors": "many"}, "model.refractors"),
        ({"method": "dsr", "model.shot_delays": True}, "has no meaning for the method dsr"),
    ],
)
def test_keys_that_do_not_go_together(keys, message):
    with pytest.raises(jt.InputError, match=message):
        jt.invert(columns(), config=KEYS | keys)


def test_a_stored_config_takes_a_key_that_the_evidence_cannot(clean, tmp_path, capsys):
    clean.save("run")
    assert jaxtomo("run", "run/config.toml", "--out", "again", regularization__weight=3) == 0
    assert "does not go with regularization.weight, so it is set aside" in capsys.readouterr().out
    again = jt.load_run("again")
    assert again.config["optimizer"]["name"] == "lbfgs" and where_rays_pass(again, linear(again)) < 0.08
