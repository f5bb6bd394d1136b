import csv
import os

import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.config.files import to_toml
from jaxtomo.io.inputs import read_picks
from jaxtomo.io.public import FILES
from jaxtomo.io.table import write_table
from jaxtomo.io.text import write_text
from jaxtomo.runs.configs import read_config

SGT = "3 # points\n#x y\n0 10\n1 10.5\n2 11\n2 # picks\n#s g t\n1 2 0.001\n1 3 0.002\n"
CSV = "sx,sz,rx,rz,t\n0,-10,1,-10.5,0.001\n0,-10,2,-11,0.002\n"
VS = "1996 0 3.0\n0 1 1.0\n0 2 0.0\n1 1.0 1\n2 2.0 1\n0 0\n0\n"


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
        CSV.encode("utf-16-le"),
        ("Profil Süd 7, 2024\n\n" + CSV).replace("\n", "\r").encode("cp1252"),
        CSV.replace(",", " , ").replace("\n", " \n\n"),
        CSV.replace(",", "\t").replace(".", ","),
        CSV.replace(",", " ").replace(".", ","),
        CSV.replace("\n", ",,\n"),
        "```\n" + CSV.replace(",t\n", ",t\n-,-,-,-,-\n") + "```\n",
        "Line 1\n2024-05-01\n" + CSV,
        "2024\n" + CSV.replace(",t\n", ",t,\n"),
        CSV.replace("sx,sz,rx,rz,t", '"sx" "sz" "rx" "rz" "t"').replace(",", " "),
        CSV.replace(",t\n", ",t (milliseconds)\n").replace("0.00", ""),
        "id," + CSV.replace("\n0,", "\n#7,0,"),
        "\n5\nsx\nsz\nrx\nrz\nt\n" + CSV.partition("\n")[2].replace(",", " "),
        SGT.replace("#x y", "#x elevation").replace("#s g t", "# s and g are indices, t is the time in seconds"),
        "sep=;\n" + CSV.replace(",", ";"),
        '"sx","sz","rx","rz","t"\n"0","-10","1","-10,5","0,001"\n"0","\u221210","2","-11","0,002"\n',
        CSV.replace(",t\n", ",Time [ms]\n").replace("0.00", ""),
        CSV.replace(",t\n", ",t\nm,m,m,m,ms\n").replace("0.00", ""),
        "source_x selev rx (cm) relev (m) t_us\n0 10 100 10.5 1000\n0 10 200 11 2000\n".replace("selev", "selev[m]"),
        "A line\n5\nsx\nsz\nrx\nrz\nt\n" + CSV.partition("\n")[2].replace(",", " "),
        SGT.replace(".", ",").replace("3 # points", "Line 7\n3#points"),
        SGT.replace("#s g t", "#s g t/ms").replace("0.00", ""),
        SGT.replace("3 # points\n#x y\n0 10\n1 10.5\n2 11", "4\n#y x\n10 0\n11 2\n10.5 1\n10 0").replace(
            "1 2 0.001\n1 3", "4 3 0.001\n1 2"
        )
        + "2\n#x y\n-5 9\n8 12\n",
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
        (CSV.replace(",t", ",when"), "has no column 't'"),
        ("", "is empty"),
        (CSV.replace("z", "y"), "has sy and ry but no sz"),
        (SGT.replace("#x y", "#x depth"), "'depth' is unknown"),
        (CSV.replace("0,-10,2", "#DIV/0!,-10,2").replace("sx,sz,rx,rz,t", "t,sz,rx,rz,sx"), "line 3: t: '#DIV/0!'"),
        (SGT.replace("1 2 0.001", "0.5 2.5 0.001"), "line 8: .*are not positions"),
        (SGT.replace("3 # points", "4"), "line 6: has 1 values"),
        (SGT.replace("3 # points", "99999999999"), "past the limit"),
        (CSV.partition("\n")[2], "line 1: no header .*data.columns"),
        (CSV.replace(",", ";").replace("0.002", "0,002"), "line 3: has a comma .*line 2 a point"),
        (CSV.replace(",t\n", ",t [h]\n"), "'h' is not a unit of time"),
        (VS.replace("0 2 0.0", "0 3 0.0"), "line 6: has 2 values"),
        (VS.replace("0 2 0.0", "0 1 0.0"), "line 5: is beyond the counted"),
    ],
)
def test_errors_name_file_and_line(tmp_path, content, message):
    with pytest.raises(jt.InputError, match=f"picks.txt.*{message}"):
        read(tmp_path, content).numbers("t")


def test_damaged_bytes_give_data_or_our_error(tmp_path):
    random, outcomes = np.random.default_rng(0), set()
    samples = [
        SGT,
        CSV,
        VS,
        "T\n2\nt\nx\n1 2\n3 4\n",
        "HANDVEL 1\n0 1500\n",
        "cdp=1 tnmo=0,1 vnmo=2,3",
        "a;t [ms]\n=x;1,5\n",
    ]
    for _ in range(2000):
        content = bytearray(random.choice(samples).encode())[: random.choice([999, random.integers(1, 60)])]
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


def test_a_garbled_row_of_an_sgt_file_is_no_comment(tmp_path):
    assert len(read(tmp_path, "Surveyed 2020 06 01\n" + SGT.replace("2 # picks", "Line 4\n2 # picks"))) == 2
    with pytest.raises(jt.InputError, match="line 10.*more picks"):
        read(tmp_path, SGT.replace("1 3", "l1l1 3 0.002\n1 3"))


def test_a_latin_1_file_name_survives_a_stored_config(tmp_path):
    name = str(tmp_path / os.fsdecode(b"s\xfcd 5%.csv"))
    write_text(tmp_path / "c.toml", to_toml({"title": os.fsdecode(b"s\xfcd"), "data": {"file": name}}, tmp_path))
    config = read_config(tmp_path / "c.toml")
    assert (config.title, config.data.file) == ("süd", name)
