"""``jaxtomo convert``."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from jaxtomo.cli.common import (
    command,
    config_of,
)


def add_to(commands: Any) -> None:
    parser = command(commands, "convert", "write picks, a model or records in another format", _run)
    parser.add_argument("files", nargs="+", metavar="file", help="the file to read; or records, or their folder")
    parser.add_argument("out", type=Path, help="the file to write")


def _run(args: Namespace) -> None:
    from jaxtomo.runs.files import convert

    convert(args.files, args.out, config_of(args))
