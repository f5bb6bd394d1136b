"""``jaxtomo migrate``."""

from argparse import Namespace
from typing import Any

from jaxtomo.cli.common import (
    MODEL,
    TRACES,
    add_folder,
    command,
    config_of,
)


def add_to(commands: Any) -> None:
    parser = command(
        commands, "migrate", "make a depth image and its gathers by Kirchhoff migration", _run, data=TRACES, model=MODEL
    )
    parser.add_argument("--segy", action="store_true", help="write the image as SEG-Y too")
    add_folder(parser, resumes=False)


def _run(args: Namespace) -> None:
    from jaxtomo.runs.migrate import migrate

    migrate(args.data, args.model, args.out, config_of(args), args.overwrite, args.segy)
