"""What every run ends with: its config, figures, report and summary."""

import time
from importlib.metadata import version
from typing import Any

import jaxtomo
from jaxtomo.config.keys import Config
from jaxtomo.io.run_folder import RunFolder
from jaxtomo.report.page import Plot, page


class Notes:
    """Prints what a run chooses, and keeps it for the report."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def __call__(self, text: str) -> None:
        self.lines.append(text)
        print(text, flush=True)


def publish(
    folder: RunFolder,
    config: Config,
    findings: list[str],
    plots: list[Plot],
    choices: list[str],
    summary: dict[str, Any],
    began: float,
) -> None:
    """Finish a folder. ``began`` is from ``time.perf_counter``."""
    folder.write("config.toml", config.to_toml())
    for plot in plots:
        folder.write(f"{plot.name}.png", plot.png)
    folder.write("report.html", page(str(config.title), findings, plots, choices=choices, config=config.to_toml()))
    summary = summary | {
        "seconds": round(time.perf_counter() - began, 2),
        "figures": [f"{plot.name}.png" for plot in plots],
        "versions": {"jaxtomo": jaxtomo.__version__} | {name: version(name) for name in ("jax", "optax", "numpy")},
    }
    folder.finish(summary)
    print(*findings, f"Report: {folder.path / 'report.html'}", sep="\n")
