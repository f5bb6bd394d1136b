import os
import subprocess
import sys

PROGRAM = """
from jaxtomo.cli import process
process.configure()
import jax.numpy as jnp
from jaxtomo.methods.compiled import remembered
print(remembered(lambda x: 2 * jnp.sin(x), "test")(0.0))
"""


def compiled_in(home, **variables):
    """The files in the cache after a run, which must be quiet."""
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {"XDG_CACHE_HOME": str(home), **variables}
    done = subprocess.run([sys.executable, "-P", "-c", PROGRAM], capture_output=True, text=True, env=environment)
    assert (done.stdout, done.stderr) == ("0.0\n", "")
    return {path: path.stat().st_size for path in home.rglob("*") if path.is_file()}


def test_entries_that_were_cut_off_are_replaced(tmp_path):
    whole = compiled_in(tmp_path)
    for path, size in whole.items():
        os.truncate(path, size // 2)
    healed = compiled_in(tmp_path)
    assert len(whole) >= 2 and all(healed[path] > 0.9 * size for path, size in whole.items())


def test_a_cache_that_is_off_or_cannot_be_written(tmp_path):
    assert not compiled_in(tmp_path, JAX_ENABLE_COMPILATION_CACHE="false", JAX_COMPILATION_CACHE_DIR=str(tmp_path))
    # Permissions do not stop root, but nobody can write under a file.
    (tmp_path / "file").touch()
    assert len(compiled_in(tmp_path, JAX_COMPILATION_CACHE_DIR=str(tmp_path / "file/cache"))) == 1
