"""``jaxtomo check-gradient``."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from jaxtomo.cli.common import (
    TOML,
    command,
    config_of,
)


def add_to(commands: Any) -> None:
    parser = command(
        commands,
        "check-gradient",
        "run Taylor, dot-product and Hessian tests on a config's objective",
        _run,
        config=TOML,
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE.png", help="the Taylor plot; by default CONFIG-taylor.png here"
    )


def _run(args: Namespace) -> int:
    from jaxtomo.runs.check import check_gradient

    return 0 if check_gradient(config_of(args), args.out or Path(f"{args.config.stem}-taylor.png")) else 1
