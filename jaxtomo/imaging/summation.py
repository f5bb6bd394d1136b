"""The Kirchhoff sum of one batch of traces, tile by tile of the image. Lengths are metres from the model's origin."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.eikonal.batching import map_chunks
from jaxtomo.eikonal.rules import Linear, constant
from jaxtomo.eikonal.source_tables import Squares
from jaxtomo.eikonal.storing import stored
from jaxtomo.imaging.filters import LEVEL_STEP, LEVELS, filter_bank
from jaxtomo.model.grid import Grid

#: Traces of one offset class that are summed in one step.
GROUP = 8
# The image points of a tile: the times of a batch's positions at these stay in the cache.
TILE = 4096
# The share of the aperture, and of the depth of the mute, over which weights rise from 0 to 1.
RAMP = 0.3
# Traces are read along straight lines between their samples, so a second derivative would lack its largest term.
NO_SECOND = "migration has no exact second derivative by the medium"


@jax.tree_util.register_static
@dataclass(frozen=True)
class Plan:
    """All that is the same for every batch."""

    image: Grid
    classes: int
    time_step: float
    aperture: float
    angle: float
    mute: float
    #: The moves of source and receiver from one trace to the next, or None for no anti-aliasing.
    steps: tuple[float, float] | None
    scheme: str


class Groups(NamedTuple):
    """Traces ``[group, GROUP]``, each group of one offset class."""

    #: Places among the batch's positions.
    source: Any
    receiver: Any
    #: Infinite for a place that holds no trace.
    midpoint: Any
    offset: Any
    #: The time of the first sample, in samples.
    delay: Any
    offset_class: Any


class Batch(NamedTuple):
    """The geometry of some traces. Its sizes are rounded up, so that few shapes are compiled."""

    positions: Any
    #: Of each place in the groups, among the batch's traces.
    rows: Any
    groups: Groups

    @classmethod
    def of(cls, sources: np.ndarray, receivers: np.ndarray, delays: np.ndarray, classes: np.ndarray) -> "Batch":
        positions, places = np.unique(np.concatenate([sources, receivers]), axis=0, return_inverse=True)
        midpoints = (sources + receivers)[:, 1] / 2
        order, counts = np.lexsort((midpoints, classes)), np.bincount(classes)
        sizes = -(-counts // GROUP) * GROUP
        rows: np.ndarray = np.full(GROUP * _rounded(sizes.sum() // GROUP), -1)
        rows[np.arange(len(order)) + np.repeat(np.cumsum(sizes - counts) - (sizes - counts), counts)] = order
        rows = rows.reshape(-1, GROUP)
        groups = Groups(
            places[: len(sources)][rows].astype(np.int32),
            places[len(sources) :][rows].astype(np.int32),
            np.where(rows < 0, np.inf, midpoints[rows]),
            abs(sources - receivers)[rows, 1],
            delays[rows],
            classes[rows[:, 0]].astype(np.int32),
        )
        return cls(np.resize(positions, (_rounded(len(positions)), 2)), rows.clip(0).astype(np.int32), groups)


def _rounded(count: int) -> int:
    unit = max(8, 2 ** (math.ceil(math.log2(count)) - 2))
    return -(-count // unit) * unit


class Tile(NamedTuple):
    """Image points, flattened."""

    x: Array
    #: How far from it a midpoint may lie, and the longest offset that reaches it.
    reach: Array
    longest: Array


@jax.jit
def migrate_batch(plan: Plan, tables: Squares, batch: Batch, traces: Array) -> Array:
    """The image ``[class, z, x]`` of traces ``[n, t]``."""
    dtype, (z, x) = tables.squares.dtype, plan.image.axes
    batch = jax.tree.map(lambda leaf: leaf.astype(dtype) if leaf.dtype.kind == "f" else leaf, batch)
    bank = filter_bank(traces.astype(dtype)[batch.rows], plan.time_step, 1 if plan.steps is None else LEVELS)

    def tile(shared: Any, x: Array) -> Array:
        tables, batch, bank = shared
        depth = z.astype(dtype) - jnp.interp(x, tables.stations[:, 1], tables.stations[:, 0])[:, None]
        depth = jnp.maximum(depth, 0)
        reach = jnp.minimum(depth * math.tan(plan.angle) + plan.image.spacing[1], plan.aperture)
        points = Tile(jnp.repeat(x, len(z)), reach.ravel(), jnp.minimum(plan.mute * depth.ravel(), 1e30))
        times, slopes = (
            table.reshape(len(table), -1) / plan.time_step
            for table in tables.between(batch.positions, z, x, plan.scheme)
        )
        image = _summed(plan, *stored((points, (times, slopes if plan.steps else None))), batch.groups, bank)
        # The Fresnel zone, and so the sum, grows as the root of depth.
        gain = (depth > 0) * lax.rsqrt(depth + plan.image.spacing[0])
        return image.reshape(-1, len(x), len(z)).swapaxes(0, 1) * gain[:, None]

    image = map_chunks(tile, (tables, batch, bank), jnp.asarray(x, dtype), 0, max(1, TILE // len(z)))
    return jnp.moveaxis(image, 0, 2)


def _group(plan: Plan, points: Tile, ends: list[Any], group: Groups, bank: Array) -> Array:
    """What one group adds. ``ends`` holds the rows of the tables for its sources, then for its receivers."""
    count, samples = bank.shape[-1], bank.reshape(-1)
    total = jnp.zeros_like(points.x)

    def read(place: Array, share: Array) -> Array:
        first, second = (
            samples.at[place + k].get(mode="promise_in_bounds", wrap_negative_indices=False) for k in (0, 1)
        )
        return first + share * (second - first)

    for k in range(GROUP):
        (down, source_slope), (up, receiver_slope) = ends[k], ends[GROUP + k]
        time = _clip(down + up + (1 - group.delay[k]), 0, count - 2)
        place = time.astype(jnp.int32)
        share, place = time - place, place + k * bank[0].size
        if plan.steps is None:
            value = read(place, share)
        else:
            dip = abs(plan.steps[0] * source_slope + plan.steps[1] * receiver_slope)
            level = _clip((jnp.sqrt(jnp.where(dip > 1, dip, 1)) - 1) / LEVEL_STEP, 0, LEVELS - 1.001)
            low = level.astype(jnp.int32)
            sharp, smooth = (read(place + (low + j) * count, share) for j in (0, 1))
            value = sharp + (level - low) * (smooth - sharp)
        inside = _clip((points.reach - abs(points.x - group.midpoint[k])) * (1 / (RAMP * points.reach)), 0, 1)
        unmuted = _clip((points.longest - group.offset[k]) * (1 / (RAMP * group.offset[k] + 1e-6)), 0, 1)
        total += inside * inside * (3 - 2 * inside) * unmuted * value
    return total


def _clip(value: Array, low: float, high: float) -> Array:
    """In two instructions. NaN becomes ``low``, so that no index is ever out of bounds."""
    value = jnp.where(value > low, value, low)
    return jnp.where(value < high, value, high)


def _ends(tables: Any, group: Groups) -> list[Any]:
    def row(place: Array, table: Array) -> Array:
        return lax.dynamic_index_in_dim(table, place, keepdims=False, allow_negative_indices=False)

    places = [end[k] for end in (group.source, group.receiver) for k in range(GROUP)]
    return [jax.tree.map(partial(row, place), tables) for place in places]


def _within_reach(points: Tile, groups: Groups) -> tuple[Array, Array]:
    """The groups that add anything to a tile, first; and their number."""
    gap = jnp.maximum(points.x[0] - groups.midpoint, groups.midpoint - points.x[-1]).min(axis=1)
    return jnp.argsort(gap >= points.reach.max(), stable=True), (gap < points.reach.max()).sum()


def _sum(plan: Plan, points: Tile, tables: Any, groups: Groups, bank: Array) -> Array:
    order, count = _within_reach(points, groups)

    def add(k: Array, image: Array) -> Array:
        group, traces = jax.tree.map(lambda leaf: leaf[order[k]], (groups, bank))
        return image.at[group.offset_class].add(stored(_group(plan, points, _ends(tables, group), group, traces)))

    return lax.fori_loop(0, count, add, jnp.zeros((plan.classes, len(points.x)), bank.dtype))


#: The points, the tables and the groups.
Saved = tuple[Tile, Any, Groups]


def _summed(plan: Plan, points: Tile, tables: Any, groups: Groups, bank: Array) -> Array:
    """``_sum``, which is linear in the traces, with ``_spread`` as its adjoint. Only the tables follow the medium."""
    shape, dtype = bank.shape, bank.dtype

    def forward(saved: Saved, bank: Array) -> Array:
        return _sum(plan, *saved, bank)

    def by_bank(saved: Saved, image: Array) -> Array:
        return _spread(plan, *saved, jnp.zeros(shape, dtype), image)[1]

    def by_tables(saved: Saved, bank: Array, image: Array) -> Any:
        points, _, groups = jax.tree.map(jnp.zeros_like, saved)
        return points, _spread(plan, *saved, bank, image)[0], groups

    summed = Linear("kirchhoff", forward, by_bank, by_tables, NO_SECOND)
    points, groups = constant((points, groups), "migration has no derivative by its geometry")
    return summed((points, tables, groups), bank, jax.ShapeDtypeStruct((plan.classes, len(points.x)), dtype))


def _spread(plan: Plan, points: Tile, tables: Any, groups: Groups, bank: Array, image: Array) -> tuple[Any, Array]:
    """The cotangents of the tables and the bank. It adds to rows in place, where autodiff would add whole tables."""
    order, count = _within_reach(points, groups)

    def spread(k: Array, state: tuple[Any, Array]) -> tuple[Any, Array]:
        group, traces = jax.tree.map(lambda leaf: leaf[order[k]], (groups, bank))
        pullback = jax.vjp(lambda ends, traces: _group(plan, points, ends, group, traces), _ends(tables, group), traces)
        ends, traces = pullback[1](image[group.offset_class])
        places = jnp.concatenate([group.source, group.receiver])
        rows = jax.tree.map(lambda table, *rows: table.at[places].add(jnp.stack(rows)), state[0], *ends)
        return rows, state[1].at[order[k]].set(traces)

    return lax.fori_loop(0, count, spread, jax.tree.map(jnp.zeros_like, (tables, bank)))
