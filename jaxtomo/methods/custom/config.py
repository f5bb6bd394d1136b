"""The keys of a user's own objective."""

from typing import Any

from jaxtomo.config.keys import MethodSection


class ObjectiveKeys(MethodSection):
    table = "objective"

    path: str | None = None
    options: dict[str, Any] | None = None


SECTIONS = (ObjectiveKeys,)
READS = ("objective",)
