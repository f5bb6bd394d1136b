"""``jaxtomo pick``."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from jaxtomo.cli.common import command, config_of


def add_to(commands: Any) -> None:
    parser = command(commands, "pick", "pick shot records, and write a page on which to review the picks", _run)
    parser.add_argument("records", nargs="+", help="SEG-2, SEG-Y or Seismic Unix files, or a folder of them")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="TABLE", help="such as picks.csv; its edits are kept"
    )
    parser.add_argument("--kind", default="first-breaks", help="first-breaks, which is the default, or slopes")
    parser.add_argument("--overwrite", action="store_true", help="drop the edited rows of that table too")


def _run(args: Namespace) -> None:
    from jaxtomo.runs.pick import pick

    pick(args.records, args.kind, config_of(args), args.out, overwrite=args.overwrite)
