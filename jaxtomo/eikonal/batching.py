"""Many sources: in chunks that fit the processor's vectors and caches, spread over all devices."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import PartitionSpec

from jaxtomo.eikonal.engine import TIMES
from jaxtomo.eikonal.rules import in_turn
from jaxtomo.machine import machine_memory as machine_memory

CPU_LANES = 16
ACCELERATOR_LANES = 256
# Solved times are kept for the adjoint up to this size; beyond it each chunk is solved again.
KEPT_BYTES = 2**28


def chunk_size(shape: tuple[int, ...]) -> int | None:
    """The ``size`` for sources on a mesh. A plane in 3-D fills the vectors by itself, and one field fits the cache."""
    return 1 if len(shape) == 3 else None


def map_chunks(
    function: Callable[[Any, Any], Any], shared: Any, items: Any, bytes_per_item: int | None, size: int | None = None
) -> Any:
    """Apply ``function(shared, chunk)`` to chunks of ``items``; both have items on their first axis.

    ``bytes_per_item`` is the size of the times that the adjoint of one item needs, which is then all that it keeps;
    with None it keeps everything. A chunk has at
    most ``size`` items; by default they are sources, and it is as wide as suits the sweeps.
    """
    count = len(jax.tree.leaves(items)[0])
    # A CPU takes as long for a few sources as for a full chunk, so one chunk gains nothing from being split.
    useful = math.ceil(count / CPU_LANES) if size is None and jax.default_backend() == "cpu" else count
    devices = jax.devices() if jax.process_count() > 1 else jax.devices()[:useful]
    share = math.ceil(count / len(devices))
    if size is None:
        lanes = min(CPU_LANES if devices[0].platform == "cpu" else ACCELERATOR_LANES, 2 ** math.ceil(math.log2(share)))
        lanes = CPU_LANES if lanes == 8 else lanes  # eight lanes compile to scalar code, which is slower than sixteen
    else:
        lanes = math.ceil(share / math.ceil(share / size))
    padded = lanes * len(devices) * math.ceil(count / (lanes * len(devices)))

    def split(array: jax.Array) -> jax.Array:
        filler = jnp.broadcast_to(array[-1], (padded - count, *array.shape[1:]))
        return jnp.concatenate([array, filler]).reshape(padded // lanes, lanes, *array.shape[1:])

    kept = [TIMES] if count * (bytes_per_item or 0) <= KEPT_BYTES else []
    lean = jax.checkpoint(function, prevent_cse=False, policy=jax.checkpoint_policies.save_only_these_names(*kept))

    def on_device(shared: Any, chunks: Any) -> Any:
        # `in_turn` also hides the body from JAX, which would lift each broadcast constant out as a whole field.
        return lax.map(partial(in_turn, function if bytes_per_item is None else lean, shared), chunks)

    results = over_devices(on_device, devices)(shared, jax.tree.map(split, items))
    return jax.tree.map(lambda array: array.reshape(padded, *array.shape[2:])[:count], results)


def over_devices(function: Callable[[Any, Any], Any], devices: list[Any]) -> Callable[[Any, Any], Any]:
    """``function(shared, items)``, with the first axis of the items and of the result split evenly."""
    if len(devices) == 1:
        return function
    split = PartitionSpec("items")
    mesh = jax.sharding.Mesh(np.array(devices), ("items",))
    spread = jax.shard_map(function, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False)
    if jax.process_count() == 1:
        return spread
    # Every process gets the whole result, so that each can read it and take the same decisions.
    whole = jax.NamedSharding(mesh, PartitionSpec())
    return jax.jit(lambda shared, items: lax.with_sharding_constraint(spread(shared, items), whole))
