"""The keys of a config. One that is left out is chosen from the data."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import tomli_w
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PrivateAttr, ValidationInfo, field_validator

from jaxtomo.errors import InputError

FORMAT_VERSION = 1
Positive = Annotated[float, Field(gt=0)]
Weight = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(gt=0)]
Range = Annotated[list[float], Field(min_length=2, max_length=2)]
Parameter = Literal["vp0", "epsilon", "delta", "tilt", "vnmo", "vhor"]
Example = Literal["weathered", "folded", "tilted", "anomaly", "syncline", "thrust", "salt", "marmousi", "marmousi-vti"]
#: ``[z, x]``, or one number for both.
Lengths = Annotated[
    list[Positive],
    Field(min_length=2, max_length=2),
    BeforeValidator(lambda value: [value, value] if isinstance(value, int | float) else value),
]
# The sections and keys that only some methods read.
_SECTIONS = ("slope", "dsr", "diffraction", "migration", "reflection", "wavefront", "time_to_depth", "objective")
METHOD_KEYS = (*_SECTIONS, "data.error", "grid.order")
VELOCITY_KEYS = tuple(f"data.{key}" for key in ("cmp_spacing", "velocity_unit", "one_way", "samples", "time_step"))
#: The keys that say how to read a table.
READING_KEYS = tuple(f"data.{key}" for key in ("columns", "time_unit", "length_unit", "vertical", "sheet"))
#: Those that say how to read any file.
FILE_KEYS = (*READING_KEYS, *VELOCITY_KEYS, "model_file", "wavefront.surface_velocity")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, protected_namespaces=())

    @field_validator("*", mode="before")
    @classmethod
    def _in_any_case(cls, value: Any, info: ValidationInfo) -> Any:
        """A word from a fixed list, as against a path or a title."""
        name = str(info.field_name)
        word = name in ("method", "name") or "Literal" in str(cls.model_fields[name].annotation)
        return value.strip().lower() if word and isinstance(value, str) and ":" not in value else value


class Data(Section):
    file: str | None = None
    error: Positive | None = None
    topography: bool = True
    cmp_spacing: Positive | None = None
    columns: Annotated[list[str], BeforeValidator(lambda v: v.split(",") if isinstance(v, str) else v)] | None = None
    sheet: str | None = None
    vertical: Literal["depth", "elevation"] | None = None
    length_unit: Literal["m", "cm", "mm", "km", "ft"] | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    velocity_unit: Literal["m/s", "km/s", "ft/s"] | None = None
    one_way: bool | None = None
    samples: Annotated[int, Field(ge=2)] | None = None
    time_step: Positive | None = None


class GridKeys(Section):
    spacing: Lengths | None = None
    z: Range | None = None
    x: Range | None = None
    order: Literal[1, 2] | None = None
    #: Points of other data sets, which the default grid must hold too.
    _others: Any = PrivateAttr(None)


class ModelFile(Section):
    shape: Annotated[list[Annotated[int, Field(ge=2)]], Field(min_length=2, max_length=2)] | None = None
    spacing: Lengths | None = None
    origin: Range | None = None
    dtype: Literal["<f4", ">f4", "<f8", ">f8"] | None = None
    fastest: Literal["z", "x"] | None = None
    velocity_unit: Literal["m/s", "km/s", "ft/s"] | None = None
    field: str | None = None


class Layer(Section):
    depth: Weight
    velocity: Positive
    gradient: float = 0.0


class Start(Section):
    model: str | None = None
    layers: str | Annotated[list[Layer], Field(min_length=1)] | None = None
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
    layering: Literal["factorized", "gridded-vp0", "gridded"] | None = None
    horizons: str | None = None
    boundaries: list[Count] | None = None
    layer_gradients: bool | None = None
    isotropic_layers: list[Count] | None = None
    fixed: list[Box] = []
    sea_floor: float | str | None = None
    water_velocity: Positive = 1500.0


class Regularization(Section):
    kind: Literal["shaping", "tikhonov", "curvature", "laplacian"] | None = None
    weight: Weight | None = None
    damping: Weight | None = None


class Optimizer(Section):
    name: str = "lbfgs"
    iterations: Annotated[int, Field(ge=0)] | None = None
    loss: Literal["l2", "huber", "cauchy"] | None = None
    loss_scale: Positive = 2.0
    learning_rate: Positive = 0.05
    precondition: bool | None = None
    inner_iterations: Count = 10
    velocity_step: Positive | None = None
    thomsen_step: Positive | None = None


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


class ReflectionKeys(Section):
    migrations: Count | None = None
    reflectors: Count | None = None
    gather_spacing: Positive | None = None
    error: Positive | None = None
    semblance: Annotated[float, Field(gt=0, lt=1)] | None = None


class WavefrontKeys(Section):
    error: Positive | None = None
    steps: Count | None = None
    surface_velocity: Positive | None = None


class ObjectiveKeys(Section):
    path: str | None = None
    options: dict[str, Any] | None = None


class Trust(Section):
    coverage: bool | None = None
    checkerboard: Lengths | None = None
    points: list[Range] | None = None
    uncertainty: bool | None = None
    samples: Annotated[int, Field(ge=2)] | None = None
    products: Count | None = None
    hidden: Annotated[float, Field(gt=0, le=0.9)] | None = None
    seed: Annotated[int, Field(ge=0)] | None = None


class TimeToDepthKeys(Section):
    time_smoothing: Weight | None = None
    lateral_smoothing: Weight | None = None
    error: Positive | None = None


class Synthetic(Section):
    model: Example | None = None
    file: str | None = None
    smoothing: Weight = 50.0
    shots: Annotated[int, Field(ge=2)] = 20
    receiver_spacing: Positive | None = None
    max_offset: Positive | None = None
    one_sided: bool = False
    shot_range: Range | None = None
    well: float | None = None
    well_depths: Range | None = None
    frequency: Positive | None = None
    duration: Positive | None = None
    trace_noise: Weight = 0.0
    reflectors: str | None = None
    picks: Count = 3000
    scatterer_depths: Range | None = None
    mislocation: Weight = 0.0
    noise: Weight = 0.0
    slope_noise: Weight = 0.0
    curvature_noise: Weight = 0.0
    spikes: Annotated[float, Field(ge=0, le=1)] = 0.0
    spike_size: Range = [0.25, 0.6]
    seed: Annotated[int, Field(ge=0)] = 0


class Term(Section):
    method: str | None = None
    weight: Weight = 1.0
    data: Data = Data()
    synthetic: Synthetic | None = None


class Config(Section):
    format_version: Annotated[int, Field(ge=1, le=FORMAT_VERSION)] = FORMAT_VERSION
    title: str | None = None
    method: str | None = None
    data: Data = Data()
    synthetic: Synthetic | None = None
    joint: list[Term] | None = None
    grid: GridKeys = GridKeys()
    model_file: ModelFile = ModelFile()
    start: Start = Start()
    model: ModelKeys = ModelKeys()
    regularization: Regularization = Regularization()
    optimizer: Optimizer = Optimizer()
    slope: Slope = Slope()
    dsr: DsrKeys = DsrKeys()
    diffraction: DiffractionKeys = DiffractionKeys()
    migration: MigrationKeys = MigrationKeys()
    reflection: ReflectionKeys = ReflectionKeys()
    wavefront: WavefrontKeys = WavefrontKeys()
    time_to_depth: TimeToDepthKeys = TimeToDepthKeys()
    objective: ObjectiveKeys = ObjectiveKeys()
    trust: Trust = Trust()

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
