"""Settings for every test, the examples in docstrings and docs among them."""

import gc
import os
import tempfile

# One device compiles a third faster. The tests that run the command in a shell use two; set this to 2 for all to.
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "1")
# Compiling takes most of the time, since the grids are small.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", os.path.join(tempfile.gettempdir(), f"jaxtomo-tests-{os.getuid()}"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000)
