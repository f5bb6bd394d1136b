import numpy as np
import pytest
import segyio
from commands import jaxtomo, summary

import jaxtomo as jt

GRID = jt.Grid((31, 61), 20.0, (0.0, 5000.0))


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """A step in velocity at 410 m, and its shots."""
    folder = tmp_path_factory.mktemp("line")
    np.savez(folder / "m.npz", v=np.where(GRID.nodes()[..., 0] > 410, 2100.0, 2000.0), z=GRID.z, x=GRID.x)
    keys = {"synthetic__shots": 61, "synthetic__receiver_spacing": 20, "synthetic__max_offset": 500}
    assert jaxtomo("shots", folder / "m.npz", "--out", folder / "s.sgy", **keys) == 0
    return folder / "s.sgy", folder / "m.npz"


@pytest.mark.parametrize("keys", [{}, {"migration__datums": "[150]"}], ids=str)
def test_the_step_is_imaged(line, tmp_path, keys):
    assert jaxtomo("migrate", *line, "--out", tmp_path, "--segy", **keys) == 0
    stored = np.load(tmp_path / "image.npz")
    image = stored["image"]
    assert abs(stored["z"][image[:, 20:-20].argmax(axis=0)] - 410).max() < 7
    np.testing.assert_allclose(stored["gathers"].sum(axis=0), image)
    assert len(stored["offsets"]) > 5 and "gathers.png" in summary(tmp_path)["figures"]
    with segyio.open(tmp_path / "image.sgy", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:].T, image)
    assert jaxtomo("migrate", *line, "--out", tmp_path) == 2


def test_redatuming_takes_off_the_time_above(line, tmp_path):
    assert jaxtomo("redatum", *line, "--depth", 150, "--out", tmp_path / "r.sgy") == 0
    file = jt.SeismicFile.open(tmp_path / "r.sgy")
    sources, receivers, _ = file.ends()
    row = np.flatnonzero((sources[:, 1] == 5600) & (receivers[:, 1] == 5620))[0]
    assert sources[row, 0] == 150 and abs(file.t[file.read()[row].argmax()] - 0.26) < 0.005


def test_mistakes_are_named(line, tmp_path, capsys):
    np.savez(tmp_path / "far.npz", v=np.full(GRID.shape, 2000.0), z=GRID.z, x=GRID.x - 5000)
    for arguments, message in (
        ((line[0], tmp_path / "far.npz"), "outside the grid"),
        ((*line, "--set=optimizer.name=adam"), "no meaning for migrate"),
        ((*line, "--set=migration.datums=[900]"), "migration.datums"),
        ((*line, "--set=migration.spacing=0.001"), "GiB"),
        ((line[1], line[1]), "not a SEG-Y"),
    ):
        assert jaxtomo("migrate", *arguments, "--out", tmp_path / "run") == 2
        assert message in capsys.readouterr().err
