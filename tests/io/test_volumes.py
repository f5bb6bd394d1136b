"""3-D models in and out, and picks that lie on no line."""

from pathlib import Path

import meshio
import numpy as np
import pytest
import xarray
from commands import jaxtomo, write_csv

import jaxtomo as jt
from jaxtomo.io.inputs import read_picks
from jaxtomo.io.models import save_model
from jaxtomo.io.reading import Reading
from jaxtomo.model.medium import Model

GRID = jt.Grid((4, 5, 6), (2.0, 3.0, 4.0), (-10.0, 5_300_000.0, 440_000.0))
TURNED = jt.Grid(GRID.shape, GRID.spacing, GRID.origin, rotation=25)
AXES = dict(zip("zyx", GRID.axes, strict=True))


def velocity(points):
    """It differs along each axis of the map, so that no swap, flip or shift goes unseen."""
    return 2000 + (points - GRID.origin) @ (30, 5, 1)


V = velocity(GRID.nodes())


def check(path, grid=GRID, **layout):
    v, found, _ = jt.load_model(path, **layout)
    assert found.shape == grid.shape and found.rotation == pytest.approx(grid.rotation, abs=1e-6)
    np.testing.assert_allclose(found.nodes(), grid.nodes(), rtol=0, atol=1e-5)
    np.testing.assert_allclose(v[1:], velocity(found.nodes())[1:], rtol=1e-6)


@pytest.mark.parametrize("grid", [GRID, TURNED], ids=["straight", "turned"])
@pytest.mark.parametrize("ending", [".npz", ".nc", ".vtk", ".rsf", ".csv"])
def test_a_volume_goes_out_and_comes_back(grid, ending):
    surface = np.where(np.arange(6) < 2, -9.0, -10.0) + np.zeros((5, 1))
    save_model(Path("a.npz"), Model(velocity(grid.nodes()), grid, surface))
    assert jaxtomo("convert", "a.npz", f"b{ending}") == 0
    check(f"b{ending}", grid)
    np.testing.assert_array_equal(jt.load_model(f"b{ending}").surface, surface)


@pytest.mark.parametrize("grid", [GRID, TURNED], ids=["straight", "turned"])
def test_other_programs_find_the_nodes_on_the_map(grid):
    save_model(Path("a.npz"), Model(velocity(grid.nodes()), grid))
    assert jaxtomo("convert", "a.npz", "a.vtk") == jaxtomo("convert", "a.npz", "a.nc") == 0
    mesh = meshio.read("a.vtk")
    np.testing.assert_allclose(mesh.point_data["v"].ravel(), velocity(mesh.points[:, ::-1] * (-1, 1, 1)))
    with xarray.open_dataset("a.nc") as file:
        places = (file.z, file.northing, file.easting) if grid.rotation else (file.z, file.y, file.x)
        np.testing.assert_allclose(file.v, velocity(np.stack(xarray.broadcast(*places), axis=-1)))
        file.isel(x=slice(2, None), y=slice(None, 0, -1)).to_netcdf("cropped.nc")
    check("cropped.nc", jt.Grid((4, 4, 4), grid.spacing, grid.nodes()[0, 1, 2], grid.rotation))


def test_netcdf_in_another_order_and_other_units():
    axes = {"easting": GRID.x / 1e3, "northing": GRID.y / 1e3, "elevation": -GRID.z / 1e3}
    coordinates = {name: (name, axis, {"units": "km"}) for name, axis in axes.items()}
    xarray.Dataset({"Vp": (tuple(axes), V.T / 1e3, {"units": "km/s"})}, coordinates).to_netcdf("a.nc")
    check("a.nc")


@pytest.mark.parametrize(("order", "labelled"), [("zxy", False), ("zyx", True), ("xyz", True)])
def test_rsf_has_depth_then_x_unless_labels_say_otherwise(order, labelled):
    keys = [
        f"n{k}={len(AXES[name])} o{k}={AXES[name][0]} d{k}={np.diff(AXES[name])[0]} " + f"label{k}={name}" * labelled
        for k, name in enumerate(order, 1)
    ]
    Path("a.rsf").write_text("\n".join([*keys, "in=a.bin"]))
    V.transpose(["zyx".index(name) for name in order[::-1]]).astype("<f4").tofile("a.bin")
    check("a.rsf")
    if order != "zyx":
        check("a.bin", shape=GRID.shape, spacing=GRID.spacing, origin=GRID.origin, fastest=order[0])


