"""Timing this checkout, or an earlier commit of it, in processes of their own."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]


class Version(NamedTuple):
    """A folder that holds the package and its configs."""

    name: str = "now"
    folder: Path = ROOT

    def output(self, *arguments: object, cache: Path | None = None) -> str:
        """What Python prints with these arguments. ``cache`` is the folder of its compiled programs."""
        setting = {"PYTHONPATH": str(self.folder)} | ({"JAX_COMPILATION_CACHE_DIR": str(cache)} if cache else {})
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, env=os.environ | setting, cwd=self.folder, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(done.stderr)
        return done.stdout

    def timed(self, *arguments: object, cache: Path | None = None) -> float:
        """The seconds of that."""
        began = time.perf_counter()
        self.output(*arguments, cache=cache)
        return time.perf_counter() - began


def against(arguments: list[str], folder: Path) -> tuple[list[str], list[Version]]:
    """The other arguments; and this checkout with each ``--against=COMMIT``, which is unpacked in the folder."""
    versions = [Version()]
    for commit in (word.removeprefix("--against=") for word in arguments if word.startswith("--against=")):
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], check=True, stdout=subprocess.PIPE).stdout
        (folder / commit).mkdir()
        subprocess.run(["tar", "-x", "-C", folder / commit], input=archive, check=True)
        versions.append(Version(commit, folder / commit))
    return [word for word in arguments if not word.startswith("--against=")], versions
