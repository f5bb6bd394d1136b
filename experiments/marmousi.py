"""The public Marmousi model, smoothed and thinned as the experiments use it."""

import os
import tempfile
from pathlib import Path

import common
import numpy as np
from scipy.ndimage import gaussian_filter

import jaxtomo as jt

# The files have no header.
SHAPE, SPACING = (240, 737), 12.5


def isotropic(smoothing: float = 50.0, every: int = 2) -> tuple[np.ndarray, jt.Grid]:
    """The vertical velocity after a Gaussian of ``smoothing`` metres, at ``every`` sample."""
    v = smoothed(velocity("marmvz"), smoothing, every)
    return v, jt.Grid(v.shape, SPACING * every)


def anisotropic(smoothing: float = 50.0, every: int = 2) -> tuple[jt.TTI, jt.Grid]:
    """The same with its anisotropy."""
    vp0, grid = isotropic(smoothing, every)
    vhor, eta = (smoothed(field, smoothing, every) for field in (velocity("marmvx"), anellipticity()))
    return jt.TTI.from_velocities(vp0, vhor / np.sqrt(1 + 2 * eta), vhor), grid


def velocity(name: str) -> np.ndarray:
    """From ``JAXTOMO_DATA`` if that is set, where the first release can read it too."""
    folder = f"{os.environ['JAXTOMO_DATA']}/" if "JAXTOMO_DATA" in os.environ else "public:"
    return jt.load_model(f"{folder}models/{name}.bin", shape=SHAPE, spacing=(SPACING, SPACING)).medium


def anellipticity() -> np.ndarray:
    """η is no velocity, so ``load_model`` would refuse it; ``convert`` takes any field."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "eta.npz"
        layout = f"--set=model_file.shape={list(SHAPE)}", f"--set=model_file.spacing={SPACING}"
        common.jaxtomo("convert", "public:models/marmeta.bin", path, *layout)
        return np.load(path)["v"]


def smoothed(field: np.ndarray, smoothing: float, every: int) -> np.ndarray:
    field = gaussian_filter(field.astype(np.float32), smoothing / SPACING, mode="nearest")
    return np.ascontiguousarray(field[::every, ::every])
