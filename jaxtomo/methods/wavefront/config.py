"""The keys of wavefront tomography."""

from jaxtomo.config.keys import Count, MethodSection, Positive


class WavefrontKeys(MethodSection):
    table = "wavefront"

    error: Positive | None = None
    steps: Count | None = None
    surface_velocity: Positive | None = None


SECTIONS = (WavefrontKeys,)
READS = ("wavefront",)
