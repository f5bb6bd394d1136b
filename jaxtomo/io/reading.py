"""What the user says of a data file, and how a reader answers."""

import logging
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from jaxtomo.model.line import Line

Say = Callable[[str], None]


class Reading(NamedTuple):
    """What a file does not say of itself. All fields but the last two are the config's ``data`` keys."""

    columns: Sequence[str] | None = None
    sheet: str | None = None
    vertical: str | None = None
    length_unit: str | None = None
    time_unit: str | None = None
    samples: int | None = None
    time_step: float | None = None
    velocity_unit: str | None = None
    shots: str | None = None
    receivers: str | None = None
    sample_format: str | None = None
    geometry: str | None = None
    start_time: float | None = None
    #: The line on the map that the data share with a model or with other data.
    line: Line | None = None
    #: 2 or 3, if the config or a model decides how many axes the positions keep.
    dimensions: int | None = None


def warn_unused(keys: Iterable[str], why: str, say: Say) -> None:
    """Warn of each key that the user gave and that cannot apply."""
    for key in keys:
        say(f"Warning: {key} is not used, since {why}.")


def log(text: str) -> None:
    """Log a message, which the command line prints. One that starts with "Warning" is a warning."""
    logging.getLogger("jaxtomo").log(logging.WARNING if text.startswith("Warning") else logging.INFO, text)
