"""What a run tells its user. It all goes to the logger ``jaxtomo``, which the command line prints."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

LOGGER = logging.getLogger("jaxtomo")


def say(text: str) -> None:
    """Log a message. One that starts with "Warning" is a warning."""
    LOGGER.log(logging.WARNING if text.startswith("Warning") else logging.INFO, text)


class Notes:
    """Says what a run chooses, and keeps it for the report."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def __call__(self, text: str) -> None:
        self.lines.append(text)
        say(text)


@contextmanager
def silence() -> Iterator[None]:
    """Within this, nothing is said."""

    def nothing(_: logging.LogRecord) -> bool:
        return False

    LOGGER.addFilter(nothing)
    try:
        yield
    finally:
        LOGGER.removeFilter(nothing)
