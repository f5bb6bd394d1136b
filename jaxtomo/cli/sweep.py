"""``jaxtomo sweep``."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from jaxtomo.cli.common import (
    TOML,
    command,
)


def add_to(commands: Any) -> None:
    parser = command(commands, "sweep", "run many variants of a config, and compare them", _run, config=TOML)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder of all trials")
    parser.add_argument(
        "--workers", type=int, default=1, metavar="N", help="local trials at a time; each uses all cores"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run the trials on this Dask scheduler")


def _run(args: Namespace) -> int:
    from jaxtomo.runs.sweep import sweep

    return 0 if sweep(args.config, args.set, args.out, args.workers, args.scheduler) else 1
