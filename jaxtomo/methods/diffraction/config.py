"""The keys of diffraction tomography."""

from typing import Literal

from jaxtomo.config.keys import MethodSection, Positive


class DiffractionKeys(MethodSection):
    table = "diffraction"

    relocate: bool | None = None
    position_error: Positive | None = None
    origin_times: bool | Literal["auto"] | None = None


SECTIONS = (DiffractionKeys,)
READS = ("diffraction", "data.error", "grid.order", "optimizer.hold_rays", "regularization.least_misfit")
