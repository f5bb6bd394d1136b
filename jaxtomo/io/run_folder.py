"""The folder that a run writes."""

import contextlib
import csv
import io
import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.text import read_bytes, write_text

FORMAT_VERSION = 1
# While this file exists, what the folder holds is a run's own unfinished work.
UNFINISHED = ".unfinished"
CHECKPOINT = "checkpoint.npz"
#: A run keeps data that came from memory under one of these names, so that its config can repeat it.
GIVEN = ("given-data.csv", "given-data.sgt", "given-data.npz")
#: The picks that a run made itself: on records, or in a true model.
PICKS = "picks.csv"
#: The thin layers that slope tomography takes from records.
PATTERN = "pattern.npz"
# Beside these, a run writes its figures and the tables of joined methods.
OUTPUTS = (
    "summary.json",
    "model.npz",
    "predicted.csv",
    "history.csv",
    "config.toml",
    "report.html",
    PICKS,
    "picks.html",
    PATTERN,
    "refractors.csv",
    "events.csv",
    "rays.vtk",
    "true_model.npz",
    "image.npz",
    "image.sgy",
    "shots.sgy",
    *GIVEN,
)
_KINDS = {"used": bool, "hidden": bool, "iteration": int, "stage": int}


class RunFolder:
    """Claims a folder without touching what is in it, until ``begin``."""

    def __init__(self, path: Path, overwrite: bool, inputs: list[Path], resume: bool = False) -> None:
        self.path = path
        if path.exists() and not path.is_dir():
            raise InputError(f"{path}: is a file, not a folder")
        self._inputs = {source.resolve() for source in inputs}
        found = [name for name in OUTPUTS if (path / name).exists()]
        if resume and overwrite:
            raise InputError("--resume goes on with a run and --overwrite starts it again; give one of them")
        if (interrupted := (path / CHECKPOINT).exists()) and not resume and not overwrite:
            raise InputError(f"{path}: holds an unfinished run; add --resume to go on, or --overwrite to start again")
        ours = interrupted or (path / UNFINISHED).exists() or (resume and "summary.json" in found)
        if found and not overwrite and not ours:
            holds = "a finished run" if "summary.json" in found else found[0]
            raise InputError(f"{path}: already holds {holds}; choose another --out, or add --overwrite")
        if clash := [name for name in found if (path / name).resolve() in self._inputs and name not in GIVEN]:
            raise InputError(f"{path / clash[0]}: is an input of this run and would be lost; choose another --out")
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot be made: {error.strerror}") from None

    def begin(self) -> None:
        """Clear an earlier run's results, now that there are new ones to write."""
        earlier = self.files(self.summary(self.path) or {})
        self.write(UNFINISHED, "")
        for name in (*earlier, *(partial.name for partial in self.path.glob(".partial-*"))):
            if (stale := self.path / name).resolve() not in self._inputs:
                stale.unlink(missing_ok=True)

    @staticmethod
    def files(summary: dict[str, Any]) -> list[str]:
        """The names of all that a run with this summary may have written."""
        terms = range(2, 2 + len(summary.get("joint", ())))
        joined = [f"{name}-{number}.csv" for number in terms for name in ("predicted", "picks")]
        return [Path(name).name for name in (*OUTPUTS, *summary.get("figures", ()), *joined)]

    @staticmethod
    def summary(path: Path) -> dict[str, Any] | None:
        """That of a finished run."""
        try:
            found = json.loads((path / "summary.json").read_text())
        except (OSError, ValueError):
            return None
        return found if isinstance(found, dict) else None

    def write(self, name: str, content: str | bytes) -> None:
        """Write one file whole or not at all."""
        write_text(self.path / name, content)

    def finish(self, summary: dict[str, Any]) -> None:
        """Write the summary, which marks the run as finished."""
        self.write("summary.json", json.dumps(stored_summary(summary), indent=2) + "\n")
        (self.path / CHECKPOINT).unlink(missing_ok=True)
        (self.path / UNFINISHED).unlink()


def spare(out: Path, *inputs: Path) -> None:
    """Refuse to write over an input."""
    if out.resolve() in [path.resolve() for path in inputs]:
        raise InputError(f"{out}: is an input and would be lost; choose another name for the output")


def stored_summary(summary: dict[str, Any]) -> dict[str, Any]:
    """A summary as ``summary.json`` holds it."""
    return _finite({"format_version": FORMAT_VERSION} | summary)


def read_columns(path: Path) -> dict[str, np.ndarray]:
    """A table that a run wrote, as it was before: numbers, flags and text."""
    try:
        header, *rows = csv.reader(io.StringIO(read_bytes(path).decode()))
        columns = zip(header, zip(*rows, strict=True), strict=True)
        return {as_typed(name): _column(name, cells) for name, cells in columns}
    except InputError:
        raise
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: is not the table that the run wrote: {error}") from None


def _column(name: str, cells: tuple[str, ...]) -> np.ndarray:
    if not any(re.match(r"0\d", cell) for cell in cells):  # a label such as 007 stays text
        with contextlib.suppress(ValueError):
            return np.array(cells, float).astype(_KINDS.get(name, float))
    return np.array([as_typed(cell) for cell in cells], object)


def as_typed(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return re.sub(r"(?:^|(?<=[,;\t\r\n]))'(?=\s*[-=+@])", "", text)


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
