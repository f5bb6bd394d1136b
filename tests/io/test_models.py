import meshio
import numpy as np
import pytest
import segyio
import xarray
from commands import jaxtomo

import jaxtomo as jt
from jaxtomo.io.models import save_model
from jaxtomo.model.medium import Model

GRID = jt.Grid((5, 4), (1.5, 2.0), (-3.0, 5e6))
V = 1000 + 7.25 * np.arange(20.0).reshape(5, 4)
HILL = Model(V, GRID, np.array([-3, -2.5, -1, -3]))
RAW = {"shape": GRID.shape, "spacing": GRID.spacing, "origin": GRID.origin}


def converted(tmp_path, name, model=HILL, **keys):
    save_model(tmp_path / "m.npz", model)
    assert jaxtomo("convert", tmp_path / "m.npz", tmp_path / name, **keys) == 0
    return tmp_path / name


@pytest.mark.parametrize("name", ["a.npz", "a.nc", "a.rsf", "a.sgy", "a.bin", "a.csv", "a.xyz"])
def test_a_model_comes_back_with_its_air(tmp_path, name):
    back = jt.load_model(converted(tmp_path, name), **RAW if name == "a.bin" else {})
    assert back.grid == GRID and np.isfinite(back.medium).all()
    np.testing.assert_array_equal(back.masked(), HILL.masked())
    assert np.isnan(back.masked()).sum(0).tolist() == [0, 1, 2, 0]


@pytest.mark.parametrize("name", ["a.nc", "a.rsf", "a.txt"])
def test_all_fields_of_a_tilted_medium_come_back(tmp_path, name):
    medium = jt.TTI(V, 0.25 + 0 * V, 0.125 + 0 * V, V / 2048)
    np.testing.assert_array_equal(jt.load_model(converted(tmp_path, name, Model(medium, GRID))).medium, medium)
    assert jaxtomo("convert", tmp_path / name, tmp_path / "b.sgy") == 2
    assert jaxtomo("convert", tmp_path / name, tmp_path / "b.bin", model_file__field="delta") == 0
    assert (np.fromfile(tmp_path / "b.bin", "<f4") == 0.125).all()


def test_other_programs_read_what_is_written(tmp_path):
    with xarray.open_dataset(converted(tmp_path, "a.nc")) as data:
        assert data.v.sel(z=1.5, x=5e6 + 4).item() == V[3, 2] and data.v.units == "m/s"
    mesh = meshio.read(converted(tmp_path, "a.vtk"))
    assert mesh.point_data["v"][(mesh.points[:, :2] == (5e6 + 4, -1.5)).all(1)].item() == V[3, 2]
    with segyio.open(converted(tmp_path, "a.sgy"), ignore_geometry=True) as file:
        assert file.trace[2][3] == V[3, 2]


def test_arrays_whose_names_would_merge_are_refused(tmp_path, capsys):
    np.savez(tmp_path / "a.npz", v=V, z=GRID.z, x=GRID.x, **{"a b": V, "a/b": 2 * V})
    assert jaxtomo("convert", tmp_path / "a.npz", tmp_path / "a.nc") == 2
    assert "'a_b'" in capsys.readouterr().err


def test_netcdf_4_in_other_units_and_order(tmp_path):
    axes = {"x": ("x", GRID.x / 1000, {"units": "kilometers"}), "depth": GRID.z}
    xarray.Dataset({"Velocity": (("x", "depth"), V.T / 1000, {"units": "km s-1"})}, axes).to_netcdf(tmp_path / "a.nc")
    model = jt.load_model(tmp_path / "a.nc")
    np.testing.assert_allclose(model.medium, V)
    np.testing.assert_allclose(model.grid.x, GRID.x)


@pytest.mark.parametrize("form", ["native", "xdr", "ascii"])
@pytest.mark.parametrize("embedded", [False, True])
def test_rsf_as_madagascar_writes_it(tmp_path, form, embedded):
    values = V.T.ravel() / 1000
    samples = (
        " ".join(map(str, values)).encode()
        if form == "ascii"
        else values.astype("<f4" if form == "native" else ">f4").tobytes()
    )
    header = (
        'sfspike\t/home/a:\ta@b\tMon\n\n\tn1=99 n2=4 d1=0.0015 d2=0.002 o1=-0.003 unit1="km" unit2=km unit="km/s"\n'
        f'sfwindow\n\tn1=5\n\tdata_format="{form}_float"\n\tin="{"stdin" if embedded else "/var/gone/v.rsf@"}"\n\n'
    )
    (tmp_path / "v.rsf").write_bytes(header.encode() + (b"\x0c\x0c\x04" + samples) * embedded)
    (tmp_path / "v.rsf@").write_bytes(samples)
    model = jt.load_model(tmp_path / "v.rsf")
    np.testing.assert_allclose(model.medium, V, rtol=1e-6)
    np.testing.assert_allclose(model.grid.z, GRID.z, atol=1e-9)


@pytest.mark.parametrize("name", ["a.npz", "a.rsf", "a.csv", "a.sgy"])
def test_damaged_files_give_a_model_or_our_error(tmp_path, name):
    random, whole, outcomes = np.random.default_rng(0), converted(tmp_path, name).read_bytes(), set()
    for _ in range(300):
        content = bytearray(whole)[: random.choice([len(whole), len(whole), random.integers(1, len(whole))])]
        for place in random.integers(len(content), size=random.integers(0, 4)):
            content[place] = random.choice([*b"\n =e09-", random.integers(256)])
        (tmp_path / name).write_bytes(content)
        try:
            outcomes.add(bool(np.isfinite(jt.load_model(tmp_path / name).medium).all()))
        except jt.InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_limits_come_before_memory(tmp_path):
    (tmp_path / "a.rsf").write_text("n1=900000 n2=900000 d1=1 d2=1 in=b")
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(2**33)
    for name in ("a.rsf", "big.csv"):
        with pytest.raises(jt.InputError, match="past the limit"):
            jt.load_model(tmp_path / name)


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
