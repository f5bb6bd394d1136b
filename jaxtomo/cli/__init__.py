"""The command line: arguments, printing and exit status.

Each command is a file with ``add_to``, which declares it. Its work is imported only when it runs, so that help and
mistakes in the arguments do not wait for JAX.
"""

import argparse
import sys
from collections.abc import Sequence

from jaxtomo import __version__
from jaxtomo.cli import (
    check_gradient,
    convert,
    demo,
    info,
    invert,
    migrate,
    pick,
    predict,
    process,
    redatum,
    run,
    shots,
    sweep,
)
from jaxtomo.cli.common import printing
from jaxtomo.errors import InputError

COMMANDS = (demo, pick, invert, run, sweep, predict, check_gradient, info, convert, migrate, redatum, shots)


def command_line() -> None:
    """The ``jaxtomo`` command."""
    try:
        status = main()
    except BrokenPipeError:
        status = 141  # as for a command whose reader, such as head, has gone
    process.leave(status)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for success, 1 for a failed check or trial, and 2 for bad input."""
    parser = argparse.ArgumentParser(prog="jaxtomo", description="Seismic traveltime tomography: picks to velocity.")
    parser.add_argument("--version", action="version", version=f"jaxtomo {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for command in COMMANDS:
        command.add_to(commands)
    args = parser.parse_args(arguments)
    process.configure()
    try:
        with printing():
            return args.action(args) or 0
    except InputError as error:
        print(f"jaxtomo: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("jaxtomo: the input needs more memory than this machine, or a limit on it, allows", file=sys.stderr)
        return 2
    except KeyboardInterrupt as interruption:
        print("; ".join(["jaxtomo: interrupted", *interruption.args]), file=sys.stderr)
        return 130
