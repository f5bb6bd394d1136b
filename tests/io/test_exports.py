"""Tables as pickers and spreadsheets export them, picks by station number, and what others read of ours."""

import csv
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from commands import jaxtomo

import jaxtomo as jt
from jaxtomo.io.columns import Reading, standardized
from jaxtomo.io.inputs import read_picks, write_picks
from jaxtomo.io.run_folder import read_columns
from jaxtomo.io.table import write_table

ROWS = "0,100,10,101,12.5\n0,100,20,102,25\n30,103,20,102,11.5\n"
TRUE = {"sx": [0, 0, 30], "sz": [-100, -100, -103], "rx": [10, 20, 20], "rz": [-101, -102, -102]}
TRUE |= {"t": [0.0125, 0.025, 0.0115]}
PLAIN = "sx,selev,rx,relev,t_ms\n"


def read(text, **keys):
    said = []
    Path("a.txt").write_text(text, encoding="utf-8")
    return read_picks(Path("a.txt"), Reading(**keys), said.append), "\n".join(said)


def assert_true_picks(table):
    for name, values in TRUE.items():
        np.testing.assert_allclose(table.numbers(name), values)


@pytest.mark.parametrize(
    "text",
    [
        "Shot X (m),Shot Elevation (m),Geophone X (m),Geophone Elevation (m),Travel Time (ms)\n" + ROWS,
        "Shot X (m) Shot Elevation Geophone X (m) Geophone Elevation Travel Time (ms)\n" + ROWS.replace(",", " "),
        "Source Position  Source Height  Receiver Position  Receiver Height  FB, ms\n" + ROWS.replace(",", "  "),
        'SOU_X,SOU_ELEV,REC_X,REC_ELEV,"FB, ms"\n' + ROWS,
        "Shot-X, m,Shot-Elev, m,Geo.X, m,Geo.Elev, m,First Break, msec\n" + ROWS,
        "xs;zs (m asl);xr;zr (m asl);time in milliseconds\n" + ROWS.replace(",", ";").replace(".", ","),
        "Shot (m)\tShot Elevation\tGeophone (m)\tGeophone Elevation\tPick [ms]\n" + ROWS.replace(",", "\t"),
        "Shot and geophone positions of line 1\n# Times are in ms, distances in metres\nsx,selev,rx,relev,t\n" + ROWS,
        "sx selev rx relev t/ms\n-- ----- -- ----- ----\n" + ROWS.replace(",", " "),
        "sx,selev,rx,relev,t\n" + ROWS.replace("\n", " ms\n"),
        "sx (m),selev,rx,relev,t （ms）\nm,m,m,m,ms\n" + ROWS,
        "pick,shot,sx,selev,rx,relev,t_ms\n" + "".join(f"{k},7,{row}\n" for k, row in enumerate(ROWS.split())),
        "Shot Depth,sx,Shot Elevation,rx,relev,t_ms\n2,0,102,10,101,12.5\n2,0,102,20,102,25\n0,30,103,20,102,11.5\n",
        PLAIN + ROWS + "Total,,,,49\n",
        "who," + PLAIN + "".join(f"Ann,{row}\n" for row in ROWS.split()) + "Total,30,303,50,305,49\n" * 2,
        "sx,Shot (m asl),rx,Geophone (m asl),t_ms\n" + ROWS,
        PLAIN + ROWS + "\nMean:,101,16.7,101.7,16.3\nMax,103,20,102,25\nExported on 1 May by the field crew\n",
        "who," + PLAIN + "".join(f"Max,{row}\n" for row in ROWS.split()) + "Average,10,101,16.67,101.67,16.33\n",
        "line,"
        + PLAIN
        + "A,{}\nA,{}\nA Total,0,200,30,203,37.5\nB,{}\nB Total,30,103,20,102,11.5\n".format(*ROWS.split())
        + "Grand Total,30,303,50,305,49\n",
        "line," + PLAIN + "Mill,{}\nTotal garage,{}\nMax,{}\n".format(*ROWS.split()),
    ],
)
def test_exports_read_alike(text):
    table, said = read(text)
    assert_true_picks(table)
    assert "Warning" not in said
    again = standardized(table, Reading(), pytest.fail)
    assert list(again.columns) == list(table.columns)
    assert_true_picks(again)


def test_a_total_without_a_label():
    rows = np.array([[5, x, x / 900] for x in (10, 20, 30, 45, 50)])
    table, said = read("sx,rx,t\n" + "\n".join(",".join(map(str, row)) for row in [*rows, rows.sum(axis=0)]))
    assert len(table) == 5 and "line 7 is the sum" in said


@pytest.mark.parametrize("header", ["cdp t vnmo", "CDP TWT(s) Vrms", "CMP  Time  Stacking Velocity", "cdp t0 vstack"])
def test_stacking_velocities(header):
    assert list(read(f"{header}\n1 0.5 1800\n1 1 2100\n")[0].columns)[1:] == ["t", "v"]


