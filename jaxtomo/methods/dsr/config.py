"""The keys of DSR tomography."""

from typing import Literal

from jaxtomo.config.keys import MethodSection


class DsrKeys(MethodSection):
    table = "dsr"

    scheme: Literal["implicit", "explicit"] | None = None
    noncausal: bool | None = None


SECTIONS = (DsrKeys,)
READS = ("dsr", "data.error")
