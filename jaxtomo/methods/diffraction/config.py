"""The keys of diffraction tomography."""

from jaxtomo.config.keys import MethodSection, Positive


class DiffractionKeys(MethodSection):
    table = "diffraction"

    relocate: bool | None = None
    position_error: Positive | None = None


SECTIONS = (DiffractionKeys,)
READS = ("diffraction", "data.error", "grid.order")
