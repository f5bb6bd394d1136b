"""``jaxtomo redatum``."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from jaxtomo.cli.common import (
    MODEL,
    TRACES,
    command,
    config_of,
)


def add_to(commands: Any) -> None:
    parser = command(
        commands, "redatum", "move the sources and receivers of traces down to a depth", _run, data=TRACES, model=MODEL
    )
    parser.add_argument("--depth", type=float, required=True, metavar="Z", help="of the new datum, in metres")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.sgy", help="the traces to write")


def _run(args: Namespace) -> None:
    from jaxtomo.runs.migrate import redatum

    redatum(args.data, args.model, args.depth, args.out, config_of(args))
