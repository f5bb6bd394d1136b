"""``jaxtomo run``."""

from argparse import Namespace
from typing import Any

from jaxtomo.cli.common import (
    TOML,
    add_folder,
    add_machines,
    command,
    invert_into_folder,
    join_machines,
)


def add_to(commands: Any) -> None:
    parser = command(commands, "run", "invert as a config says", _run, config=TOML)
    add_folder(parser)
    add_machines(parser)


def _run(args: Namespace) -> None:
    join_machines(args)
    invert_into_folder(args)
