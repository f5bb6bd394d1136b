"""Marmousi imaged in the start, the result and the truth of slope tomography: ``marmousi_images.py RUN FIGURE.png``.

RUN is the folder of ``jaxtomo invert marmousi_slopes.csv``. The traces have the reflectivity of the
sharp model and the times of the smooth one, in which the picks were made.
"""

import sys
import tomllib
from functools import partial
from pathlib import Path

import common
from matplotlib.figure import Figure

import jaxtomo as jt
from jaxtomo.config.keys import MigrationKeys, Synthetic
from jaxtomo.io.public import marmousi
from jaxtomo.methods.migration import Imaging
from jaxtomo.methods.shots import modelled
from jaxtomo.methods.synthetic import reflectivity_of
from jaxtomo.report.images import draw_gathers, draw_image

if __name__ == "__main__":
    run, truth = Path(sys.argv[1]), jt.load_model(common.raytraced("marmousi_slopes_model.npz"))
    survey = Synthetic(shots=93, receiver_spacing=50, max_offset=3000, one_sided=True, frequency=12, duration=3)
    shots = modelled(truth, survey, partial(reflectivity_of, marmousi(0, 1)), print)
    imaging = Imaging.of(MigrationKeys(spacing=[12.5, 25], mute=2.0, antialias=False), truth, shots, print)
    start = tomllib.loads((run / "config.toml").read_text())["start"]
    media = {
        "Start": start["velocity"] + start["gradient"] * truth.depth(),
        "Slope tomography": jt.load_model(run / "model.npz").on(truth.grid),
        "True": truth.medium,
    }
    figure = Figure((12, 8), layout="constrained")
    for (left, right), (name, v) in zip(figure.subplots(3, 2, width_ratios=(2, 1)), media.items(), strict=True):
        gathers = imaging.gathers(truth._replace(medium=v), shots)
        draw_image(left, gathers.sum(0), imaging.grid)
        draw_gathers(right, gathers, imaging.grid, range(80, 300, 40))
        left.set_title(name)
    figure.savefig(sys.argv[2], dpi=85)
