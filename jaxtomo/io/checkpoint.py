"""Checkpoints: the arrays of a pytree by their paths, and notes as JSON, in one ``.npz``. Nothing is pickled."""

import json
import time
import zipfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.text import replacing

FORMAT_VERSION = 1
# Seconds between checkpoints, unless writing would then take more than this share of the time.
INTERVAL, MOST_SPENT = 1.0, 0.1


class Checkpoint:
    """The checkpoint of one run. ``identity`` holds what must be the same for another process to resume it."""

    def __init__(self, path: Path, identity: dict[str, Any], resume: bool = False, writes: bool = True) -> None:
        self.path, self.identity, self.writes = path, identity, writes
        self.resuming, self._due = resume and path.exists(), 0.0
        if self.resuming:
            require_same(self._read(())[1]["identity"], identity, path.parent)

    @classmethod
    def identity_in(cls, path: Path) -> dict[str, Any]:
        """That of a stored checkpoint."""
        return cls(path, {})._read(())[1]["identity"]

    def due(self) -> bool:
        """Whether it is time for another."""
        return time.monotonic() >= self._due

    def save(self, tree: Any, notes: dict[str, Any]) -> None:
        """Replace the checkpoint, or leave the earlier one whole."""
        if not self.writes:
            return
        began, arrays, places = time.monotonic(), dict[str, Any](), {}
        for path, leaf in jax.tree.leaves_with_path(tree):
            places[jax.tree_util.keystr(path)] = name = f"array{id(leaf)}"
            arrays[name] = np.asarray(leaf)
        text = json.dumps({"identity": self.identity, "places": places, "notes": notes})
        with replacing(self.path, durable=True) as partial, partial.open("wb") as file:
            np.savez(file, format_version=FORMAT_VERSION, contents=np.frombuffer(text.encode(), np.uint8), **arrays)
        self._due = began + max(INTERVAL, (time.monotonic() - began) / MOST_SPENT)

    def load(self, like: Any) -> tuple[Any, dict[str, Any]]:
        """The stored tree, which has the structure of ``like``, and the notes."""
        tree, contents = self._read(like)
        return tree, contents["notes"]

    def _read(self, like: Any) -> tuple[Any, dict[str, Any]]:
        try:
            with np.load(self.path, allow_pickle=False) as file:
                if (version := int(file["format_version"])) <= FORMAT_VERSION:
                    contents = json.loads(file["contents"].tobytes())
                    places = contents["places"]
                    return jax.tree.map_with_path(
                        lambda path, _: file[places[jax.tree_util.keystr(path)]], like
                    ), contents
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{self.path}: is damaged ({error}); start again with --overwrite") from None
        raise InputError(f"{self.path}: has format version {version}; upgrade jaxtomo to resume it")


def require_same(stored: dict[str, Any], given: dict[str, Any], folder: Path) -> None:
    """Refuse to go on with a run whose keys or files were different."""
    for key in sorted({*stored, *given}):
        if (old := stored.get(key)) != (new := given.get(key)):
            change = "its file has changed" if "sha256:" in f"{old}{new}" else f"it was {old!r} and is now {new!r}"
            raise InputError(f"{folder}: cannot be resumed: {key} differs, {change}; start again with --overwrite")
