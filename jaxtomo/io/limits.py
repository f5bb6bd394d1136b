"""Limits on input, checked before anything is allocated."""

import zipfile
from pathlib import Path

from jaxtomo.eikonal.batching import machine_memory
from jaxtomo.errors import InputError

MOST_BYTES = 2**32
MOST_ROWS = 20_000_000
MOST_NODES = 100_000_000


def require_size(path: Path, size: float, growth: float = 1.0) -> None:
    """Refuse content of ``size`` bytes that passes the limit, or that would not fit once it has grown in memory."""
    if size > MOST_BYTES:
        raise InputError(f"{path}: holds {size / 2**30:.3g} GiB, past the limit of {MOST_BYTES // 2**30} GiB")
    if size * growth > machine_memory():
        raise InputError(
            f"{path}: needs about {size * growth / 2**30:.0f} GiB to read, "
            f"but this machine has {machine_memory() / 2**30:.0f} GiB"
        )


def require_unpacked_size(path: Path, growth: float) -> None:
    """``require_size`` for what a zip archive holds."""
    with zipfile.ZipFile(path) as archive:
        require_size(path, sum(member.file_size for member in archive.infolist()), growth)


def require_rows(path: Path, count: int) -> None:
    """Refuse too many picks."""
    if count > MOST_ROWS:
        raise InputError(f"{path}: has {count} rows, past the limit of {MOST_ROWS}")


def require_nodes(where: object, count: int) -> None:
    """Refuse too large a grid."""
    if count > MOST_NODES:
        raise InputError(f"{where}: gives {count} nodes, past the limit of {MOST_NODES}; a coarser grid would do")
