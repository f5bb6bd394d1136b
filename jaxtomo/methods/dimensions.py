"""Whether a run is 2-D or 3-D, and the keys that suit only one of the two."""

from operator import attrgetter
from pathlib import Path

from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.methods.catalog import named
from jaxtomo.methods.setting import asks_anisotropy, given_start, settled_start
from jaxtomo.model.anisotropy import TTI
from jaxtomo.model.medium import Model

#: What only a section has.
SECTION_KEYS = ("model.layering", "model.horizons", "model.structure")


def asked_dimensions(config: Config, truth: Model | None = None) -> int | None:
    """Those of ``grid.dimensions``, a true model or a 3-D ``start.model``. With None, the data decide."""
    asked = config.grid.dimensions
    if truth is not None and (asked or truth.grid.ndim) != truth.grid.ndim:
        raise InputError(f"grid.dimensions: is {asked}, but the true model of [synthetic] is {truth.grid.ndim}-D")
    model = None if asked else truth or given_start(settled_start(config))
    return 3 if model is not None and model.grid.ndim == 3 else asked


def with_dimensions(config: Config, dimensions: int | None) -> Config:
    """A config that states them, unless it does already. One that states none after its set-up is 2-D."""
    return config.with_keys(grid=config.grid.with_defaults(dimensions=dimensions))


def require_suited(config: Config, path: Path, ndim: int, joined: bool) -> None:
    """Refuse a 2-D method in a 3-D run, and 3-D data that would join a 2-D one."""
    if 3 in (ndim, config.grid.dimensions) and not named(config.method).volumes:
        raise InputError(
            f"{path}: would be inverted in 3-D, but the method {config.method} is 2-D; only first-break, "
            "diffraction and a function of your own are not. Extract one line, or set "
            "grid.dimensions=2 to project all positions on one"
        )
    if joined and ndim == 3 != config.grid.dimensions:
        raise InputError(f"{path}: lies on no line, but the data that it joins do; set grid.dimensions to 2 or 3")


def check_dimensions(config: Config) -> None:
    """Refuse the keys and the starting model that do not suit the number of axes."""
    start, ndim = given_start(config), config.grid.dimensions or 2
    if start is not None and start.grid.ndim != ndim:
        advice = "; to project them on its line, set grid.dimensions=2" * (ndim == 3)
        raise InputError(f"start.model: is {start.grid.ndim}-D, but the data are inverted in {ndim}-D{advice}")
    if any(len(point) != ndim for point in config.trust.points or ()):
        raise InputError(f"trust.points: the run is {ndim}-D, so each point needs {ndim} coordinates")
    if ndim == 2 and (key := _key_with_y(config)) is not None:
        raise InputError(
            f"{key}: has a y, but the run is 2-D. For picks along one line, grid.dimensions=3 makes it 3-D"
        )
    if ndim == 2:
        return
    if (key := "start.model" if start and isinstance(start.medium, TTI) else asks_anisotropy(config)) is not None:
        raise InputError(f"{key}: is anisotropic, which only 2-D models are")
    keys = [key for key in SECTION_KEYS if attrgetter(key)(config)]
    if keys := keys + ["model.sea_floor as a table"] * isinstance(config.model.sea_floor, str):
        raise InputError(f"{keys[0]}: is for 2-D models only, and this run is 3-D")


def _key_with_y(config: Config) -> str | None:
    has_y = {
        "grid.y": config.grid.y,
        "grid.rotation": config.grid.rotation,
        "grid.spacing": len(config.grid.spacing or ()) == 3,
        "model.scales": any(len(scale) == 3 for scale in config.model.scales or ()),
        "model.fixed": any(box.y for box in config.model.fixed),
        "trust.checkerboard": len(config.trust.checkerboard or ()) == 3,
    }
    return next((key for key, given in has_y.items() if given), None)
