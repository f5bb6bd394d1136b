"""The one exception that bad input raises."""

import difflib
from collections.abc import Iterable

__all__ = ["InputError"]


class InputError(ValueError):
    """Input that cannot be used. The message names the file, line, key or argument and the cause."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A clause that offers the known name nearest to a wrong one."""
    names = sorted(known)
    near = difflib.get_close_matches(name, names, n=1, cutoff=0.5)
    return f"did you mean '{near[0]}'?" if near else f"choose from {', '.join(names)}"
