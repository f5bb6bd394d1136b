"""Settings for every test, the examples in docstrings and docs among them."""

import os
import tempfile

# Two devices, so that every test of many sources goes through shard_map.
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")
# Compiling takes most of the time, since the grids are small.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", os.path.join(tempfile.gettempdir(), f"jaxtomo-tests-{os.getuid()}"))
