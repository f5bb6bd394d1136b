"""``jaxtomo info``."""

from argparse import Namespace
from typing import Any

from jaxtomo.cli.common import (
    command,
    config_of,
)


def add_to(commands: Any) -> None:
    command(commands, "info", "say what is understood of a file", _run, file="picks, a model or traces")


def _run(args: Namespace) -> None:
    from jaxtomo.runs.files import info

    info(args.file, config_of(args))
