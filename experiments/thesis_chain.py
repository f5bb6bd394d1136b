"""The chain of Li (2014) on one made-up line: ``thesis_chain.py [FIGURE.png]``.

DSR tomography finds the inclusions near the surface. The shots are redatumed under them, migrated in
time with picked velocities, and converted to depth. Only the first breaks and the traces are used.
"""

import sys
import tempfile
from pathlib import Path

import common
import numpy as np
import seismic
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

import jaxtomo as jt

GRID, IMAGE, DATUM = jt.Grid((76, 201), 20.0), jt.Grid((301, 201), (5.0, 20.0)), 200.0
Z, X = np.moveaxis(GRID.nodes(), -1, 0)
INCLUSIONS = sum(
    a * np.exp(-(((Z - 70) / 50) ** 2) - ((X - x) / 130) ** 2) for a, x in ((-300, 1300), (300, 2000), (-300, 2700))
)
TRUE = 1500 + 0.9 * Z + 0.12 * X + INCLUSIONS
REFLECTORS, T = np.arange(380, 1300, 150), np.arange(450) * 0.004
SX, RX = (x[abs(GRID.x[:, None] - GRID.x) <= 1400] for x in np.meshgrid(GRID.x, GRID.x, indexing="ij"))
SOURCES, RECEIVERS = np.c_[0 * SX, SX], np.c_[0 * RX, RX]
TRIALS = np.geomspace(1700, 2900, 15)


def peak(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The top of a parabola through the largest value on the last axis, and whether that value is off the ends."""
    largest = values.argmax(axis=-1)
    middle = largest.clip(1, values.shape[-1] - 2)
    before, at, after = np.moveaxis(np.take_along_axis(values, middle[..., None] + [-1, 0, 1], -1), -1, 0)
    bend = np.minimum(before - 2 * at + after, -1e-30)
    return middle + ((before - after) / (2 * bend)).clip(-1, 1), largest == middle


def near_surface(folder: Path) -> np.ndarray:
    some = (SX % 80 == 0) & (SX != RX)
    times = jt.FirstBreaks.on(GRID, SOURCES[some], RECEIVERS[some], 0 * SX[some]).predict(TRUE)
    np.savetxt(folder / "picks.csv", np.c_[SX[some], RX[some], times], delimiter=",", header="sx,rx,t", comments="")
    common.jaxtomo(
        "invert", folder / "picks.csv", "--method=dsr", "--set=grid.spacing=[10,20]", "--out", folder / "dsr"
    )
    return jt.load_model(folder / "dsr/model.npz").on(GRID)


def time_migration(traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The image ``[t, x]`` and its velocity: of migrations in uniform media, the one that stacks best at each place."""
    some = (RX >= SX) & (SX % 40 == 0)
    survey = jt.Kirchhoff.on(
        GRID, SOURCES[some], RECEIVERS[some], T, image=IMAGE, mute=2.0, antialias=False, aperture=900
    )
    images = (np.asarray(survey.migrate(v, traces[some])) for v in TRIALS)
    panels = np.array(
        [[np.interp(v * T / 2, IMAGE.z, c, right=0) for c in image.T] for v, image in zip(TRIALS, images, strict=True)]
    ).T
    power = gaussian_filter(panels**2, (5, 4, 0))
    place, inside = peak(np.log(power + 1e-9 * power.max()))
    weight = inside * power.max(-1)
    weight *= weight > 0.1 * weight.max()
    # A plane through all picks, and what they add to it nearby.
    terms = np.stack(np.broadcast_arrays(1, T[:, None], IMAGE.x), axis=-1)
    plane = terms @ np.linalg.lstsq(terms[weight > 0], place[weight > 0])[0]
    near, total = (gaussian_filter(part, (40, 25)) for part in (weight * (place - plane), weight))
    place = (plane + near / (total + 0.2 * total.max())).clip(0, len(TRIALS) - 1)
    image = (panels * np.maximum(1 - abs(place[..., None] - np.arange(len(TRIALS))), 0)).sum(-1)
    return image, np.interp(place, np.arange(len(TRIALS)), TRIALS)


def to_depth(traces: np.ndarray, top: float, folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The depth image and the velocity under a datum, from traces that were recorded on it."""
    image, rms = time_migration(traces)
    np.savez(folder / "rms.npz", v=rms[:280], t=T[:280], x=IMAGE.x)
    common.jaxtomo("invert", folder / "rms.npz", "--out", folder / "depth", "--overwrite")
    model, below = jt.load_model(folder / "depth/model.npz"), jt.Grid(IMAGE.shape, IMAGE.spacing)
    found = jt.image_to_depth(image, T, IMAGE.x, model.on(below), below)
    rows = round(top / IMAGE.spacing[0])
    return np.pad(found, ((rows, 0), (0, 0)))[: len(found)], model.on(jt.Grid(GRID.shape, GRID.spacing, (-top, 0)))


def depth_error(image: np.ndarray) -> float:
    windows = np.searchsorted(IMAGE.z, REFLECTORS)[:, None] + np.arange(-14, 15)
    return common.rms(IMAGE.spacing[0] * (peak(image[:, 50:-50].T[:, windows])[0] - 14))


def main(folder: Path) -> None:
    reflectivity = np.isin(IMAGE.nodes()[..., 0], REFLECTORS) * 1.0
    survey = jt.Kirchhoff.on(
        GRID, SOURCES, RECEIVERS, T, image=IMAGE, antialias=False, aperture=700, station_spacing=20
    )
    traces, shallow = seismic.ricker(np.asarray(survey.model(TRUE, reflectivity)), T[1], 18), near_surface(folder)
    print(f"DSR tomography above the datum: {100 * common.rms((shallow / TRUE - 1)[Z <= DATUM]):.1f} % RMS")
    moved = jt.redatum(shallow, GRID, SOURCES, RECEIVERS, T, traces, DATUM, station_spacing=20)
    (plain, _), (image, deep) = to_depth(traces, 0, folder), to_depth(moved, DATUM, folder)
    whole, lit = np.where(Z <= DATUM, shallow, deep), common.scored(GRID, REFLECTORS[-1]) & (Z > DATUM)
    print(f"Velocity under the datum: {100 * common.rms((whole / TRUE - 1)[lit]):.1f} % RMS")
    print(
        f"Reflectors: {depth_error(image):.1f} m RMS from their depths; without redatuming {depth_error(plain):.1f} m"
    )
    figure = Figure((12, 5.5), layout="constrained")
    panels = figure.subplots(2, 2)
    for axes, v, title in zip(panels[0], (TRUE, whole), ("True", "DSR, and conversion under the datum"), strict=True):
        mesh = axes.pcolormesh(X, Z, v, cmap="turbo", vmin=TRUE.min(), vmax=TRUE.max(), shading="gouraud")
        axes.set(title=title, xlabel="x (m)", ylabel="Depth (m)", ylim=GRID.z[[-1, 0]])
    figure.colorbar(mesh, ax=panels[0], label="Velocity (m/s)")
    for axes, each, title in zip(panels[1], (plain, image), ("Without redatuming", "The whole chain"), strict=True):
        seismic.draw_image(axes, each, IMAGE)
        axes.set_title(title)
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "thesis_chain.png", dpi=85)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
