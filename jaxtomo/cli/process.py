"""The command line's own process: its devices, its caches, and the other processes of one inversion."""

import contextlib
import ctypes
import gc
import io
import os
import sys

from jaxtomo.cli.cache import use_cache
from jaxtomo.errors import InputError
from jaxtomo.machine import cores

# Without these, XLA unrolls the 16 lanes of short kernels in 2-D, and runs those of 3-D node by node.
XLA_OPTIONS = "xla_cpu_disable_loop_unrolling,xla_cpu_disable_tiled_emitter"


def configure() -> None:
    """One CPU device per core and a persistent compilation cache, unless the user has set their own."""
    if "jax" in sys.modules:
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file's name need not be in the terminal's encoding
    if "xla_force_host_platform_device_count" not in os.environ.get("XLA_FLAGS", ""):
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(cores()))
    if "xla_backend_extra_options" not in (flags := os.environ.get("XLA_FLAGS", "")):
        os.environ["XLA_FLAGS"] = f"{flags} --xla_backend_extra_options={XLA_OPTIONS}".strip()
    use_cache()
    _keep_freed_memory()
    gc.set_threshold(100_000)  # importing and tracing make many objects and little garbage
    # The matrices of the host are small, and idle BLAS threads spin on the cores that the sweeps need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import jax

    # Work that is queued runs one piece at a time, even if several threads have queued it.
    jax.config.update("jax_cpu_enable_async_dispatch", False)


def _keep_freed_memory() -> None:
    """glibc would return each large buffer to the system, and the next iteration would fault all its pages in again."""
    trim_threshold, top_pad, most_maps = -1, -2, -4
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "gnu_get_libc_version"):
        for parameter, value in ((trim_threshold, 2**30), (top_pad, 2**24), (most_maps, 0)):
            library.mallopt(parameter, value)


def join(coordinator: str, processes: int | None, process: int | None, bind: str | None) -> None:
    """Wait for the other processes, after which all share their devices. All but the first fall silent."""
    import jax

    if coordinator != "auto":
        if not coordinator.rpartition(":")[2].isdecimal():
            raise InputError(f"--coordinator {coordinator}: must be HOST:PORT, or auto")
        if processes is None or process is None or not 0 <= process < processes:
            raise InputError("--coordinator needs --processes N, and --process from 0 to N - 1")
    try:
        address = None if coordinator == "auto" else coordinator
        jax.distributed.initialize(address, processes, process, coordinator_bind_address=bind)
    except (RuntimeError, ValueError) as error:
        raise InputError(f"--coordinator {coordinator}: the processes cannot join: {error}") from None
    if jax.process_index() > 0:
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115


def leave(status: int) -> None:
    """End the process. All files are closed by now, and taking JAX apart would cost most of a second."""
    if "jax" in sys.modules and sys.modules["jax"].distributed.is_initialized():
        sys.exit(status)  # the others wait for this one to say goodbye
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(status)
