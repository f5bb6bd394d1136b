"""Peak memory of the whole process for a value and gradient with many sources: ``solver_memory.py [SOURCES]``."""

import resource
import sys

import common  # noqa: F401
import jax
import marmousi
import numpy as np

import jaxtomo as jt

if __name__ == "__main__":
    v, grid = marmousi.isotropic()
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    sources = np.stack([np.zeros(count), np.linspace(0, grid.x[-1], count)], axis=-1)
    misfit = jax.jit(jax.value_and_grad(lambda v: (jt.traveltimes(v, grid, sources, grid.nodes()[0]) ** 2).sum()))
    jax.block_until_ready(misfit(v))
    print(f"{count} sources, order 2: peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB")
