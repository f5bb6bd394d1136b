"""The paths of first arrivals, found by going down the field of times from each receiver."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxtomo.eikonal.terrain import Terrain, traced
from jaxtomo.eikonal.traveltimes import traveltimes
from jaxtomo.errors import InputError
from jaxtomo.model.anisotropy import TTI, each
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model, fill_air
from jaxtomo.model.surface import below_ground

# A step is this many cells long. Within this many cells of its source a ray is straight.
STEP, STRAIGHT = 0.5, 1.5
# The fields of so many nodes are held at a time.
MOST_HELD = 2**22

Solve = Callable[[np.ndarray], Any]


def ray_paths(medium: Any, grid: Grid, sources: Any, receivers: Any, surface: Any = None) -> np.ndarray:
    """The path of the first arrival from each source to its receiver.

    A ray goes down the field of times, against the direction in which energy travels, so it follows head waves and
    diffractions too. The paths are for looking at: they are NumPy arrays, and have no derivatives.

    Args:
        medium: velocity in m/s, ``[z, x]`` or ``[z, y, x]``, or a ``TTI``.
        grid: its nodes.
        sources: points ``(z, x)`` or ``(z, y, x)`` in metres, ``[pair, axis]``; or one point for all pairs.
        receivers: the same for the other end.
        surface: the depth of the ground at each column. No ray goes through the air.

    Returns:
        Points ``[pair, step, axis]``, half a cell apart, from the source to the receiver. After its end a ray is NaN.

    >>> path = ray_paths(2000.0, Grid((11, 21), 10.0), [0.0, 0.0], [60.0, 80.0])[0]
    >>> round(float(np.nansum(np.hypot(*np.diff(path, axis=0).T))))
    100
    """
    if traced(medium, sources, receivers, surface):
        raise InputError("ray_paths works on known values: call it outside of jit, grad and vmap")
    terrain = Terrain.of(grid, surface, volumes=True)
    checked = terrain.check_medium(medium)
    for name, points in (("sources", sources), ("receivers", receivers)):
        terrain.locate(name, points)
    ends = [np.atleast_2d(np.asarray(points, np.float64)) for points in (sources, receivers)]
    if any(end.ndim != 2 or len(end) not in (1, max(map(len, ends))) for end in ends):
        raise InputError(f"sources and receivers must pair up as [pair, axis], got {ends[0].shape} and {ends[1].shape}")
    model = Model(checked, grid, terrain.surface)
    first, last = np.broadcast_arrays(*ends)
    return paths_in(model, first, last, lambda at: traveltimes(checked, grid, at, surface=surface))


def paths_in(model: Model, sources: np.ndarray, receivers: np.ndarray, solve: Solve) -> np.ndarray:
    """``ray_paths`` in the fields that ``solve(points)`` gives, from whichever end has fewer positions."""
    groups = [np.unique(end, axis=0, return_inverse=True) for end in (sources, receivers)]
    swap = len(groups[1][0]) < len(groups[0][0])
    (origins, which), ends = groups[swap], sources if swap else receivers
    count, rays = max(1, MOST_HELD // math.prod(model.grid.shape)), [np.empty(0)] * len(ends)
    for first in range(0, len(origins), count):
        some, rows = origins[first : first + count], np.flatnonzero(which // count == first // count)
        found = _descend(model, np.asarray(solve(some)), some, which[rows] - first, ends[rows])
        for row, ray in zip(rows, found, strict=True):
            rays[row] = ray if swap else ray[::-1]
    paths = np.full((len(rays), max(map(len, rays)), model.grid.ndim), np.nan)
    for path, ray in zip(paths, rays, strict=True):
        path[: len(ray)] = ray
    return paths


def _descend(model: Model, times: np.ndarray, origins: np.ndarray, which: np.ndarray, ends: np.ndarray) -> list[Any]:
    """The points of each ray, from its end to the origin of its field. The steps are those of the midpoint rule."""
    grid, last = model.grid, np.array(model.grid.shape) - 1
    starts, points = grid.locate(origins), grid.locate(ends)
    headings = np.stack([_headings(model, field, start) for field, start in zip(times, starts, strict=True)])
    top = None if model.surface is None else (model.surface[None, ..., None] - grid.origin[0]) / grid.spacing[0]

    def stepped(start: np.ndarray, at: np.ndarray, field: np.ndarray, length: float) -> np.ndarray:
        new = np.clip(start + length * _unit(_interpolated(headings, field, at)), 0, last)
        if top is not None:
            new[:, :1] = np.maximum(new[:, :1], _interpolated(top, 0 * field, new[:, 1:]))
        return new

    steps, counts, moving = [points], np.ones(len(points), int), np.arange(len(points))
    for _ in range(int(4 * sum(grid.shape) / STEP)):
        moving = moving[np.linalg.norm(points[moving] - starts[which[moving]], axis=1) > STRAIGHT]
        if not len(moving):
            break
        points, here, field = points.copy(), points[moving], which[moving]
        points[moving] = stepped(here, stepped(here, here, field, STEP / 2), field, STEP)
        counts[moving] += 1
        steps.append(points)
    found = grid.place(np.stack(steps, axis=1))
    return [np.concatenate([ray[:count], origins[k, None]]) for ray, count, k in zip(found, counts, which, strict=True)]


def _headings(model: Model, times: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """The way back to the fractional index of an origin, ``[*shape, axis]``, as unit vectors in cells."""
    grid = model.grid
    offset = (np.moveaxis(np.indices(grid.shape), 0, -1) - origin) * grid.spacing
    distance = np.linalg.norm(offset, axis=-1)
    # Time over distance is smooth through the origin, so that is what is differenced.
    ratio = times / np.where(distance > 1e-3 * min(grid.spacing), distance, np.nan)
    slowness = np.stack([distance * _difference(ratio, k) / step for k, step in enumerate(grid.spacing)], axis=-1)
    slowness += (ratio / distance.clip(1e-30))[..., None] * offset
    heading = _unit(np.nan_to_num(-_energy(each(np.asarray, model.medium), slowness) / grid.spacing))
    return np.nan_to_num(fill_air(np.where(below_ground(grid, model.surface)[..., None], heading, np.nan)))


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-30)


def _difference(field: np.ndarray, axis: int) -> np.ndarray:
    """Per node: central, or one-sided beside a NaN or an edge."""
    steps = np.moveaxis(np.diff(field, axis=axis, prepend=np.nan, append=np.nan), axis, 0)
    known = np.isfinite(steps) * 1
    steps = np.where(known, steps, 0)
    return np.moveaxis((steps[1:] + steps[:-1]) / np.maximum(known[1:] + known[:-1], 1), 0, axis)


def _energy(medium: Any, slowness: np.ndarray) -> np.ndarray:
    """A vector along which the energy of a wave travels: the derivative of the eikonal equation by the slowness."""
    if not isinstance(medium, TTI):
        return slowness
    tilt = 0.0 if medium.tilt is None else medium.tilt
    cos, sin, (pz, px) = np.cos(tilt), np.sin(tilt), np.moveaxis(slowness, -1, 0) * medium.vp0
    along, across, coupling = pz * cos + px * sin, px * cos - pz * sin, 2 * (medium.epsilon - medium.delta)
    along, across = along * (1 - coupling * across**2), across * (1 + 2 * medium.epsilon - coupling * along**2)
    return np.stack([along * cos - across * sin, along * sin + across * cos], axis=-1)


def _interpolated(fields: np.ndarray, which: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The vectors of ``fields [field, *shape, component]`` at fractional indices, each in a field of its own."""
    low = index.astype(int).clip(0, np.array(fields.shape[1:-1]) - 2)
    total = np.zeros((len(index), fields.shape[-1]))
    for corner in np.ndindex((2,) * index.shape[1]):
        share = (1 - abs(index - low - corner)).prod(axis=1, keepdims=True)
        total += share * fields[which, *(low + corner).T]
    return total
