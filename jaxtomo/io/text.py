"""Reading text files, and writing any file so that a failure leaves the old one whole."""

import codecs
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxtomo.errors import InputError
from jaxtomo.io.limits import require_memory, require_rows, require_size
from jaxtomo.io.signatures import refuse_unread

BYTES_PER_LINE = 250


def read_bytes(path: Path, count: int = -1, growth: float = 3.0) -> bytes:
    """The start of a file or all of it, if that fits in memory after growing by a factor."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is {'a folder' if path.is_dir() else 'a pipe or a device'}, not a file")
        require_size(path, path.stat().st_size if count < 0 else count, growth)
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with every line end as a newline."""
    refuse_unread(path, read_bytes(path, 64))
    raw = read_bytes(path, growth=10)
    # Each line becomes an object of its own, which for short lines is most of the memory.
    lines = max(raw.count(b"\n"), raw.count(b"\r"))
    require_rows(path, lines - 1)
    require_memory(path, 6 * len(raw) + BYTES_PER_LINE * lines)
    even, odd = (raw[k:400:2].count(0) > len(raw[k:400:2]) / 2 for k in (0, 1))
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = raw.decode("utf-32", errors="replace")
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", errors="replace")
    elif even != odd:
        text = raw.decode("utf-16-be" if even else "utf-16-le", errors="replace")
    else:
        try:
            text = raw.decode()
        except UnicodeDecodeError:
            text = raw.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a")
    if not text.isascii():
        text = text.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ")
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
        grouped = re.fullmatch(r"-?\d{1,3}(?:[,.'\s]\d{3})+(?:[.,]\d*)?", cell.strip())
        hint = "; save it without grouped thousands" if grouped else ""
        raise InputError(f"{path}, line {line}: {name}: {problem}{hint}") from None
    if not math.isfinite(value):
        raise InputError(f"{path}, line {line}: {name}: '{cell}' is not finite")
    return value


def readable(text: str) -> str:
    """With the bytes of a file's name that are not UTF-8 taken as Latin-1."""
    return text if text.isascii() else re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), text)


def write_text(path: Path, content: str | bytes) -> None:
    """Write one file whole or not at all."""
    with replacing(path) as partial:
        partial.write_bytes(readable(content).encode(errors="replace") if isinstance(content, str) else content)


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[Path]:
    """A temporary file that takes the place of ``path`` once it is complete and, to be ``durable``, on the disk."""
    if not path.name:
        raise InputError(f"{path}: is a folder, not a file")
    partial = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield partial
        if durable:
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        with suppress(OSError):
            partial.unlink()
