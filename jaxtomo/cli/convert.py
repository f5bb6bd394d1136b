"""``jaxtomo convert``."""

from argparse import Namespace
from typing import Any

from jaxtomo.cli.common import (
    command,
    config_of,
)


def add_to(commands: Any) -> None:
    command(
        commands,
        "convert",
        "write picks or a model in another format",
        _run,
        file="the file to read",
        out="the file to write",
    )


def _run(args: Namespace) -> None:
    from jaxtomo.runs.files import convert

    convert(args.file, args.out, config_of(args))
