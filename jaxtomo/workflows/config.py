"""Configs: their keys, and reading and writing them. A key left out is chosen from the data."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import tomli_w
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from jaxtomo.errors import InputError, suggestion
from jaxtomo.io.public import EXAMPLE, PREFIX
from jaxtomo.io.text import read_text

FORMAT_VERSION = 1
Positive = Annotated[float, Field(gt=0)]
Weight = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(gt=0)]
Range = Annotated[list[float], Field(min_length=2, max_length=2)]
Parameter = Literal["vp0", "epsilon", "delta", "tilt", "vnmo", "vhor"]
#: ``[z, x]``, or one number for both.
Lengths = Annotated[
    list[Positive],
    Field(min_length=2, max_length=2),
    BeforeValidator(lambda value: [value, value] if isinstance(value, int | float) else value),
]
# The sections and keys that only some methods read.
METHOD_KEYS = ("slope", "dsr", "diffraction", "migration", "time_to_depth", "data.error")
VELOCITY_KEYS = tuple(
    f"data.{key}" for key in ("cmp_spacing", "time_unit", "velocity_unit", "one_way", "samples", "time_step")
)
# Keys that name a file, which is looked for beside the config.
PATHS = (
    ("data", "file"),
    ("start", "model"),
    ("model", "sea_floor"),
    ("model", "structure"),
    ("synthetic", "file"),
    ("synthetic", "reflectors"),
)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Data(Section):
    file: str | None = None
    error: Positive | None = None
    topography: bool = True
    cmp_spacing: Positive | None = None
    time_unit: Literal["s", "ms"] | None = None
    velocity_unit: Literal["m/s", "km/s", "ft/s"] | None = None
    one_way: bool | None = None
    samples: Annotated[int, Field(ge=2)] | None = None
    time_step: Positive | None = None


class GridKeys(Section):
    spacing: Lengths | None = None
    z: Range | None = None
    x: Range | None = None


class Start(Section):
    model: str | None = None
    velocity: Positive | None = None
    gradient: float | None = None
    epsilon: float | None = None
    delta: float | None = None
    tilt: float | None = None


class Box(Section):
    z: Range | None = None
    x: Range | None = None


class ModelKeys(Section):
    parameters: Annotated[list[Parameter], Field(min_length=1)] | None = None
    basis: Literal["smoothers", "splines", "nodes"] = "smoothers"
    scales: Annotated[list[Lengths], Field(min_length=1)] | None = None
    gains: list[Weight] | None = None
    smoothing: Weight = 0.0
    min_velocity: Positive | None = None
    max_velocity: Positive | None = None
    epsilon_range: Range | None = None
    delta_range: Range | None = None
    structure: str | None = None
    structure_length: Positive | None = None
    fixed: list[Box] = []
    sea_floor: float | str | None = None
    water_velocity: Positive = 1500.0


class Regularization(Section):
    kind: Literal["shaping", "tikhonov", "curvature"] | None = None
    weight: Weight | None = None


class Optimizer(Section):
    name: str = "lbfgs"
    iterations: Annotated[int, Field(ge=0)] | None = None
    loss: Literal["l2", "huber", "cauchy"] | None = None
    loss_scale: Positive = 2.0
    learning_rate: Positive = 0.05
    precondition: bool | None = None
    inner_iterations: Count = 10


class Slope(Section):
    error: Positive | None = None
    focusing: Literal["weighted", "exact"] | None = None
    station_spacing: Positive | None = None


class DsrKeys(Section):
    scheme: Literal["implicit", "explicit"] | None = None
    noncausal: bool | None = None


class DiffractionKeys(Section):
    relocate: bool | None = None
    position_error: Positive | None = None


class MigrationKeys(Section):
    spacing: Lengths | None = None
    offsets: Count | None = None
    aperture: Positive | None = None
    angle: Annotated[float, Field(gt=0, le=90)] | None = None
    mute: Positive | None = None
    antialias: bool | None = None
    interpolation: Literal["hermite", "linear", "shift"] | None = None
    station_spacing: Positive | None = None
    datums: list[float] | None = None


class TimeToDepthKeys(Section):
    time_smoothing: Weight | None = None
    lateral_smoothing: Weight | None = None
    error: Positive | None = None


class Synthetic(Section):
    model: Literal["weathered", "folded", "tilted", "anomaly", "marmousi", "marmousi-vti"] | None = None
    file: str | None = None
    smoothing: Weight = 50.0
    shots: Annotated[int, Field(ge=2)] = 20
    receiver_spacing: Positive | None = None
    max_offset: Positive | None = None
    one_sided: bool = False
    frequency: Positive | None = None
    duration: Positive | None = None
    trace_noise: Weight = 0.0
    reflectors: str | None = None
    picks: Count = 3000
    scatterer_depths: Range | None = None
    mislocation: Weight = 0.0
    noise: Weight = 0.0
    slope_noise: Weight = 0.0
    spikes: Annotated[float, Field(ge=0, le=1)] = 0.0
    spike_size: Range = [0.25, 0.6]
    seed: Annotated[int, Field(ge=0)] = 0


class Config(Section):
    format_version: Annotated[int, Field(ge=1, le=FORMAT_VERSION)] = FORMAT_VERSION
    title: str | None = None
    method: str | None = None
    data: Data = Data()
    synthetic: Synthetic | None = None
    grid: GridKeys = GridKeys()
    start: Start = Start()
    model: ModelKeys = ModelKeys()
    regularization: Regularization = Regularization()
    optimizer: Optimizer = Optimizer()
    slope: Slope = Slope()
    dsr: DsrKeys = DsrKeys()
    diffraction: DiffractionKeys = DiffractionKeys()
    migration: MigrationKeys = MigrationKeys()
    time_to_depth: TimeToDepthKeys = TimeToDepthKeys()

    def to_toml(self) -> str:
        """The text of this config."""
        return tomli_w.dumps({key: value for key, value in self.model_dump(exclude_none=True).items() if value != {}})


def choose(section: Section, **defaults: Any) -> None:
    """Fill in the keys that the user left out."""
    for key, value in defaults.items():
        if getattr(section, key) is None:
            setattr(section, key, value)


def only_keys(config: Config, command: str, read: Sequence[str]) -> None:
    """Refuse a key that a command would ignore. ``read`` holds keys and whole sections."""
    for name, value in config.model_dump(exclude_defaults=True).items():
        for key in [f"{name}.{inner}" for inner in value] if isinstance(value, dict) else [name]:
            if key not in read and name not in read:
                raise InputError(f"{key}: has no meaning for {command}, which reads only {', '.join(read)}")


def read_config(path: Path, overrides: Sequence[str] = ()) -> Config:
    """A config file, with ``KEY=VALUE`` overrides."""
    try:
        keys = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    _anchor(keys, path.parent)
    return make_config(keys, overrides, str(path))


def make_config(keys: dict[str, Any], overrides: Sequence[str] = (), source: str = "--set") -> Config:
    """A config from nested keys and ``KEY=VALUE`` overrides; ``source`` is what an error names."""
    overridden = [_override(keys, override) for override in overrides]
    _anchor(keys, Path.cwd())
    try:
        return Config.model_validate(keys).model_copy(deep=True)
    except ValidationError as failure:
        error = failure.errors()[0]
        names = [part for part in error["loc"] if isinstance(part, str)]
        key = ".".join(names)
        where = "--set" if any(f"{given}.".startswith(f"{key}.") for given in overridden) else source
        if error["type"] == "extra_forbidden":
            key = next((given for given in overridden if given.startswith(f"{key}.")), key)
            raise InputError(f"{where}: unknown key '{key}': {_nearest(key)}") from None
        if key == "format_version":
            raise InputError(f"{where}: format_version {error['input']} is unknown; upgrade jaxtomo") from None
        problem = "must be a table of keys" if error["type"] == "model_type" else error["msg"].lower()
        raise InputError(f"{where}: {key}: {problem}, got {error['input']!r}") from None


def all_keys(section: type[BaseModel] = Config) -> list[str]:
    """Every dotted key."""
    keys = []
    for name, field in section.model_fields.items():
        kinds = (field.annotation, *(() if get_origin(field.annotation) is list else get_args(field.annotation)))
        inner = next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)), None)
        keys += [name] if inner is None else [f"{name}.{key}" for key in all_keys(inner)]
    return keys


def _nearest(key: str) -> str:
    known = all_keys()
    misplaced = [name for name in known if name.split(".")[-1] == key.split(".")[-1]]
    sections = {name.split(".")[0] for name in known}
    return suggestion(key, misplaced or (known if "." in key else {*known, *sections}))


def _override(keys: dict[str, Any], override: str) -> str:
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not key:
        raise InputError(f"--set {override}: must be KEY=VALUE, such as data.error=0.0005")
    *sections, name = key.split(".")
    for section in sections:
        if not isinstance(keys := keys.setdefault(section, {}), dict):
            raise InputError(f"--set {override}: {section} is a value, not a table of keys")
    try:
        keys[name] = tomllib.loads(f"v = {text}")["v"]
    except tomllib.TOMLDecodeError:
        keys[name] = _number_or_text(text)
    if key == "title" and not isinstance(keys[name], str):
        keys[name] = text
    return key


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _anchor(keys: dict[str, Any], folder: Path) -> None:
    for section, key in PATHS:
        name = keys[section].get(key) if isinstance(keys.get(section), dict) else None
        if isinstance(name, str) and not name.startswith((PREFIX, EXAMPLE)) and (key, name) != ("structure", "start"):
            keys[section][key] = str((folder / Path(name).expanduser()).resolve())