def test_vtk_with_values_in_cells():
    head = "# vtk DataFile Version 2.0\ncells\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 7 6 5\n"
    head += "ORIGIN 439998 5299998.5 3\nSPACING 4 3 2\nCELL_DATA 120\nSCALARS Velocity float 1\nLOOKUP_TABLE default\n"
    Path("a.vtk").write_text(head + " ".join(map(str, V[::-1].ravel())) + "\n")
    check("a.vtk")


def test_a_section_comes_back_from_vtk():
    np.savez("a.npz", v=V[:, 0], z=GRID.z, x=GRID.x)
    assert jaxtomo("convert", "a.npz", "a.vtk") == 0
    v, grid, _ = jt.load_model("a.vtk")
    assert grid == jt.Grid((4, 6), (2, 4), (-10, 440_000)) and (v == V[:, 0]).all()


def test_what_is_no_volume_on_a_grid_is_refused(capsys):
    points = np.random.default_rng(0).random((9, 3))
    meshio.write("loose.vtk", meshio.Mesh(points, [("tetra", [[0, 1, 2, 3]])], {"v": 1000 + points[:, 0]}))
    Path("cut.vtk").write_bytes(Path("loose.vtk").read_bytes()[:200])
    Path("huge.vtk").write_text(
        "# vtk DataFile Version 2.0\n\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 999 999 999"
    )
    np.savez("no_y.npz", v=V, z=GRID.z, x=GRID.x)
    np.savez("a.npz", v=V, **AXES)
    for arguments, message in [
        (("info", "loose.vtk"), "regular grid"),
        (("info", "cut.vtk"), "cannot be read as legacy VTK"),
        (("info", "huge.vtk"), "past the limit"),
        (("info", "no_y.npz"), "no numeric array 'y'"),
        (("convert", "a.npz", "a.sgy"), "cannot hold a 3-D model"),
        (("shots", "a.npz", "--out", "a.sgy"), "is 2-D"),
    ]:
        assert jaxtomo(*arguments) == 2 and message in capsys.readouterr().err


def picks_between(points, heights=True, **more):
    sources, receivers = (points[rows] for rows in np.triu_indices(len(points), 1))
    ends = {
        end + name: own[:, k]
        for end, own in zip("sr", (sources, receivers), strict=True)
        for k, name in enumerate("zyx")
    }
    columns = {name: values for name, values in ends.items() if heights or name[1] != "z"}
    return write_csv(Path("a.csv"), **columns, t=np.linalg.norm(sources - receivers, axis=1) / 2000, **more)


def test_picks_keep_their_y_unless_they_lie_on_a_line():
    patch, line, said = TURNED.nodes()[0].reshape(-1, 3), TURNED.nodes()[0, 0], []
    assert read_picks(picks_between(line)).ndim == 2
    assert read_picks(picks_between(line), Reading(dimensions=3)).ndim == 3
    assert read_picks(picks_between(patch - GRID.origin, heights=False)).ndim == 3
    assert read_picks(picks_between(patch), Reading(dimensions=2), said.append).ndim == 2 and "no line" in str(said)
    assert jaxtomo("convert", "a.csv", "a.sgt") == 0
    for name in ("a.csv", "a.sgt"):
        np.testing.assert_allclose(read_picks(Path(name)).ends()[1], patch[np.triu_indices(30, 1)[1]], 0, 1e-5)


def test_methods_and_keys_say_which_dimensions_they_are_for():
    path = picks_between(GRID.nodes()[0].reshape(-1, 3))
    with pytest.raises(jt.InputError, match="the method dsr is 2-D"):
        jt.invert(path, "dsr")
    with pytest.raises(jt.InputError, match="Only first breaks"):
        jt.invert(jt.read_picks(path) | {"ps": 0.0, "pr": 0.0})
    with pytest.raises(jt.InputError, match="grid.y: has a y, but the run is 2-D"):
        jt.invert(picks_between(GRID.nodes()[0, 0]), config={"grid.y": [0, 1]})


def test_a_header_with_the_wrong_unit_can_be_corrected(data):
    keys = {"data.columns": "sx,sy,sz,rx,ry,rz,t,err", "data.time_unit": "ns"}
    picks = jt.read_picks(data / "field/arrenaes_am1234.eas", keys)
    assert picks["t"][0] == pytest.approx(39.9667e-9) and picks["ry"][0] == pytest.approx(12.5**0.5)
