"""How much memory and how many cores this process may use."""

import os
import sys
from contextlib import suppress
from functools import cache


def cores() -> int:
    """Those that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def machine_memory() -> int:
    """Bytes of physical memory, or fewer if a control group or ``ulimit`` allows fewer."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 2**33
    return min([physical, *group_limits(), *_left_by_ulimit()])


@cache
def group_limits(root: str = "") -> list[int]:
    """The limits of this process's control group and of those above it, in version 1 or 2."""
    groups = {""}
    with suppress(OSError, ValueError):
        for entry in _read(f"{root}/proc/self/cgroup").splitlines():
            _, controllers, name = entry.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                parts = name.split("/")
                groups |= {"/".join(parts[: k + 1]).rstrip("/") for k in range(len(parts))}
    limits = []
    for group in groups:
        for file in (f"{group}/memory.max", f"/memory{group}/memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # a group without a limit says "max"
                limits.append(int(_read(f"{root}/sys/fs/cgroup{file}")))
    return limits


def _read(name: str) -> str:
    with open(name) as file:
        return file.read()


def _left_by_ulimit() -> list[int]:
    """These limits count address space, of which JAX's libraries and threads take much before any array exists."""
    if sys.platform == "win32":
        return []
    import resource

    left = []
    for kind, column in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with suppress(OSError):
                limit -= int(_read("/proc/self/statm").split()[column]) * resource.getpagesize()
            left.append(max(limit, 2**20))
    return left
