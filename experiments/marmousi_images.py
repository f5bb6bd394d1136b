"""Marmousi imaged in the start, the result and the truth of slope tomography: ``marmousi_images.py RUN FIGURE.png``.

RUN is the folder of ``jaxtomo invert marmousi_slopes.csv``. The traces have the reflectivity of the
sharp model and the times of the smooth one, in which the picks were made.
"""

import sys
import tempfile
from pathlib import Path

import common
import marmousi
import numpy as np
import seismic
from matplotlib.figure import Figure

import jaxtomo as jt

SHOTS, RECEIVER_SPACING, MAX_OFFSET = 93, 50, 3000
FREQUENCY, T = 12.0, np.arange(0, 3, 0.0069)
MIGRATION = "--set=migration.spacing=[12.5,25]", "--set=migration.mute=2", "--set=migration.antialias=false"


def write_shots(path: Path, v: np.ndarray, grid: jt.Grid) -> None:
    """Primary reflections, recorded to the right of each shot."""
    line = np.arange(grid.x[0], grid.x[-1] + 1e-6, RECEIVER_SPACING)
    sx, rx = np.meshgrid(np.linspace(grid.x[0], grid.x[-1], SHOTS), line, indexing="ij")
    heard = (rx - sx > 1e-6) & (rx - sx <= MAX_OFFSET + 1e-6)
    ends = [np.c_[0 * x[heard], x[heard]] for x in (sx, rx)]
    # Ten rows and six columns to the shortest wavelength.
    cells = np.ceil(np.array(grid.extent) * (10, 6) * FREQUENCY / v.min()).astype(int)
    fine = jt.Grid(cells + 1, grid.extent / cells)
    sharp = jt.sample(*marmousi.isotropic(smoothing=0, every=1), fine.nodes())
    survey = jt.Kirchhoff.on(grid, *ends, T, image=fine, angle=np.radians(80), antialias=False)
    spikes = np.asarray(survey.model(v, 0.5 * np.gradient(np.log(sharp), axis=0)))
    jt.write_traces(path, *ends, T, seismic.ricker(spikes, T[1], FREQUENCY))


def migrated(shots: Path, v: np.ndarray, grid: jt.Grid) -> tuple[np.ndarray, jt.Grid]:
    """The gathers ``[offset, z, x]`` in a model, and their grid."""
    model, out = shots.with_name("model.npz"), shots.with_name("migration")
    np.savez(model, v=v, z=grid.z, x=grid.x)
    common.jaxtomo("migrate", shots, model, "--out", out, "--overwrite", *MIGRATION)
    with np.load(out / "image.npz") as image:
        z, x = image["z"], image["x"]
        return image["gathers"], jt.Grid((len(z), len(x)), (z[1] - z[0], x[1] - x[0]), (z[0], x[0]))


def main(run: Path, picture: Path, folder: Path) -> None:
    truth, grid, _ = jt.load_model(common.raytraced("marmousi_slopes_model.npz"))
    start = jt.load_run(run).config["start"]
    media = {
        "Start": start["velocity"] + start["gradient"] * grid.nodes()[..., 0],
        "Slope tomography": jt.load_model(run / "model.npz").on(grid),
        "True": truth,
    }
    write_shots(folder / "shots.sgy", truth, grid)
    figure = Figure((12, 8), layout="constrained")
    for (left, right), (name, v) in zip(figure.subplots(3, 2, width_ratios=(2, 1)), media.items(), strict=True):
        gathers, nodes = migrated(folder / "shots.sgy", v, grid)
        seismic.draw_image(left, gathers.sum(0), nodes)
        seismic.draw_gathers(right, gathers, nodes, range(80, 300, 40))
        left.set_title(name)
    figure.savefig(picture, dpi=85)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]), Path(sys.argv[2]), Path(temporary))
