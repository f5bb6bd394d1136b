"""Keeping XLA from fusing a producer into its readers."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, TypeVar

import jax
from jax import lax

try:
    from jax.experimental.xla_metadata import set_xla_metadata

    _not_inlined: Callable[[], Any] = partial(set_xla_metadata, inlineable="false")
    _inlined: Callable[[], Any] = partial(set_xla_metadata, inlineable="true")
except ImportError:  # it is experimental; without it the results are the same, and slower
    _not_inlined = _inlined = nullcontext

Values = TypeVar("Values")
_barrier = jax.jit(lax.optimization_barrier)


def stored(values: Values) -> Values:
    """The same values, held in memory.

    XLA fuses a producer into each shifted read of it and computes it that many times. On a CPU it fuses
    across a barrier, but not across a call that it may not inline.
    """

    def hold(value: Any) -> Any:
        with _not_inlined():
            return _barrier(value)

    return jax.tree.map(hold, values)


def recomputed(function: Callable[..., Values]) -> Callable[..., Values]:
    """``jax.checkpoint``, in a call of its own. Else XLA would recompute early, and hold it all until it is needed."""

    def inside(*arguments: Any) -> Values:
        with _inlined():
            return function(*arguments)

    whole = jax.jit(jax.checkpoint(inside, prevent_cse=False))

    def call(*arguments: Any) -> Values:
        with _not_inlined():
            return whole(*arguments)

    return call
