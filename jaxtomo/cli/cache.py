"""The folder of compiled programs, which must never cost a run more than the time to compile."""

import os
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

_TROUBLE = r"Error (reading|writing) persistent compilation cache entry for '([^']*)'"


def use_cache() -> None:
    """Keep compiled programs, in the user's own folder if JAX is given one, unless its cache is switched off."""
    if os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "true").lower() in ("0", "n", "no", "f", "false", "off"):
        return
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "jaxtomo" / "compiled"
        with suppress(OSError):  # without a cache every run compiles, but gives the same result
            folder.mkdir(parents=True, exist_ok=True)
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    show = warnings.showwarning

    def heal_or_show(message: Warning | str, *arguments: Any, **options: Any) -> None:
        if (trouble := re.match(_TROUBLE, str(message))) is None:
            show(message, *arguments, **options)
        elif trouble[1] == "reading" and (folder := os.environ.get("JAX_COMPILATION_CACHE_DIR")):
            _remove_damaged(Path(folder), trouble[2])

    # A warning is JAX's only word of a bad entry. It comes before the program is compiled and stored again.
    warnings.filterwarnings("always", _TROUBLE)
    warnings.showwarning = heal_or_show


def _remove_damaged(folder: Path, program: str) -> None:
    """JAX never replaces an entry. It names only the program, of which there may be many entries."""
    with suppress(OSError):
        entries = [entry for entry in folder.iterdir() if entry.name.startswith(f"{program}-")]
        entries = [entry for entry in entries if entry.name.endswith("-cache")]
        for entry in [entry for entry in entries if not _is_whole(entry)] or entries:
            entry.unlink(missing_ok=True)


def _is_whole(entry: Path) -> bool:
    try:
        from jax._src.compilation_cache import decompress_executable

        return bool(decompress_executable(entry.read_bytes()))
    except Exception:  # each of the compressors that JAX may use has an error of its own
        return False
