"""Work for all cores, where each piece spends its time in compiled code."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxtomo.machine import cores


def on_all_cores(function: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
    """``map`` in threads. The function must not call this one."""
    calls = list(zip(*arguments, strict=True))
    if len(calls) == 1 or jax.process_count() > 1:
        return [function(*call) for call in calls]
    return [work.result() for work in [in_background(function, *call) for call in calls]]


def in_background(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Begin a call in another thread, which would not inherit JAX's precision by itself."""
    double = jnp.result_type(float) == np.float64

    def work() -> Any:
        with jax.enable_x64(double):
            return function(*arguments)

    return _threads().submit(work)


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores())
