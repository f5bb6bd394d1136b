"""The keys that methods share. One that is left out is chosen from the data. A config is frozen."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator

from jaxtomo.errors import InputError

#: A config of version 1 runs as it did: with no shot delays, and with the weight chosen by the discrepancy.
FORMAT_VERSION = 2
Positive = Annotated[float, Field(gt=0)]
Weight = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(gt=0)]
Range = Annotated[list[float], Field(min_length=2, max_length=2)]
Parameter = Literal["vp0", "epsilon", "delta", "tilt", "vnmo", "vhor"]
Example = Literal["weathered", "folded", "tilted", "anomaly", "syncline", "thrust", "salt", "marmousi", "marmousi-vti"]
Point = Annotated[list[float], Field(min_length=2, max_length=3)]
#: ``[z, x]``, ``[z, y, x]`` or one number for all. In 3-D, the second of a pair holds for both y and x.
Lengths = Annotated[
    list[Positive],
    Field(min_length=2, max_length=3),
    BeforeValidator(lambda value: [value, value] if isinstance(value, int | float) else value),
]
VELOCITY_KEYS = tuple(f"data.{key}" for key in ("cmp_spacing", "velocity_unit", "one_way", "samples", "time_step"))
#: The keys that say how to read traces; shot records that are to be picked; and those or a table.
TRACE_KEYS = ("data.length_unit", "data.sample_format")
RECORD_KEYS = (*TRACE_KEYS, *(f"data.{key}" for key in ("geometry", "shots", "receivers", "vertical", "start_time")))
READING_KEYS = ("data.columns", "data.time_unit", "data.sheet", *RECORD_KEYS)
#: Those that say how to read any file.
FILE_KEYS = (*READING_KEYS, *VELOCITY_KEYS, "model_file", "wavefront.surface_velocity", "grid.dimensions")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, protected_namespaces=())

    @field_validator("*", mode="before")
    @classmethod
    def _in_any_case(cls, value: Any, info: ValidationInfo) -> Any:
        """A word from a fixed list, as against a path or a title."""
        name = str(info.field_name)
        word = name in ("method", "name") or "Literal" in str(cls.model_fields[name].annotation)
        return value.strip().lower() if word and isinstance(value, str) and ":" not in value else value

    def with_keys(self, **values: Any) -> Self:
        """A copy with other values."""
        return self.model_copy(update=values)

    def with_defaults(self, **defaults: Any) -> Self:
        """A copy in which the keys that were left out have these values."""
        return self.with_keys(**{key: value for key, value in defaults.items() if getattr(self, key) is None})


class MethodSection(Section):
    """The keys of one method. The catalog adds them to the config as the table of this name."""

    table: ClassVar[str]

    @classmethod
    def of(cls, config: "Config") -> Self:
        """This section of a config."""
        return getattr(config, cls.table)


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
    shots: str | None = None
    receivers: str | None = None
    geometry: str | None = None
    start_time: float | None = None
    sample_format: Literal["ibm", "ieee"] | None = None


class GridKeys(Section):
    spacing: Lengths | None = None
    z: Range | None = None
    y: Range | None = None
    x: Range | None = None
    dimensions: Literal[2, 3] | None = None
    rotation: Annotated[float, Field(ge=-360, le=360)] | None = None
    order: Literal[1, 2] | None = None


class ModelFile(Section):
    shape: Annotated[list[Annotated[int, Field(ge=2)]], Field(min_length=2, max_length=3)] | None = None
    spacing: Lengths | None = None
    origin: Point | None = None
    dtype: Literal["<f4", ">f4", "<f8", ">f8"] | None = None
    fastest: Literal["z", "x"] | None = None
    velocity_unit: Literal["m/s", "km/s", "ft/s"] | None = None
    field: str | None = None
    sample_format: Literal["ibm", "ieee"] | None = None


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
    rescue: bool | None = None


class Box(Section):
    z: Range | None = None
    y: Range | None = None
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
    layer_gradients: bool | Literal["auto"] | None = None
    isotropic_layers: list[Count] | None = None
    fixed: list[Box] = []
    sea_floor: float | str | None = None
    water_velocity: Positive = 1500.0
    shot_delays: bool | Literal["auto"] | None = None
    refractors: Annotated[int, Field(ge=0, le=4)] | Literal["auto"] | None = None


class Regularization(Section):
    kind: Literal["shaping", "tikhonov", "curvature", "laplacian"] | None = None
    weight: Weight | None = None
    damping: Weight | None = None
    rule: Literal["evidence", "validation", "discrepancy"] | None = None
    least_misfit: Weight | None = None


class Optimizer(Section):
    name: str | None = None
    iterations: Annotated[int, Field(ge=0)] | None = None
    loss: Literal["l2", "huber", "cauchy"] | None = None
    loss_scale: Positive = 2.0
    learning_rate: Positive = 0.05
    precondition: bool | None = None
    hold_rays: bool | None = None
    inner_iterations: Count = 10
    velocity_step: Positive | None = None
    thomsen_step: Positive | None = None


class MigrationKeys(Section):
    spacing: Annotated[Lengths, Field(max_length=2)] | None = None
    offsets: Count | None = None
    aperture: Positive | None = None
    angle: Annotated[float, Field(gt=0, le=90)] | None = None
    mute: Positive | None = None
    antialias: bool | None = None
    interpolation: Literal["hermite", "linear", "shift"] | None = None
    station_spacing: Positive | None = None
    datums: list[float] | None = None


class Trust(Section):
    coverage: bool | None = None
    checkerboard: Lengths | None = None
    points: list[Point] | None = None
    amplitude: Annotated[float, Field(gt=0, lt=1)] | None = None
    uncertainty: bool | None = None
    samples: Annotated[int, Field(ge=2)] | None = None
    products: Count | None = None
    hidden: Annotated[float, Field(gt=0, le=0.9)] | None = None
    seed: Annotated[int, Field(ge=0)] | None = None

    @property
    def linearised(self) -> bool:
        """Whether any test needs the Gauss-Newton operator."""
        return bool(self.coverage or self.checkerboard or self.points or self.uncertainty)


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
    """The shared tables. ``catalog.config_class`` has those of the methods too."""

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
    migration: MigrationKeys = MigrationKeys()
    trust: Trust = Trust()


def only_keys(config: Config, command: str, read: Sequence[str]) -> None:
    """Refuse a key that a command would ignore. ``read`` holds keys and whole sections."""
    for name, value in config.model_dump(exclude_defaults=True).items():
        for key in [f"{name}.{inner}" for inner in value] if isinstance(value, dict) else [name]:
            if key not in read and name not in read:
                raise InputError(f"{key}: has no meaning for {command}, which reads only {', '.join(read)}")
