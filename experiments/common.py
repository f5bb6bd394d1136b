"""What the experiments share. Import it before JAX: it asks for one CPU device per core."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(os.cpu_count()))

import jax  # noqa: E402
import numpy as np  # noqa: E402


def fastest(*functions: Callable[[], Any], repeats: int = 5) -> list[float]:
    """The least seconds of each function after a first call. They take turns, so that drift hits all alike."""
    seconds = np.zeros((repeats + 1, len(functions)))
    for row in seconds:
        for k, function in enumerate(functions):
            began = time.perf_counter()
            jax.block_until_ready(function())
            row[k] = time.perf_counter() - began
    return seconds[1:].min(axis=0).tolist()


def rms(values: Any) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def gradient_times(a: np.ndarray, b: np.ndarray, v0: float, gradient: tuple[float, ...]) -> np.ndarray:
    """The closed-form time between points in ``v = v0 + gradient · point``."""
    g = np.linalg.norm(gradient)
    return np.arccosh(1 + g * g * ((a - b) ** 2).sum(-1) / (2 * (v0 + a @ gradient) * (v0 + b @ gradient))) / g


def raytraced(name: str) -> Path:
    """A file of ray-traced data."""
    if "JAXTOMO_DATA" not in os.environ:
        raise SystemExit("set JAXTOMO_DATA to the folder that holds raytraced/")
    return Path(os.environ["JAXTOMO_DATA"]) / "raytraced" / name


def jaxtomo(*arguments: Any) -> tuple[float, float]:
    """Run the command line in a process of its own, and return its seconds and its peak memory in GiB."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "jaxtomo", *map(str, arguments)]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        raise SystemExit(f"jaxtomo {arguments[0]} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 2**20


def scored(grid: Any, depth: float = 2000) -> np.ndarray:
    """The nodes on which a model is scored: down to ``depth``, and 1 km or more from the sides."""
    return (grid.z[:, None] <= depth) & (grid.x >= grid.x[0] + 1000) & (grid.x <= grid.x[-1] - 1000)
