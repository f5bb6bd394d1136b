"""The command line: parse arguments, call a workflow, set the exit status."""

import argparse
import copy
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxtomo import __version__
from jaxtomo.cli import process
from jaxtomo.errors import InputError

DEMO = {
    "title": "Demo: slope tomography of a folded basin",
    "method": "past",
    "synthetic": {"model": "folded", "picks": 3000, "noise": 0.002, "slope_noise": 2e-6},
    "optimizer": {"iterations": 100},
}
METHODS = "first-break, dsr, diffraction, past, ast, time-to-depth, reflection, focusing, nip, or module:function"


def command_line() -> None:
    """The ``jaxtomo`` command."""
    try:
        status = main()
    except BrokenPipeError:
        status = 141  # as for a command whose reader, such as head, has gone
    process.leave(status)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for success, 1 for a failed check or trial, and 2 for bad input."""
    args = _parser().parse_args(arguments)
    process.configure()
    try:
        if getattr(args, "coordinator", None) is not None:
            process.join(args.coordinator, args.processes, args.process, args.bind)
        return _dispatch(args)
    except InputError as error:
        print(f"jaxtomo: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as interruption:
        print("; ".join(["jaxtomo: interrupted", *interruption.args]), file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="jaxtomo", description="Seismic traveltime tomography: picks to velocity.")
    parser.add_argument("--version", action="version", version=f"jaxtomo {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, **files: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text)
        for file, meaning in files.items():
            sub.add_argument(file, type=str if file == "file" else Path, help=meaning)
        sub.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="a config key, as data.error=0.001"
        )
        return sub

    traces, model, toml = "a SEG-Y or Seismic Unix file", "a velocity model", "a TOML file"
    demo = command("demo", "run slope tomography on picks made in a built-in model")
    invert = command("invert", "turn a file of picks into a velocity model", file="picks, RMS velocities or traces")
    invert.add_argument("--method", help=f"{METHODS}; by default it suits the file")
    run = command("run", "invert as a config says", config=toml)
    sweep = command("sweep", "run many variants of a config, and compare them", config=toml)
    sweep.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder of all trials")
    sweep.add_argument(
        "--workers", type=int, default=1, metavar="N", help="local trials at a time; each uses all cores"
    )
    sweep.add_argument("--scheduler", metavar="ADDRESS", help="run the trials on this Dask scheduler")
    predict = command("predict", "write what a model predicts for a file of picks", model=model, picks="any picks")
    predict.add_argument("--out", type=Path, required=True, metavar="FILE.csv", help="the table to write")
    check = command("check-gradient", "run Taylor and dot-product tests on a config's objective", config=toml)
    check.add_argument(
        "--out", type=Path, metavar="FILE.png", help="the Taylor plot; by default CONFIG-taylor.png here"
    )
    command("info", "say what is understood of a file", file="picks, a model or traces")
    command("convert", "write picks or a model in another format", file="the file to read", out="the file to write")
    migrate = command("migrate", "make a depth image and its gathers by Kirchhoff migration", data=traces, model=model)
    migrate.add_argument("--segy", action="store_true", help="write the image as SEG-Y too")
    redatum = command("redatum", "move the sources and receivers of traces down to a depth", data=traces, model=model)
    redatum.add_argument("--depth", type=float, required=True, metavar="Z", help="of the new datum, in metres")
    for sub in (redatum, command("shots", "model the primary reflections of a velocity model", model=model)):
        sub.add_argument("--out", type=Path, required=True, metavar="FILE.sgy", help="the traces to write")
    for sub in (demo, invert, run, migrate):
        default = Path("jaxtomo-demo") if sub is demo else None
        sub.add_argument(
            "--out", type=Path, default=default, required=not default, metavar="DIR", help="the run folder"
        )
        sub.add_argument("--overwrite", action="store_true", help="replace the run in that folder")
    for sub in (demo, invert, run):
        sub.add_argument("--resume", action="store_true", help="go on from the folder's last checkpoint")
    for sub in (invert, run):
        group = sub.add_argument_group("one inversion on several machines")
        group.add_argument("--coordinator", metavar="HOST:PORT", help="of the first process; 'auto' under Slurm")
        group.add_argument("--processes", type=int, metavar="N", help="their number")
        group.add_argument("--process", type=int, metavar="K", help="this one's, from 0")
        group.add_argument("--bind", metavar="HOST:PORT", help="where the first process listens; by default everywhere")
    return parser


def _dispatch(args: argparse.Namespace) -> int:
    from jaxtomo.config.files import make_config, read_config

    if args.command == "sweep":
        from jaxtomo.runs.sweep import sweep

        return 0 if sweep(args.config, args.set, args.out, args.workers, args.scheduler) else 1
    if "config" in args:
        config = read_config(args.config, args.set)
    else:
        keys: dict[str, Any] = {"method": args.method, "data": {"file": args.file}} if "method" in args else {}
        config = make_config(copy.deepcopy(DEMO if args.command == "demo" else keys), args.set)
    if args.command == "check-gradient":
        from jaxtomo.runs.check import check_gradient

        return 0 if check_gradient(config, args.out or Path(f"{args.config.stem}-taylor.png")) else 1
    if args.command in ("demo", "invert", "run"):
        if (
            args.command != "demo"
            and args.coordinator is None
            and (args.processes, args.process, args.bind) != (None,) * 3
        ):
            raise InputError("--processes, --process and --bind need --coordinator")
        from jaxtomo.runs.invert import run

        run(config, args.out, args.overwrite, args.resume)
    else:
        _on_files(args, config)
    return 0


def _on_files(args: argparse.Namespace, config: Any) -> None:
    from jaxtomo.runs import files, migrate, predict

    if args.command == "info":
        files.info(args.file, config)
    elif args.command == "convert":
        files.convert(args.file, args.out, config)
    elif args.command == "predict":
        predict.predict(args.model, args.picks, args.out, config)
    elif args.command == "migrate":
        migrate.migrate(args.data, args.model, args.out, config, args.overwrite, args.segy)
    elif args.command == "redatum":
        migrate.redatum(args.data, args.model, args.depth, args.out, config)
    else:
        migrate.shots(args.model, args.out, config)
