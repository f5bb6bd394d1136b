"""The keys of slope tomography, and those of its picker."""

from typing import Annotated, Literal

from pydantic import Field

from jaxtomo.config.keys import MethodSection, Positive

Share = Annotated[float, Field(gt=0, lt=1)]


class SlopeKeys(MethodSection):
    table = "slope"

    error: Positive | None = None
    focusing: Literal["weighted", "exact"] | None = None
    station_spacing: Positive | None = None
    least_gain: Share | None = None
    outlier: Positive | None = None
    first_breaks: bool | None = None
    pattern: str | Literal[False] | None = None


class PickingKeys(MethodSection):
    table = "picking"

    wavelet_delay: float | None = None
    frequency: Positive | None = None
    velocity: Positive | None = None
    aperture: Positive | None = None
    semblance: Share | None = None
    keep_multiples: bool | None = None


SECTIONS = (SlopeKeys, PickingKeys)
READS = ("slope", "picking", "migration", "data.error", "grid.order")
