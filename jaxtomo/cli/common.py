"""The arguments that several commands share, and the printing of messages."""

import logging
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxtomo.cli import process
from jaxtomo.errors import InputError

if TYPE_CHECKING:
    from jaxtomo.config.keys import Config

TRACES, MODEL, TOML = "a SEG-Y or Seismic Unix file", "a velocity model", "a TOML file"


def command(commands: Any, name: str, text: str, action: Callable[[Namespace], Any], **files: str) -> ArgumentParser:
    """Declare a command, the files that it takes, and ``--set``. Its action returns the exit status, or None for 0."""
    parser = commands.add_parser(name, help=text, description=text)
    parser.set_defaults(action=action)
    for file, meaning in files.items():
        parser.add_argument(file, type=str if file == "file" else Path, help=meaning)
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="a config key, as data.error=0.001"
    )
    return parser


def add_folder(parser: ArgumentParser, default: Path | None = None, resumes: bool = True) -> None:
    """The flags of a command that writes a run folder."""
    parser.add_argument("--out", type=Path, default=default, required=not default, metavar="DIR", help="the run folder")
    parser.add_argument("--overwrite", action="store_true", help="replace the run in that folder")
    if resumes:
        parser.add_argument("--resume", action="store_true", help="go on from the folder's last checkpoint")


def add_machines(parser: ArgumentParser) -> None:
    """The flags that spread an inversion over processes."""
    group = parser.add_argument_group("one inversion on several machines")
    group.add_argument("--coordinator", metavar="HOST:PORT", help="of the first process; 'auto' under Slurm")
    group.add_argument("--processes", type=int, metavar="N", help="their number")
    group.add_argument("--process", type=int, metavar="K", help="this one's, from 0")
    group.add_argument("--bind", metavar="HOST:PORT", help="where the first process listens; by default everywhere")


def join_machines(args: Namespace) -> None:
    """Wait for the other processes, if the flags name any."""
    if args.coordinator is not None:
        process.join(args.coordinator, args.processes, args.process, args.bind)
    elif (args.processes, args.process, args.bind) != (None,) * 3:
        raise InputError("--processes, --process and --bind need --coordinator")


def config_of(args: Namespace, **keys: Any) -> "Config":
    """The command's config file, or else these keys; and over either, its ``--set``."""
    from jaxtomo.runs.configs import make_config, read_config

    return read_config(args.config, args.set) if "config" in args else make_config(keys, args.set)


def invert_into_folder(args: Namespace, data: Any = None, /, **keys: Any) -> None:
    """Hand the command's config and folder to ``jaxtomo.invert``."""
    from jaxtomo.runs.invert import invert

    invert(data, config=config_of(args, **keys), out=args.out, overwrite=args.overwrite, resume=args.resume)


class _Printer(logging.Handler):
    """Prints above any progress bar. Unlike logging's own handlers, it does not hide a closed pipe."""

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        tqdm.write(record.getMessage(), sys.stdout)
        sys.stdout.flush()


@contextmanager
def printing() -> Iterator[None]:
    """Within this, the package's messages are printed, and go nowhere else."""
    logger, printer = logging.getLogger("jaxtomo"), _Printer()
    level, propagates = logger.level, logger.propagate
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logger.addHandler(printer)
    try:
        yield
    finally:
        logger.removeHandler(printer)
        logger.propagate = propagates
        logger.setLevel(level)