def test_a_slope_takes_the_unit_of_the_other():
    table, _ = read("sx,rx,t,ps [ms/m],pr\n0,10,1,0.2,0.3\n")
    assert table.numbers("pr")[0] == pytest.approx(3e-4)


@pytest.mark.parametrize(
    ("rows", "names"),
    [
        ("0 10 .01\n0 20 .02", "sx,rx,t"),
        ("0 0 10 0 .01 .001\n0 0 20 0 .02 .001", "sx,sz,rx,rz,t,err"),
        ("0 5 0 10 5 0 .01\n0 5 0 20 5 0 .02", "sx,sy,sz,rx,ry,rz,t"),
        ("1 2 .01 .009 .011\n1 3 .02 .019 .021", "shot,receiver,t,tmin,tmax"),
        ("1 0.5 1800\n1 1 2100", "cmp,t,v"),
    ],
)
def test_the_hint_fits_the_columns(rows, names):
    with pytest.raises(jt.InputError, match=f"data.columns={names}( |$)"):
        read(rows)


SHOT, X = np.repeat([0.0, 60], 10), np.tile(5.0 * np.arange(1, 11), 2)
T = abs(X - SHOT) / 1000


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ((X + SHOT / 100, SHOT + X / 1000, T), "has its own source"),
        ((SHOT, X, T / 12), "feet"),
        ((SHOT, X, 0.06 - T), "do not grow"),
        ((SHOT, X, np.where(X == 50, 9999, T)), "missing picks"),
        ((SHOT, X, np.where(X == 30, 1e-4, T)), "faster than any rock"),
    ],
)
def test_senseless_picks_get_a_warning_with_a_cause(columns, cause):
    said = read("sx,rx,t\n" + "\n".join(",".join(map(str, row)) for row in np.column_stack(columns)))[1]
    assert said.startswith("Warning") and cause in said


@pytest.mark.parametrize("name", ["koenigsee.sgt", "jmulda.sgt", "schilthorn.sgt", "refrapy_example01.vs"])
def test_field_picks_get_no_warning(data, name):
    said = []
    assert len(read_picks(data / "field" / name, None, said.append)) and "Warning" not in str(said)


@pytest.mark.parametrize("key", [{"vertical": "elevation"}, {"velocity_unit": "km/s"}, {"shots": "shots.csv"}])
def test_keys_that_cannot_apply_get_a_warning(key):
    assert read("sx,rx,t\n0,10,0.01\n", **key)[1].startswith(f"Warning: data.{[*key][0]} is not used")


NUMBERED = "1 1 12.5 12 13\n1 2 25 24 26\n2 2 11.5 11 13\n"


@pytest.mark.parametrize(
    ("header", "shots", "receivers"),
    [
        ("", "2 30 0 103\n1 0 0 100\n", "1 10 0 101 Z\n2 20 0 102 Z\n3 99 0 0 Z\n"),
        ("shot receiver t tmin tmax\n", "id,x,elevation\n001,0,100\n002,30,103\n", "1;10;101\n2;20,0;102\n"),
        (
            "Shot No  Geophone No  Time  Earliest  Latest\n",
            "Shot,Shot X (km),Elevation (m),Depth (m)\n1,0,101,1\n2,0.03,103,0\n",
            "Height,Station,Distance\n101,1,10\n102,2,20\n",
        ),
    ],
)
def test_picks_by_station_number(header, shots, receivers):
    Path("s.geo").write_text(shots)
    Path("r.geo").write_text(receivers)
    table, said = read(header + NUMBERED, shots="s.geo", receivers="r.geo", time_unit="ms")
    assert_true_picks(table)
    np.testing.assert_allclose(table.numbers("err"), [5e-4, 1e-3, 1e-3])
    assert "Warning" not in said


def test_stations_with_names_on_the_map_through_a_config(tmp_path, monkeypatch):
    rows = [f"P{k} {500_000 + 6 * k} {4e6 + 8 * k} {100 + k}" for k in range(4)]
    Path("stations.txt").write_text("\n".join(rows))
    Path("a.csv").write_text("source,channel,time\np0,P1,0.0125\nP0,P2,0.025\nP3,P2,0.0115\n")
    Path("c.toml").write_text('[data]\nshots = "stations.txt"\nreceivers = "stations.txt"\n')
    monkeypatch.chdir("..")
    picks = jt.read_picks(tmp_path / "a.csv", tmp_path / "c.toml")
    np.testing.assert_allclose([picks[name] for name in TRUE], list(TRUE.values()), atol=1e-6)


