"""Traced programs kept on disk beside JAX's compiled ones.

JAX's cache is keyed by the lowered program, so on its own it saves the compilation but not the
tracing, which for a small survey takes longer than the inversion.
"""

import contextlib
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import export

from jaxtomo.errors import InputError
from jaxtomo.io.text import replacing

MOST_RECENT = 32
_RECENT: dict[Any, Callable[..., Any]] = {}


def remembered(
    function: Callable[..., Any], key: str | None, like: Callable[..., Any] = lambda *_: 0
) -> Callable[..., Any]:
    """``jax.jit(function)`` for this package's own code, traced once per machine.

    ``key`` must name the function and all it closes over; with None nothing is kept.
    ``like(*arguments)`` has the pytree
    structure of its result, by default one array.
    """
    programs: dict[Any, Callable[..., Any]] = {}

    def call(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        leaves = [np.asarray(leaf) if isinstance(leaf, int | float) else leaf for leaf in leaves]
        types = tuple(jax.typeof(leaf) for leaf in leaves)
        if (structure, types) not in programs:

            def flat(*leaves: Any) -> list[Any]:
                return jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves)))

            programs[structure, types] = _recent(flat, leaves, key and f"{key} {structure} {types}")
        return jax.tree.unflatten(jax.tree.structure(like(*arguments)), programs[structure, types](*leaves))

    return call


def _recent(function: Any, leaves: list[Any], key: str | None) -> Callable[..., Any]:
    """A later run in this process finds the programs of earlier ones."""
    if key is None:
        return _program(function, leaves, key)
    place = key, jax.config.values["jax_enable_x64"], jax.config.values["jax_compilation_cache_dir"]
    _RECENT[place] = program = _RECENT.pop(place, None) or _program(function, leaves, key)
    for oldest in list(_RECENT)[:-MOST_RECENT]:
        _RECENT.pop(oldest, None)
    return program


def _everywhere(count: int) -> Any:
    """Whole on each of the first devices."""
    return jax.NamedSharding(jax.sharding.Mesh(np.array(jax.devices()[:count]), ("items",)), jax.P())


def _program(function: Any, leaves: list[Any], key: str | None) -> Callable[..., Any]:
    if jax.process_count() > 1:
        return jax.jit(function, out_shardings=_everywhere(jax.device_count()))
    folder, jitted = jax.config.values["jax_compilation_cache_dir"], jax.jit(function)
    off = (
        not jax.config.values["jax_enable_compilation_cache"] or not jax.config.values["jax_compilation_cache_max_size"]
    )
    if off or key is None or not folder or "://" in folder:
        return jitted
    setting = f"{key} {_sources()} {jax.__version__} {jax.devices()} {jax.config.values['jax_enable_x64']}"
    path = Path(folder) / f"traced-{hashlib.sha256(setting.encode()).hexdigest()}"
    try:
        stored = path.read_bytes()
    except OSError:
        stored = b""
    digest, program = stored[:32], stored[32:]
    if hashlib.sha256(program).digest() != digest:
        program = bytes(export.export(jitted)(*leaves).serialize())
        with contextlib.suppress(InputError), replacing(path) as partial:
            partial.write_bytes(hashlib.sha256(program).digest() + program)
    exported = export.deserialize(bytearray(program))
    everywhere = _everywhere(exported.nr_devices)
    return jax.jit(exported.call, in_shardings=everywhere, out_shardings=everywhere)


@cache
def _sources() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
