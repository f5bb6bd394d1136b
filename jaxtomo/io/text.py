"""Reading text files, and writing any file so that a failure leaves the old one whole."""

import codecs
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxtomo.errors import InputError


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16 or Windows-1252, with every line end as a newline."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", errors="replace")
    else:
        try:
            text = raw.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    if not text.strip():
        raise InputError(f"{path}: is empty")
    return re.sub(r"\r\n?", "\n", text) if "\r" in text else text


def number(cell: str, path: Path, line: int, name: str) -> float:
    """A finite number, or an error that says where it is not one."""
    try:
        value = float(cell)
    except ValueError:
        problem = f"'{cell[:40]}' is not a number" if cell.strip() else "the value is missing"
        raise InputError(f"{path}, line {line}: {name}: {problem}") from None
    if not math.isfinite(value):
        raise InputError(f"{path}, line {line}: {name}: '{cell}' is not finite")
    return value


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file that takes the place of ``path`` once it is complete."""
    partial = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if partial.exists():
            partial.unlink()
