"""Settings for every test, the examples in docstrings and docs among them."""

import gc
import os
import tempfile
from importlib.metadata import version

# One device compiles a third faster. The tests that run the command in a shell use two; set this to 2 for all to.
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "1")
# Compiling takes most of the time, since the grids are small.
QUICKLY = (
    "--xla_backend_optimization_level=1",
    # An unknown flag is fatal, and later versions lack this one.
    "--xla_cpu_use_fusion_emitters=false" if version("jaxlib").startswith("0.10.") else "",
    "--xla_cpu_parallel_codegen_split_count=1",
    "--xla_backend_extra_options=xla_cpu_disable_loop_unrolling,xla_cpu_disable_tiled_emitter",
)
os.environ.setdefault("XLA_FLAGS", " ".join(QUICKLY))
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", os.path.join(tempfile.gettempdir(), f"jaxtomo-tests-{os.getuid()}"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000)

#: The tests of these files iterate for long, so some optimisation repays its time.
ITERATING = {
    *("test_first_break", "test_near_surface", "test_workbench", "test_python", "test_map", "tutorial"),
    *("test_wave_records", "test_bad_records", "test_slope_runs", "test_reflection_records"),
}
#: No other test could use the programs of these folders, so they are not worth writing.
UNSHARED = {"eikonal", "transformations", "objectives", "imaging", "rays"}


def pytest_runtest_setup(item):
    import jax

    iterates = item.path.stem in ITERATING and "first_derivatives" not in item.fixturenames
    jax.config.update("jax_disable_most_optimizations", not iterates)
    least = float("inf") if item.path.parent.name in UNSHARED else 0.05
    jax.config.update("jax_persistent_cache_min_compile_time_secs", least)
