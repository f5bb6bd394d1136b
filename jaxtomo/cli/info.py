"""``jaxtomo info``."""

from argparse import Namespace
from typing import Any

from jaxtomo.cli.common import (
    command,
    config_of,
)


def add_to(commands: Any) -> None:
    parser = command(commands, "info", "say what is understood of a file", _run)
    parser.add_argument(
        "files", nargs="+", metavar="file", help="picks, a model or traces; or records, or their folder"
    )


def _run(args: Namespace) -> None:
    from jaxtomo.runs.files import info

    info(args.files, config_of(args))
