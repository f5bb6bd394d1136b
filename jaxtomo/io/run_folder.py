"""The folder that a run writes."""

import json
import math
from pathlib import Path
from typing import Any

from jaxtomo.errors import InputError
from jaxtomo.io.text import replacing

FORMAT_VERSION = 1
# While this file exists, what the folder holds is a run's own unfinished work.
UNFINISHED = ".unfinished"
FIGURES = "figures"
OUTPUTS = (
    "summary.json",
    "model.npz",
    "predicted.csv",
    "history.csv",
    "config.toml",
    "report.html",
    "picks.csv",
    "true_model.npz",
    "image.npz",
    "image.sgy",
    "shots.sgy",
)


class RunFolder:
    """Claims a folder without touching what is in it, until ``begin``."""

    def __init__(self, path: Path, overwrite: bool, inputs: list[Path]) -> None:
        self.path = path
        if path.exists() and not path.is_dir():
            raise InputError(f"{path}: is a file, not a folder")
        self._inputs = {source.resolve() for source in inputs}
        found = [name for name in OUTPUTS if (path / name).exists()]
        if found and not overwrite and not (path / UNFINISHED).exists():
            holds = "a finished run" if "summary.json" in found else found[0]
            raise InputError(f"{path}: already holds {holds}; choose another --out, or add --overwrite")
        if clash := [name for name in found if (path / name).resolve() in self._inputs]:
            raise InputError(f"{path / clash[0]}: is an input of this run and would be lost; choose another --out")
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot be made: {error.strerror}") from None

    def begin(self) -> None:
        """Clear an earlier run's results, now that there are new ones to write."""
        earlier = self._earlier_figures()
        self.write(UNFINISHED, "")
        for name in (*OUTPUTS, *earlier):
            (self.path / name).unlink(missing_ok=True)

    def _earlier_figures(self) -> list[str]:
        try:
            return [Path(name).name for name in json.loads((self.path / "summary.json").read_text())[FIGURES]]
        except (OSError, ValueError, KeyError, TypeError):
            return []

    def write(self, name: str, content: str | bytes) -> None:
        """Write one file whole or not at all."""
        with replacing(self.path / name) as partial:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)

    def finish(self, summary: dict[str, Any]) -> None:
        """Write the summary, which marks the run as finished."""
        self.write("summary.json", json.dumps(_finite({"format_version": FORMAT_VERSION} | summary), indent=2) + "\n")
        (self.path / UNFINISHED).unlink()


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
