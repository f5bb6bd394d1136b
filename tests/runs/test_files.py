import numpy as np
import openpyxl
import pytest
from commands import jaxtomo, write_csv

from jaxtomo.io.inputs import read_picks

RADAR = {"data__columns": "sx,sz,rx,rz,t,err"}


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".sgt", ".vs", ".eas"])
def test_picks_convert_without_loss(tmp_path, suffix):
    random, level = np.random.default_rng(0), suffix == ".vs"
    sx, rx = np.repeat([0.1, 30.7], 5), random.uniform(40, 90, 10)
    columns = {"sx": sx, "sz": 0 * sx if level else sx / 7, "rx": rx, "rz": 0 * rx if level else -rx / 3, "t": rx / 911}
    first = read_picks(write_csv(tmp_path / "a.csv", **columns))
    assert jaxtomo("convert", tmp_path / "a.csv", tmp_path / f"b{suffix}") == 0
    for name in columns:
        np.testing.assert_allclose(read_picks(tmp_path / f"b{suffix}").numbers(name), first.numbers(name), rtol=3e-16)
    assert jaxtomo("convert", tmp_path / "a.csv", tmp_path / "c.vs") == (0 if level else 2)


def test_text_stays_text_in_a_workbook_and_sheets_are_chosen(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("sx,rx,t,note\n0,10,0.01,=1+1\n")
    assert jaxtomo("convert", "a.csv", "b.xlsx") == 0
    book = openpyxl.load_workbook("b.xlsx")
    assert (book.active["D2"].value, book.active["D2"].data_type) == ("=1+1", "s")
    book.create_sheet("notes", 0)["A1"] = "windy"
    book.save("b.xlsx")
    assert jaxtomo("info", "b.xlsx") == 0
    book.copy_worksheet(book["picks"])
    book.save("b.xlsx")
    assert jaxtomo("info", "b.xlsx") == 2 and "data.sheet" in capsys.readouterr().err
    assert jaxtomo("info", "b.xlsx", data__sheet="picks") == 0


def test_info_finds_reciprocal_errors_and_what_is_left_out(tmp_path, capsys):
    write_csv(tmp_path / "a.csv", sx=[0, 10, 0, 5], rx=[10, 0, 20, 5], t=[0.010, 0.012, 0.020, 0])
    assert jaxtomo("info", "a.csv") == 0
    text = capsys.readouterr().out
    assert "Reciprocal pairs: 1, 2 ms" in text and "1 of 4 picks have zero offset" in text and "to 1000 m/s" in text


def test_a_line_on_the_map_is_projected(tmp_path, capsys):
    along = np.array([0.0, 10, 20, 30])
    rows = [f"{500_000 + 0.6 * x} {5_400_000 + 0.8 * x} {100 + x / 10}" for x in along]
    (tmp_path / "a.dat").write_text("\n".join(["4", "#x y z", *rows, "2", "#s g t", "1 4 0.03", "2 3 0.01"]))
    np.testing.assert_allclose(read_picks(tmp_path / "a.dat").ends()[1], [[-103, 30], [-102, 20]], atol=1e-6)
    assert jaxtomo("info", "a.dat") == 0 and "36.9 degrees east of north" in capsys.readouterr().out
    assert jaxtomo("convert", "a.dat", "b.sgt") == 0
    np.testing.assert_allclose(read_picks(tmp_path / "b.sgt").numbers("r_east"), [500_018, 500_012])


def test_labels_and_units_survive_renaming(tmp_path):
    (tmp_path / "a.csv").write_text("id,from [ft],to [ft],t\n007,0,100,0.03\n")
    assert jaxtomo("convert", "a.csv", "b.csv", data__columns="id,sx,rx,t") == 0
    assert (tmp_path / "b.csv").read_text() == "id,sx,rx,t\n007,0,30.48,0.03\n"


@pytest.mark.parametrize(
    ("name", "keys", "status", "text"),
    [
        ("refrapy_example01.vs", {}, 0, "Usable: 120 first breaks"),
        ("arrenaes_am13.eas", {}, 2, "data.columns"),
        ("arrenaes_am13.eas", RADAR, 2, "data.time_unit=ns"),
        ("arrenaes_am13.eas", RADAR | {"data__time_unit": "ns"}, 0, "Repeated pairs: 91"),
        ("cant12_hvel.txt", {}, 0, "Velocity functions: 97"),
        ("f3_ibm_le.sgy", {}, 0, "3-D volume"),
    ],
)
def test_field_files_are_understood(data, capsys, name, keys, status, text):
    assert jaxtomo("info", data / "field" / name, **keys) == status
    assert text in "".join(capsys.readouterr())
