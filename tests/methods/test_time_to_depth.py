import numpy as np
import pytest
from commands import jaxtomo, read_csv, summary, write_csv
from differentiable import EVERY_CASE

import jaxtomo as jt
from jaxtomo.config.choices import Choices
from jaxtomo.io.inputs import read_picks
from jaxtomo.methods.time_to_depth.section import Velocities, dix_section
from jaxtomo.runs.configs import make_config

HANDVEL = "HANDVEL 100\n0 1500 1000 1800\n2000 2200\nHANDVEL 300 9\n0 1500 1000 1900 2000 2300\n"
SU = "cdp=100,300 \\\ntnmo=0,1,2 \\\nvnmo=1500,1800,2200 \\\ntnmo=0,1,2 vnmo=1500,1900,2300 \\\n"
TABLE = "cmp,t,v\n100,0,1500\n100,1,1800\n100,2,2200\n300,0,1500\n300,1,1900\n300,2,2300\n"
QUICK = {"data__cmp_spacing": 25, "grid__spacing": 100, "optimizer__iterations": 10}


@pytest.fixture(scope="module")
def lens(tmp_path_factory):
    """Time-migration velocity by dynamic ray tracing, which shares nothing with the solver."""

    def velocity(z, x):
        return 1800 + 0.5 * z + 350 * np.exp(-(((z - 600) / 350) ** 2) - ((x - 2500) / 900) ** 2)

    t, x0 = np.arange(0, 1.5, 0.002), np.arange(0.0, 5001, 50)
    z, x, angle, squares = 0 * x0, x0.copy(), 0 * x0, []
    for _ in t:
        v = velocity(z, x)
        squares.append(v**2 / (np.gradient(x, 50) ** 2 + np.gradient(z, 50) ** 2))
        vz, vx = velocity(z + 0.5, x) - velocity(z - 0.5, x), velocity(z, x + 0.5) - velocity(z, x - 0.5)
        z, x = z + 0.001 * v * np.cos(angle), x + 0.001 * v * np.sin(angle)
        angle += 0.001 * (vz * np.sin(angle) - vx * np.cos(angle))
    path = tmp_path_factory.mktemp("lens") / "rms.npz"
    np.savez(path, v=np.sqrt(np.cumsum(squares, 0) / np.arange(1, len(t) + 1)[:, None])[::4], t=t[::4], x=x0)
    return path, velocity


@pytest.mark.parametrize("keys", [{}, {"optimizer__name": "gauss-newton", "optimizer__inner_iterations": 25}], ids=str)
def test_a_lens_comes_out_better_than_by_dix(lens, tmp_path, keys):
    assert jaxtomo("invert", lens[0], "--out", tmp_path, grid__spacing="[40,50]", **keys) == 0
    stored = np.load(tmp_path / "model.npz")
    truth = lens[1](stored["z"][:, None], stored["x"])
    ours, dix = (np.sqrt(np.mean((stored[name] / truth - 1)[stored["valid"]] ** 2)) for name in ("v", "v_dix"))
    assert ours < dix / 3 and not stored["valid"][-1].any()
    assert summary(tmp_path)["cost"] < 0.02 * summary(tmp_path)["cost_start"]
    assert jaxtomo("predict", tmp_path / "model.npz", lens[0], "--out", tmp_path / "p.csv") == 0
    rows = read_csv(tmp_path / "p.csv")
    assert rows["used"].mean() > 0.9 and np.nanmedian(abs(rows["v_pred"] / rows["v"] - 1)) < 0.003


def test_check_gradient(lens, tmp_path, first_derivatives):
    (tmp_path / "c.toml").write_text(f'[data]\nfile = "{lens[0]}"\n')
    assert jaxtomo("check-gradient", tmp_path / "c.toml", grid__spacing=100) == 0


def test_three_forms_of_picks_give_one_model(tmp_path):
    forms = (HANDVEL, {"data__time_unit": "ms"}), (SU, {}), (TABLE, {})
    for k, (text, keys) in enumerate(forms):
        (tmp_path / "v.txt").write_text(text)
        assert (
            jaxtomo(
                "invert", tmp_path / "v.txt", "--out", tmp_path / str(k), data__velocity_unit="m/s", **keys, **QUICK
            )
            == 0
        )
    first, *others = (jt.load_model(tmp_path / f"{k}/model.npz") for k in range(3))
    assert all((model.medium == first.medium).all() for model in others)
    # Dix's formula for the second layer midway between the two functions.
    assert float(jt.sample(first.medium, first.grid, [1900, 5000])) == pytest.approx(2590, rel=0.04)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (HANDVEL, {}, "data.cmp_spacing"),
        (HANDVEL, QUICK, "data.time_unit"),
        (SU, QUICK, "data.velocity_unit"),
        (SU.replace(",2300", ""), QUICK, "line 4: cdp 300 has 3 times but 2"),
        (HANDVEL.replace(" 2200", ""), QUICK, "line 3: expected pairs"),
        (TABLE.replace(",2,", ",2000,"), QUICK, "data.time_unit=ms"),
    ],
)
def test_what_is_not_given_is_asked_for(tmp_path, capsys, text, keys, message):
    (tmp_path / "v.txt").write_text(text)
    assert jaxtomo("invert", tmp_path / "v.txt", "--out", tmp_path, **keys) == 2
    assert message in capsys.readouterr().err


def test_an_imaginary_interval_velocity_is_named(tmp_path, capsys):
    picks = write_csv(
        tmp_path / "v.csv", cmp=[100] * 3 + [300] * 3, t=[0, 1, 2] * 2, v=[1500, 1800, 2200, 1500, 1900, 1300]
    )
    assert jaxtomo("invert", picks, "--out", tmp_path, **QUICK) == 0
    assert "line 7 (CMP 300, 2 s, 1300 m/s) implies an imaginary" in capsys.readouterr().out
    assert not read_csv(tmp_path / "predicted.csv")["used"][5]


@pytest.mark.parametrize("name", ["alaska", "canterbury", "gulf"] if EVERY_CASE else ["canterbury"])
def test_real_lines_give_plausible_velocities(data, tmp_path, request, name):
    config = request.config.rootpath / f"configs/{name}.toml"
    assert jaxtomo("run", config, "--out", tmp_path, grid__spacing="[150,400]") == 0
    stored = np.load(tmp_path / "model.npz")
    assert stored["v"][stored["valid"]].min() > 1300 and stored["v"][stored["valid"]].max() < 7000


def test_a_result_far_from_dix_is_warned_of(tmp_path, capsys):
    (tmp_path / "v.csv").write_text(TABLE)
    assert jaxtomo("invert", "v.csv", "--out", "near", **QUICK) == 0
    assert "Warning" not in capsys.readouterr().out
    assert jaxtomo("invert", "v.csv", "--out", "far", start__velocity=1500, **QUICK | {"optimizer__iterations": 0}) == 0
    assert "differs from Dix's by over 25 %" in capsys.readouterr().out


def test_one_wild_pick_does_not_cost_the_good_ones(tmp_path):
    picks = write_csv(tmp_path / "v.csv", x=[0] * 5, t=[0.5, 1, 1.5, 2, 3], v=[1600, 18000, 2000, 2200, 2600])
    config = make_config({"data": {"file": str(picks)}})
    table = read_picks(picks)
    section = dix_section(table, Velocities.of(table, config.data), Choices(config, print))
    assert section.used.tolist() == [True, False, True, True, True] and section.dix.max() < 3300
