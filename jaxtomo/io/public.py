"""Public data: found under ``$JAXTOMO_DATA``, or else downloaded once from a pinned commit."""

import os
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError, suggestion
from jaxtomo.model.anisotropy import TTI
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model

PREFIX = "public:"
#: Before the name of a built-in starting model.
EXAMPLE = "example:"
_MODELS = "aaspip/data/8f94e5bd2de539d997f438d4c6fd912d181796b2/"
_MADAGASCAR = "ahay/src/24dce85a3f6f4954f60452e7acdb03ab52a57809/book/data/"
_GIMLI = "gimli-org/gimli/"
# Each name's repository, commit and path, and its SHA-256. docs/data.md gives credits and licences.
FILES = {
    "models/gulf-vnmo.bin": (
        _MODELS + "gulf-vnmo.bin",
        "15273b4389aa2cfc1b910861213f93e17497abf11c212fccb807095683465ddd",
    ),
    "field/cant12_handvels.txt": (
        _MADAGASCAR + "cant12/vel/handvels.txt",
        "b563ed4ae04b43d6a79274614348d425ae2a327ae7568cdf5aa9b3ae09f569db",
    ),
    "field/alaska_31-81_vpick.txt": (
        _MADAGASCAR + "alaska/line31-81/vpickorig.txt",
        "5d9439cf07c2d93186460aa5f3359353d888729df4b80066d4ec63422e6cb083",
    ),
    "models/marmvz.bin": (
        _MODELS + "marmvz.bin",
        "58d792988bef399be1424bf4852ec9bcb3b518b8c35c9c8c6bad67f28a61123d",
    ),
    "models/marmvx.bin": (
        _MODELS + "marmvx.bin",
        "532adab42ae8ac2400f42467902f45a49c922453397029e377d435fab9959f01",
    ),
    "models/marmeta.bin": (
        _MODELS + "marmeta.bin",
        "442ad312a7b19ef55ac6996760d076fe11fd72e41a985d0636bb3d89c1c39183",
    ),
    "field/koenigsee.sgt": (
        _GIMLI + "0473f3c3737fa0cfba19083ffbe72af72ec31a46/doc/examples/2_seismics/koenigsee.sgt",
        "cf8f6c8c79fd0f60984eefc61aff67b567b0c875f8f5c663fe904cdbf0d0414a",
    ),
    "field/jmulda.sgt": (
        _GIMLI + "4363aa4627a960931c9d94a3c4372a679dab7028/examples/traveltime/jmulda-a0.sgt",
        "7c75aa75c5ea3c5d4b8b53d9f95c860e936891caf27811031b78a2a658038685",
    ),
    "field/refrapy_example01.vs": (
        "viictorjs/Refrapy/582bcce35ab487c35e0082ed8ac78761945ef90c/sample%20data%20seg2/pick_comp.vs",
        "e01c6ea650f90020e947595cc7031afbd5d6e3e01ca8db5bb340e22ef6cbe447",
    ),
    "field/arrenaes_am13.eas": (
        "cultpenguin/sippi/c7193957cda362d53785eadbe29f6194b05a4c62/data/crosshole/AM13_data.eas",
        "900a22e5a48fd46dadacdf40ca3c0c1f9ad67d0edee92c7361e0acb4b890bc41",
    ),
    "field/arrenaes_am1234.eas": (
        "cultpenguin/sippi/c7193957cda362d53785eadbe29f6194b05a4c62/data/crosshole/AM1234_data.eas",
        "a02b6db6d3d4f94f630eb4d99297a81391a144c8aff997d768abc9c7cf435fe2",
    ),
    "field/schilthorn.sgt": (
        "florian-wagner/four-phase-inversion/4678a1dfc07f5e0dbcbe29504d03da3a5227b4d9/data/rst.data",
        "276c8694dc7962a40c8ecb7802fac785a039fc4fcc43050dea75cf1c2e79cad3",
    ),
    "field/refrapy_example02.sgt": (
        "viictorjs/Refrapy/d1885bb7806b1eb486fdb4cc18657517e2b6801f/"
        "sample%20data/field_example_02/picks/field_example_02.sgt",
        "9b05dfddb397d9a598e7f7c421043c07382747af6bf03e631504270e2d1800e2",
    ),
}
# These are put together from several files of their source, so there is nothing to download.
ASSEMBLED = ("field/soda_lakes_3d.csv",)


def public_file(name: str) -> Path:
    """The local path of a public file such as ``field/koenigsee.sgt``."""
    if name not in (known := [*FILES, *ASSEMBLED]):
        raise InputError(f"unknown public file '{name}': {suggestion(name, known)}")
    if folder := os.environ.get("JAXTOMO_DATA"):
        if not (path := Path(folder) / name).is_file():
            raise InputError(f"{path}: is missing" + "; unset JAXTOMO_DATA to download it" * (name in FILES))
        return path.resolve()
    if name in ASSEMBLED:
        raise InputError(f"{name}: has no download; set JAXTOMO_DATA to a folder that holds it")
    import pooch

    source, digest = FILES[name]
    try:
        url = f"https://raw.githubusercontent.com/{source}"
        return Path(pooch.retrieve(url, f"sha256:{digest}", Path(name).name, pooch.os_cache("jaxtomo")))
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: the download failed ({type(error).__name__}); set JAXTOMO_DATA to a copy") from None


def locate(name: str) -> Path:
    """The file that a config names: a path, or ``public:NAME``."""
    return public_file(name.removeprefix(PREFIX)) if name.startswith(PREFIX) else Path(name)


def marmousi(smoothing: float = 50.0, every: int = 2) -> Model:
    """Marmousi's vertical velocity after a Gaussian of ``smoothing`` metres, at ``every`` sample of 12.5 m."""
    v = _marmousi_field("marmvz", smoothing, every)
    return Model(v, Grid(v.shape, 12.5 * every))


def marmousi_vti(smoothing: float = 50.0, every: int = 2) -> Model:
    """The same with its anisotropy."""
    vp0, vhor, eta = (_marmousi_field(name, smoothing, every) for name in ("marmvz", "marmvx", "marmeta"))
    return Model(TTI.from_velocities(vp0, vhor / np.sqrt(1 + 2 * eta), vhor), Grid(vp0.shape, 12.5 * every))


def marmousi_vti_start() -> Model:
    """The start of Arora and Tsvankin (2020): vp0 is known, while vnmo and vhor are straight lines in depth."""
    medium, grid, _ = marmousi_vti(100.0)
    lines = (np.polyval(np.polyfit(grid.z, v.mean(axis=1), 1), grid.z)[:, None] for v in (medium.vnmo, medium.vhor))
    return Model(TTI.from_velocities(medium.vp0, *lines), grid)


def _marmousi_field(name: str, smoothing: float, every: int) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    field = np.fromfile(public_file(f"models/{name}.bin"), "<f4").reshape(737, 240).T
    return np.ascontiguousarray(gaussian_filter(field, smoothing / 12.5, mode="nearest")[::every, ::every])