@pytest.mark.parametrize(
    ("stations", "message"),
    [
        ("id,x\n1,0\n3,5\n", "line 4: shot '2' is not in s.csv"),
        ("id,x\n1,0\n2,5\n1,7\n", "line 4: station 1 has another position on line 2"),
        ("id,x,y\n1,0,100\n2,5,101\n", "has y but no elevation"),
        ("id,where\n1,0\n2,5\n", "needs the columns id, x"),
    ],
)
def test_bad_station_tables(stations, message):
    Path("s.csv").write_text(stations)
    with pytest.raises(jt.InputError, match=message):
        read("shot receiver t tmin tmax\n" + NUMBERED, shots="s.csv", receivers="s.csv")


def test_info_counts_numbered_shots_without_their_positions(capsys):
    Path("a.dat").write_text(NUMBERED)
    assert jaxtomo("info", "a.dat", data__columns="shot,receiver,t,tmin,tmax") == 0
    assert "2 shots" in capsys.readouterr().out
    assert jaxtomo("invert", "a.dat", "--out", "o", data__columns="shot,receiver,t,tmin,tmax") == 2
    assert "data.shots" in capsys.readouterr().err


def test_a_stray_cell_does_not_stall_a_workbook():
    book = openpyxl.Workbook()
    for row in (["sx", "rx", "t"], [0, 10, 0.01], [0, 20, 0.02]):
        book.active.append(row)
    book.active["XFD1048576"], book.active["XFC500000"] = " ", "checked"
    book.save("a.xlsx")
    assert read_picks(Path("a.xlsx")).numbers("rx").tolist() == [10, 20]


def test_text_stays_text_whichever_separator_splits_it():
    notes = np.array(["a;=1+1", "a;=1+1;b", "a\t@b\tc", "1;-2;3", 'say "so"\n+x\n', ""], object)
    write_table(Path("a.csv"), {"t": np.arange(6.0), "note": notes})
    text = Path("a.csv").read_text()
    assert '"a;=1+1"' in text
    for separator in ";\t":
        cells = [cell for row in csv.reader(text.splitlines(), delimiter=separator) for cell in row]
        assert not [cell for cell in cells if cell[:1] in tuple("=+@") and not cell.endswith('"')]
    assert read_columns(Path("a.csv"))["note"].tolist() == notes.tolist()


def sgt(head, points, picks="# s g t\n1 2 0.01", tail=""):
    return "\n".join([str(len(points)), head, *(" ".join(map(str, point)) for point in points), "1", picks, tail])


HILL = [(0, 100), (10, 101), (20, 102)]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (sgt("# x z", HILL, tail="1\n-5 99"), {}),
        (sgt("# x y", HILL, tail="1\n# x z\n-5 99"), {}),
        (sgt("# x y z", [(x, 0, z) for x, z in HILL], tail="1\n# x y\n-5 99"), {}),
        (sgt("# x y z", [(x, z, 0) for x, z in HILL], tail="1\n-5 99 0"), {}),
        (sgt("# x/mm y/mm", 1000 * np.array(HILL), tail="1\n# x y\n-5 99"), {}),
        (sgt("# x y", 1000 * np.array(HILL), tail="1\n-5000 99000"), {"length_unit": "mm"}),
    ],
)
def test_each_block_of_an_sgt_file_has_its_own_heights(text, keys):
    table, _ = read(text, **keys)
    assert table.positions.tolist() == [[-100, 0], [-101, 10], [-102, 20], [-99, -5]]
    write_picks(Path("b.sgt"), table)
    assert Path("b.sgt").read_text().startswith("3 #") and Path("b.sgt").read_text().endswith("#x y\n-5.0 99.0\n")


@pytest.mark.parametrize(("header", "error"), [("t/ms err", 0.5), ("t/ms err/ms", 5e-4), ("t/ms err/%", 5e-5)])
def test_a_unit_in_an_sgt_file_holds_for_its_own_column(header, error):
    assert read(sgt("# x y", HILL, f"# s g {header}\n1 2 10 0.5"))[0].numbers("err")[0] == pytest.approx(error)


def test_boreholes_are_told_from_a_level_patch():
    holes = [(x, -depth, 0) for x in (0, 8) for depth in range(1, 9)]
    table, said = read(sgt("# x y z", holes))
    assert table.positions[:, 0].max() == 8 and "Warning" not in said
    grid = np.array([(x, y, 0) for x in range(0, 50, 10) for y in range(0, 40, 10)])
    cross = [(k, 0, 0) for k in range(-9, 10)] + [(0.5, k, 0) for k in range(-9, 10)]
    for points in (grid, -grid, grid @ [[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]], cross):
        assert read(sgt("# x y z", points))[0].ndim == 3


def test_picks_that_are_not_valid_stay_out_of_an_sgt_file(capsys):
    Path("a.csv").write_text("sx,rx,t,valid\n0,10,.01,true\n0,20,.02,false\n0,30,.03,true\n")
    assert jaxtomo("convert", "a.csv", "b.sgt") == 0 and "Not written: 1 of 3" in capsys.readouterr().out
    assert read_picks(Path("b.sgt")).numbers("t").tolist() == [0.01, 0.03]
