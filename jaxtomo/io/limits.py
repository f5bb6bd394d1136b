"""Limits on input, checked before anything is allocated."""

import zipfile
from pathlib import Path

from jaxtomo.errors import InputError
from jaxtomo.machine import machine_memory

MOST_BYTES = 2**32
MOST_ROWS = 20_000_000
MOST_NODES = 100_000_000
# Reading a model makes about five copies of each value, in float64.
BYTES_PER_VALUE = 40


def require_memory(where: object, size: float) -> None:
    """Refuse what needs more bytes than this process may have."""
    if size > (memory := machine_memory()):
        raise InputError(
            f"{where}: needs about {size / 2**30:.3g} GiB of memory to read, "
            f"but this machine allows {memory / 2**30:.3g} GiB"
        )


def require_size(path: Path, size: float, growth: float = 1.0) -> None:
    """Refuse content of ``size`` bytes that passes the limit, or that would not fit once it has grown in memory."""
    if size > MOST_BYTES:
        raise InputError(f"{path}: holds {size / 2**30:.3g} GiB, past the limit of {MOST_BYTES // 2**30} GiB")
    require_memory(path, size * growth)


def require_unpacked_size(path: Path, growth: float) -> None:
    """``require_size`` for what a zip archive holds."""
    with zipfile.ZipFile(path) as archive:
        require_size(path, sum(member.file_size for member in archive.infolist()), growth)


def require_rows(path: Path, count: int, bytes_each: int = 0) -> None:
    """Refuse too many picks."""
    if count > MOST_ROWS:
        raise InputError(f"{path}: has {count} rows, past the limit of {MOST_ROWS}")
    require_memory(path, count * bytes_each)


def require_nodes(where: object, count: int, fields: int = 0) -> None:
    """Refuse too large a grid, or one on which so many fields cannot be read."""
    if count > MOST_NODES:
        raise InputError(f"{where}: gives {count} nodes, past the limit of {MOST_NODES}; a coarser grid would do")
    require_memory(where, count * fields * BYTES_PER_VALUE)
