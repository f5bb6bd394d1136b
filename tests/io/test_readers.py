import csv

import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.io.inputs import read_picks
from jaxtomo.io.models import save_model
from jaxtomo.io.public import FILES
from jaxtomo.io.table import write_table
from jaxtomo.model.medium import Model

SGT = "3 # points\n#x y\n0 10\n1 10.5\n2 11\n2 # picks\n#s g t\n1 2 0.001\n1 3 0.002\n"
CSV = "sx,sz,rx,rz,t\n0,-10,1,-10.5,0.001\n0,-10,2,-11,0.002\n"


def read(tmp_path, content, name="picks.txt"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_picks(tmp_path / name)


@pytest.mark.parametrize(
    "content",
    [
        SGT,
        SGT.replace("\n", "\r\n").replace(" ", "\t") + "0\n",
        SGT.replace("#x y", "# X Z").encode("utf-16"),
        SGT.replace("#s g t\n1 2 0.001\n1 3 0.002", "#t g s\n0.001 2 1\n0.002 3 1"),
        CSV,
        "\ufeff# a comment\n" + CSV.upper() + ",,,,\n",
        CSV.replace(",", ";").replace(".", ","),
        "# " + CSV.replace(",", "  "),
    ],
)
def test_ordinary_forms_read_alike(tmp_path, content):
    table = read(tmp_path, content)
    np.testing.assert_array_equal(table.points("s"), [[-10, 0], [-10, 0]])
    np.testing.assert_array_equal(table.points("r"), [[-10.5, 1], [-11, 2]])
    np.testing.assert_array_equal(table.numbers("t"), [0.001, 0.002])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SGT.replace("1 3 0", "1 4 0"), "line 9: g = 4 is not an index from 1 to 3"),
        (SGT.replace("1 2 0", "0 2 0"), "line 8: s = 0 is not an index"),
        (SGT.replace("0.002", "nan"), "line 9: t: 'nan' is not finite"),
        (SGT.replace("10.5", "ten"), "line 4: y: 'ten' is not a number"),
        (SGT.replace("1 3 0.002\n", ""), "line 6: counts 2 picks, but the file ends after 1"),
        (SGT + "2 3 0.001\n", "line 10: there are more picks"),
        (SGT.replace("1 3 0.002", "1 3"), "line 9: has 2 values"),
        (CSV.replace("0.002", "inf"), "line 3: t: 'inf' is not finite"),
        (CSV.replace("0.002", ""), "line 3: t: the value is missing"),
        (CSV.replace(",0.002", ""), "line 3: has 4 values"),
        (CSV.replace(",t", ",time"), "has no column 't'"),
        ("", "is empty"),
    ],
)
def test_errors_name_file_and_line(tmp_path, content, message):
    with pytest.raises(jt.InputError, match=f"picks.txt.*{message}"):
        read(tmp_path, content).numbers("t")


def test_damaged_bytes_give_data_or_our_error(tmp_path):
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(600):
        content = bytearray(random.choice([SGT, CSV]).encode())
        for place in random.integers(len(content), size=random.integers(1, 4)):
            content[place] = random.choice([*b'\n #,;"-e09', random.integers(256)])
        try:
            outcomes.add(bool(np.isfinite(read(tmp_path, bytes(content)).numbers("t")).all()))
        except jt.InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize(
    ("name", "count"), [("koenigsee", 714), ("jmulda", 941), ("schilthorn", 620), ("refrapy_example02", 207)]
)
def test_field_files(data, name, count):
    assert len(read_picks(data / f"field/{name}.sgt")) == count


def test_public_files_match_their_hashes(data):
    import hashlib

    assert all(hashlib.sha256((data / name).read_bytes()).hexdigest() == digest for name, (_, digest) in FILES.items())


def test_written_tables_keep_digits_and_text(tmp_path):
    write_table(tmp_path / "a.csv", {"x": np.array([5000000.123456, -1]), "=n": np.array(["=1+1", "a,b"], object)})
    rows = list(csv.reader((tmp_path / "a.csv").read_text().splitlines()))
    assert rows == [["x", "'=n"], ["5000000.123456", "'=1+1"], ["-1.0", "a,b"]]


def test_a_model_comes_back_with_its_ground(tmp_path):
    grid = jt.Grid((5, 4), (1.0, 2.0), (-3.0, 10.0))
    model = Model(np.arange(20.0).reshape(5, 4) + 1, grid, np.array([-3, -2.5, -1, -3]))
    save_model(tmp_path / "m.npz", model)
    assert np.isnan(np.load(tmp_path / "m.npz")["v"]).sum(0).tolist() == [0, 1, 2, 0]
    back = jt.load_model(tmp_path / "m.npz")
    assert back.grid == grid and np.isfinite(back.medium).all()
    np.testing.assert_array_equal(back.masked(), model.masked())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"z": [2, 1, 0]}, "z must rise"),
        ({"v": np.ones((2, 3))}, "shape"),
        ({"v": [[1, 1], [np.nan, 1], [1, 1]]}, "positive and finite"),
        ({"format_version": 99}, "upgrade"),
        ({"v": np.array([{}], object)}, "cannot be read"),
    ],
)
def test_bad_models_are_refused(tmp_path, change, message):
    np.savez(tmp_path / "m.npz", **{"v": np.ones((3, 2)), "z": [0, 1, 2], "x": [0, 1]} | change)
    with pytest.raises(jt.InputError, match=message):
        jt.load_model(tmp_path / "m.npz")
