"""``jaxtomo invert``."""

from argparse import Namespace
from typing import Any

from jaxtomo.cli.common import (
    add_folder,
    add_machines,
    command,
    invert_into_folder,
    join_machines,
)
from jaxtomo.methods.catalog import METHODS


def add_to(commands: Any) -> None:
    parser = command(commands, "invert", "turn picks or shot records into a velocity model", _run)
    parser.add_argument("files", nargs="+", metavar="file", help="picks or RMS velocities; records, or their folder")
    parser.add_argument("--method", help=f"{', '.join(METHODS)}; by default it suits the file")
    add_folder(parser)
    add_machines(parser)


def _run(args: Namespace) -> None:
    join_machines(args)
    if len(args.files) > 1:
        invert_into_folder(args, args.files, method=args.method)
    else:
        invert_into_folder(args, method=args.method, data={"file": args.files[0]})
