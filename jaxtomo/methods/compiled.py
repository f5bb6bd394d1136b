"""Traced programs kept on disk beside JAX's compiled ones.

JAX's cache is keyed by the lowered program, so on its own it saves the compilation but not the
tracing, which for a small survey takes longer than the inversion.
"""

import contextlib
import hashlib
import threading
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


class Remembered:
    """``jax.jit(function)`` for this package's own code, traced once per machine. Any thread may call it."""

    def __init__(self, function: Callable[..., Any], key: str | None, like: Callable[..., Any]) -> None:
        self._function, self._key, self._like = function, key, like
        self._programs: dict[Any, Any] = {}
        self._called: set[Any] = set()
        self._compiling = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        leaves, signature = _flattened(arguments)
        if signature in self._called:
            results = self._programs[signature](*leaves)
        else:
            with self._compiling:
                results = self._program(leaves, *signature)(*leaves)
            self._called.add(signature)
        return jax.tree.unflatten(jax.tree.structure(self._like(*arguments)), results)

    def prepare(self, *arguments: Any) -> None:
        """Compile it for arguments like these, and do not run it."""
        leaves, signature = _flattened(arguments)
        with self._compiling:
            if signature not in self._programs:
                self._program(leaves, *signature).lower(*leaves).compile()

    def _program(self, leaves: list[Any], structure: Any, types: Any) -> Any:
        def flat(*leaves: Any) -> list[Any]:
            return jax.tree.leaves(self._function(*jax.tree.unflatten(structure, leaves)))

        if (structure, types) not in self._programs:
            self._programs[structure, types] = _recent(flat, leaves, self._key and f"{self._key} {structure} {types}")
        return self._programs[structure, types]


def remembered(function: Callable[..., Any], key: str | None, like: Callable[..., Any] = lambda *_: 0) -> Remembered:
    """``key`` must name the function and all it closes over; with None nothing is kept.

    ``like(*arguments)`` has the pytree structure of its result, by default one array.
    """
    return Remembered(function, key, like)


def _flattened(arguments: Any) -> tuple[list[Any], tuple[Any, Any]]:
    """The leaves; and their structure and types, which decide the program."""
    leaves, structure = jax.tree.flatten(arguments)
    leaves = [np.asarray(leaf) if isinstance(leaf, int | float) else leaf for leaf in leaves]
    types = [(leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)) for leaf in leaves]
    return leaves, (structure, (*types, jax.config.values["jax_enable_x64"]))


def _recent(function: Any, leaves: list[Any], key: str | None) -> Any:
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


def _program(function: Any, leaves: list[Any], key: str | None) -> Any:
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
