"""``jaxtomo predict``."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from jaxtomo.cli.common import (
    MODEL,
    command,
    config_of,
)


def add_to(commands: Any) -> None:
    parser = command(
        commands, "predict", "write what a model predicts for a file of picks", _run, model=MODEL, picks="any picks"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.csv", help="the table to write")


def _run(args: Namespace) -> None:
    from jaxtomo.runs.predict import predict

    predict(args.model, args.picks, args.out, config_of(args))
