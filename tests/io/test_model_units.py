import netCDF4
import numpy as np
import pytest
import segyio
from commands import jaxtomo
from trace_files import write

import jaxtomo as jt
from jaxtomo.io.model_files import read_fields
from jaxtomo.io.model_formats import Layout
from jaxtomo.io.units import spelt

Z, X, FOOT = 10.0 * np.arange(4), 100 + 20.0 * np.arange(6), 0.3048
V = 1500 + 10 * Z[:, None] + X


def read(path, **keys):
    said = []
    return read_fields(path, Layout(**keys), say=said.append), "\n".join(said)


def assert_true_model(arrays):
    for name, values in {"z": Z, "x": X, "v": V}.items():
        np.testing.assert_allclose(arrays[name], values, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("unit", "spellings"),
    [
        ("m/s", "M/S|m s-1|m.s^-1|m s**-1|m·s⁻¹|ms-1|meters/second|Metres per Second|mps|m_s|meter second-1"),
        ("km/s", "km/sec|Kilometers/Second|km s^{-1}|kilometres_per_second|KM.S-1"),
        ("ft/s", "ft/sec|feet per second|fps|Feet/s"),
        ("ms", "msec|Milliseconds|millisec|ms TWT"),
        ("us", "µs|μsec|micro seconds"),
        ("m", "Meters|metre|m a.s.l.|masl|m below sea level|mètres"),
        ("usft", "US survey foot|ftUS|us_survey_feet"),
        ("deg", "°|Degrees"),
        ("s/m2", "s/m^2|s m-2|sec/m²"),
        ("1/s", "s-1|1/sec"),
    ],
)
def test_spellings(unit, spellings):
    assert {spelt(text) for text in spellings.split("|")} == {unit}


def netcdf(path, **variables):
    """Each variable is its dimensions, its values and its attributes."""
    with netCDF4.Dataset(path, "w") as file:
        for name, (dimensions, values, attributes) in variables.items():
            for dimension, size in zip(dimensions.split(), np.shape(values), strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            file.createVariable(name, "f8", dimensions.split())[...] = values
            file[name].setncatts(attributes)
    return path


KM = {"units": "km"}
PLAIN = {"z": ("z", Z, {}), "x": ("x", X, {}), "v": ("z x", V, {}), "surface": ("x", X / 20, {})}


@pytest.mark.parametrize(
    "changes",
    [
        {"z": ("z", -Z[::-1], {"positive": "Up"}), "v": ("z x", V[::-1], {}), "surface": ("x", -X / 20, {})},
        {"z": ("z", -Z, {"long_name": "Elevation"}), "surface": ("x", X / 20, {"positive": "DOWN"})},
        {"z": ("z", Z / 1e3, KM), "x": ("x", X / 1e3, KM), "v": ("z x", V / 1e3, {}), "surface": ("x", X / 2e4, {})},
        {"surface": ("x", -X / 20 / FOOT, {"Units": "Feet", "positive": "up"})},
        {"x": ("x", X[::-1], {}), "v": ("x z", V.T[::-1], {}), "surface": ("x", X[::-1] / 20, {})},
        {"z": None, "depth_km": ("z", Z / 1e3, {}), "x": ("x", X, {"units": "m"}), "surface": ("x", X / 2e4, {})},
        {"z": None, "elevation": ("z", -Z, {}), "surface": ("x", -X / 20, {})},
        {"v": None, "Vp_km_s": ("time x y z", V.T[None, :, None] / 1e3, {})},
        {"x": None, "along": ("along", X, {"axis": "X"}), "v": ("along z", V.T, {}), "surface": ("along", X / 20, {})},
        {"x": ("x", X / 1e3, KM)},
    ],
)
def test_netcdf_units_and_directions_hold_for_every_array(tmp_path, changes):
    arrays, _ = read(netcdf(tmp_path / "a.nc", **{name: v for name, v in (PLAIN | changes).items() if v}))
    assert_true_model(arrays)
    np.testing.assert_allclose(arrays["surface"], X / 20)


def test_other_arrays_are_converted_or_their_unit_is_said(tmp_path):
    more = {"vs": ("z x", V / 2e3, {"units": "km/s"}), "rho": ("z x", V / 1e3, {"units": "g/cm3"})}
    arrays, said = read(netcdf(tmp_path / "a.nc", **PLAIN | more | {"delta": ("z x", 5 + 0 * V, {"units": "%"})}))
    np.testing.assert_allclose([arrays["v"], arrays["vs"], arrays["delta"]], [V, V / 2, 0.05 + 0 * V])
    assert "g/cm3" in said


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"z": ("z", Z, {"units": "fathoms"})}, "'fathoms' is not a unit of length"),
        ({"z": ("z", Z, {"units": "ms"})}, "'ms' is not a unit of length"),
        ({"z": ("z", Z, {"positive": "north"})}, "neither up nor down"),
        ({"v": ("y z x", [V, V], {})}, "each with a coordinate variable"),
    ],
)
def test_what_netcdf_states_and_cannot_be_used_is_named(tmp_path, changes, message):
    with pytest.raises(jt.InputError, match=message):
        read(netcdf(tmp_path / "a.nc", **PLAIN | changes))


def rsf(path, keys, values):
    head = f'n1={values.shape[1]} n2={values.shape[0]} d1=10 o2=100 d2=20 in="stdin" {keys}\n\f\f\x04'
    path.write_bytes(head.encode() + values.astype("<f4").tobytes())
    return path


