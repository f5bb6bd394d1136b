"""The command line: parse arguments, call a workflow, set the exit status."""

import argparse
import copy
import gc
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxtomo import __version__
from jaxtomo.errors import InputError

DEMO = {
    "title": "Demo: slope tomography of a folded basin",
    "method": "past",
    "synthetic": {"model": "folded", "picks": 3000, "noise": 0.002, "slope_noise": 2e-6},
    "optimizer": {"iterations": 100},
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for success, 1 for a failed check and 2 for bad input."""
    args = _parser().parse_args(arguments)
    _configure_jax()
    try:
        return _dispatch(args)
    except InputError as error:
        print(f"jaxtomo: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("jaxtomo: interrupted", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="jaxtomo", description="Seismic traveltime tomography: picks to velocity.")
    parser.add_argument("--version", action="version", version=f"jaxtomo {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text)
        sub.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="a config key, as data.error=0.001"
        )
        return sub

    demo = command("demo", "run slope tomography on picks made in a built-in model")
    invert = command("invert", "turn a file of picks into a velocity model")
    invert.add_argument("file", help="first breaks, slope picks or RMS velocities")
    invert.add_argument(
        "--method", help="first-break, dsr, diffraction, past, ast, time-to-depth; by default it suits the file"
    )
    run = command("run", "invert as a config says")
    migrate = command("migrate", "make a depth image and its gathers by Kirchhoff migration")
    migrate.add_argument("--segy", action="store_true", help="write the image as SEG-Y too")
    redatum = command("redatum", "move the sources and receivers of traces down to a depth")
    redatum.add_argument("--depth", type=float, required=True, metavar="Z", help="of the new datum, in metres")
    shots = command("shots", "model the primary reflections of a velocity model")
    for sub in (migrate, redatum):
        sub.add_argument("data", type=Path, help="a SEG-Y or Seismic Unix file")
    for sub in (migrate, redatum, shots):
        sub.add_argument("model", type=Path, help="a velocity model")
    for sub in (redatum, shots):
        sub.add_argument("--out", type=Path, required=True, metavar="FILE.sgy", help="the traces to write")
    for sub in (demo, invert, run, migrate):
        default = Path("jaxtomo-demo") if sub is demo else None
        sub.add_argument(
            "--out", type=Path, default=default, required=not default, metavar="DIR", help="the run folder"
        )
        sub.add_argument("--overwrite", action="store_true", help="replace a finished run in that folder")
    predict = command("predict", "write what a model predicts for a file of picks")
    predict.add_argument("model", type=Path, help="a model.npz")
    predict.add_argument("picks", type=Path, help="an .sgt file or a table of picks")
    predict.add_argument("--out", type=Path, required=True, metavar="FILE.csv", help="the table to write")
    check = command("check-gradient", "run Taylor and dot-product tests on a config's objective")
    for sub in (run, check):
        sub.add_argument("config", type=Path, help="a TOML file")
    return parser


def _configure_jax() -> None:
    """One CPU device per core and a persistent compilation cache, unless the user has set their own."""
    if "jax" in sys.modules:
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if "xla_force_host_platform_device_count" not in os.environ.get("XLA_FLAGS", ""):
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(cores))
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "jaxtomo" / "compiled"
    try:
        cache.mkdir(parents=True, exist_ok=True)
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache))
    except OSError:
        pass  # without a cache every run compiles, but gives the same result
    gc.set_threshold(100_000)  # importing and tracing make many objects and little garbage
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def _dispatch(args: argparse.Namespace) -> int:
    from jaxtomo.workflows.config import make_config, read_config

    if args.command == "predict":
        from jaxtomo.workflows.predict import predict

        predict(args.model, args.picks, args.out, make_config({}, args.set))
        return 0
    if args.command in ("migrate", "redatum", "shots"):
        from jaxtomo.workflows import migrate

        config = make_config({}, args.set)
        if args.command == "migrate":
            migrate.migrate(args.data, args.model, args.out, config, args.overwrite, args.segy)
        elif args.command == "redatum":
            migrate.redatum(args.data, args.model, args.depth, args.out, config)
        else:
            migrate.shots(args.model, args.out, config)
        return 0
    if args.command == "check-gradient":
        from jaxtomo.workflows.check import check_gradient

        return 0 if check_gradient(read_config(args.config, args.set)) else 1
    if args.command == "run":
        config = read_config(args.config, args.set)
    else:
        keys: dict[str, Any] = {"method": args.method, "data": {"file": args.file}} if "file" in args else DEMO
        config = make_config(copy.deepcopy(keys), args.set)
    from jaxtomo.workflows.run import run

    run(config, args.out, args.overwrite)
    return 0
