"""The keys of slope tomography."""

from typing import Literal

from jaxtomo.config.keys import MethodSection, Positive


class SlopeKeys(MethodSection):
    table = "slope"

    error: Positive | None = None
    focusing: Literal["weighted", "exact"] | None = None
    station_spacing: Positive | None = None


SECTIONS = (SlopeKeys,)
READS = ("slope", "data.error", "grid.order")
