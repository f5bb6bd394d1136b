"""``jaxtomo demo``."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from jaxtomo.cli.common import (
    add_folder,
    command,
    invert_into_folder,
)


def add_to(commands: Any) -> None:
    parser = command(commands, "demo", "run slope tomography on picks made in a built-in model", _run)
    add_folder(parser, Path("jaxtomo-demo"))


def _run(args: Namespace) -> None:
    title = "Demo: slope tomography of a folded basin"
    synthetic = {"model": "folded", "picks": 3000, "noise": 0.002, "slope_noise": 2e-6}
    invert_into_folder(args, title=title, method="past", synthetic=synthetic)