IN_FEET = f"d1={10 / FOOT} o2={100 / FOOT} d2={20 / FOOT}"


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        (f'{IN_FEET} unit1=Feet unit2=ft unit="ft/sec"', V.T / FOOT),
        (f"{IN_FEET} unit2=ft", V.T / FOOT),
        ("d1=0.01 o2=0.1 d2=0.02 unit1=km", V.T),
        ('d1=0.01 o2=0.1 d2=0.02 label1="Depth (km)" label2="X [km]" label="Velocity (km/s)"', V.T / 1e3),
        ('o1=100 d1=20 o2=0 d2=10 label1="Midpoint" label2="Depth"', V),
        ("o1=100 d1=20 o2=0 d2=10 label2=Z", V),
        ("o1=-30 label1=Elevation", V.T[:, ::-1]),
        ("o2=200 d2=-20", V.T[::-1]),
        ("n2=1 n3=6 o3=100 d3=20", V.T),
    ],
)
def test_rsf_labels_and_units(tmp_path, keys, values):
    assert_true_model(read(rsf(tmp_path / "a.rsf", keys, values))[0])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('label1="Two-way time"', "a time"),
        ("unit1=sec", "a time"),
        ("unit2=furlong", "furlong"),
        ("unit=knots", "knots"),
        ("unit=s/km", "slowness"),
        ("label1=Inline label2=Crossline", "one of depth"),
    ],
)
def test_what_rsf_states_and_cannot_be_used_is_named(tmp_path, keys, message):
    with pytest.raises(jt.InputError, match=message):
        read(rsf(tmp_path / "a.rsf", keys, V.T))


@pytest.mark.parametrize(
    ("header", "factors"),
    [
        ("Distance (km),Elevation (m),Vp (km/s),vs,tilt [deg]", (1e-3, -1, 1e-3, 5e-4, 180 / np.pi)),
        ("x_ft,depth_ft,v,vs [km/s],tilt", (1 / FOOT, 1 / FOOT, 1e-3, 5e-4, 1)),
        ("x [ft],z [ft],v,vs,tilt_rad", (1 / FOOT, 1 / FOOT, 1 / FOOT, 0.5 / FOOT, 1)),
        ("x,z [m asl],v,vs_km_s,tilt (°)", (1, -1, 1, 5e-4, 180 / np.pi)),
    ],
)
def test_a_table_of_nodes(tmp_path, header, factors):
    rows = np.stack(np.broadcast_arrays(X, Z[:, None], V, V, 0.1), axis=-1).reshape(-1, 5) * factors
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header=header, comments="", encoding="utf-8")
    arrays, _ = read(tmp_path / "a.csv")
    assert_true_model(arrays)
    np.testing.assert_allclose([arrays["vs"], arrays["tilt"]], [V / 2, 0.1 + 0 * V])


OURS = "C 1 WRITTEN BY JAXTOMO Z0=0.0 X0=0.0 DZ=10.0 DX=5.0"


@pytest.mark.parametrize(
    ("name", "values", "form", "keys"),
    [
        ("a.sgy", V.T, {"cdpx": 10 * X.astype(int), "scalco": -10}, {"spacing": [10, 20]}),
        ("a.sgy", V.T[::-1], {"sx": X[::-1].astype(int), "dt": 0, "binary": [(3217, "H", 0)]}, {"spacing": [10, 20]}),
        ("a.sgy", V.T, {"cdpx": X.astype(int), "text": OURS, "dt": 10000}, {}),
        ("a.sgy", V.T, {"cdpx": 7 * np.arange(6)}, {"spacing": [10, 20], "origin": [0, 100]}),
        ("a.su", V.T, {"trid": 130, "d1": 10.0, "f2": 100.0, "d2": 20.0}, {}),
        (
            "a.sgy",
            V.T / FOOT,
            {"cdpx": np.round(1e4 * X / FOOT).astype(int), "scalco": -10000, "binary": [(3255, "H", 2)]},
            {"spacing": [10, 20]},
        ),
    ],
)
def test_a_model_as_traces(tmp_path, name, values, form, keys):
    assert_true_model(read(write(tmp_path / name, values, **form), **keys)[0])


def test_a_section_that_another_program_cut_in_depth(tmp_path):
    arrays, said = read(write(tmp_path / "a.sgy", V.T, text=OURS, dt=20000, delay=40))
    assert arrays["z"].tolist() == [40, 60, 80, 100] and said.count("Warning") == 2


@pytest.mark.parametrize(("step", "word"), [(50, 50), (37.5, 3750), (12.5, 12500), (0.00025, 250)])
def test_the_depth_interval_fits_its_word(tmp_path, step, word):
    np.savez("a.npz", v=V, z=step * np.arange(4), x=X)
    assert jaxtomo("convert", "a.npz", "a.sgy") == 0
    with segyio.open("a.sgy", ignore_geometry=True) as file:
        assert file.bin[segyio.BinField.Interval] == word
    arrays, said = read(tmp_path / "a.sgy")
    assert arrays["z"][1] == pytest.approx(step) and not said


def test_keys_that_cannot_apply_get_a_warning(tmp_path, caplog):
    path = netcdf(tmp_path / "a.nc", **PLAIN | {"v": ("z x", V, {"units": "m/s"})})
    model = jt.load_model(path, spacing=(1, 1), velocity_unit="km/s")
    assert model.grid.spacing == (10, 20) and model.medium[-1, 0] == V[-1, 0]
    assert [record.message.split()[1] for record in caplog.records if record.levelname == "WARNING"] == [
        "model_file.spacing",
        "model_file.velocity_unit",
    ]


def test_a_public_model_by_name(data):
    assert jt.load_model("public:models/marmvz.bin", shape=(240, 737), spacing=(12.5, 12.5)).medium.min() == 1500
