"""What every run ends with: its config, figures, report and summary."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jaxtomo
from jaxtomo.config.files import to_toml
from jaxtomo.io.run_folder import RunFolder, stored_summary
from jaxtomo.io.text import write_text
from jaxtomo.report.page import Plot, page

#: Files by name, each with the function that writes it to a path.
Files = Mapping[str, Callable[[Path], None]]


def report_files(keys: dict[str, Any], findings: list[str], plots: list[Plot], choices: list[str]) -> Files:
    """The figures, and the page that holds them."""
    figures = {f"{plot.name}.png": partial(_write_figure, plot) for plot in plots}
    return {**figures, "report.html": partial(_write_page, keys, findings, plots, choices)}


def _write_figure(plot: Plot, path: Path) -> None:
    write_text(path, plot.png)


def _write_page(keys: dict[str, Any], findings: list[str], plots: list[Plot], choices: list[str], path: Path) -> None:
    write_text(path, page(keys["title"], findings, plots, choices=choices, config=to_toml(keys, path.parent)))


def completed(summary: dict[str, Any], findings: list[str], plots: list[Plot], began: float) -> dict[str, Any]:
    """A summary with what every one holds. ``began`` is from ``time.perf_counter``."""
    more = {
        "findings": findings,
        "seconds": round(time.perf_counter() - began, 2),
        "figures": [f"{plot.name}.png" for plot in plots],
        "versions": {"jaxtomo": jaxtomo.__version__} | {name: version(name) for name in ("jax", "optax", "numpy")},
    }
    return stored_summary(summary | more)


def publish(folder: RunFolder, keys: dict[str, Any], files: Files, summary: dict[str, Any] | None) -> None:
    """Replace what a folder holds. Without a summary, the run stays unfinished."""
    folder.begin()
    for name, write in files.items():
        write(folder.path / name)
    folder.write("config.toml", to_toml(keys, folder.path))
    if summary is not None:
        folder.finish(summary)
