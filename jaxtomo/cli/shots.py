"""``jaxtomo shots``."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from jaxtomo.cli.common import (
    MODEL,
    command,
    config_of,
)


def add_to(commands: Any) -> None:
    parser = command(commands, "shots", "model the primary reflections of a velocity model", _run, model=MODEL)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.sgy", help="the traces to write")


def _run(args: Namespace) -> None:
    from jaxtomo.runs.migrate import shots

    shots(args.model, args.out, config_of(args))
