"""The keys of reflection tomography."""

from typing import Annotated, Literal

from pydantic import Field

from jaxtomo.config.keys import Count, MethodSection, Positive


class ReflectionKeys(MethodSection):
    table = "reflection"

    events: Literal["horizons", "facets"] | None = None
    migrations: Count | None = None
    reflectors: Count | None = None
    gather_spacing: Positive | None = None
    error: Positive | None = None
    rescale: bool | None = None
    semblance: Annotated[float, Field(gt=0, lt=1)] | None = None


SECTIONS = (ReflectionKeys,)
READS = ("reflection", "migration")
