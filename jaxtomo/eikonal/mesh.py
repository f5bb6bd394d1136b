"""The shape of the cells that the solver steps across."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtomo.eikonal.storing import stored
from jaxtomo.model.sampling import interpolate

Vector = tuple[Any, Any]


class Edge(NamedTuple):
    """The edge from a node's straight parent to its diagonal one, as seen from the node."""

    length: Any
    height: Any  #: of the node above the edge
    foot: Any  #: of that height, along the edge
    lowest: Any  #: the sine of the ray through the straight parent
    highest: Any  #: the sine of the ray through the diagonal parent


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Mesh:
    """A regular grid, or one that hangs from the ground (see ``model.surface``)."""

    shape: tuple[int, ...] = field(metadata={"static": True})
    spacing: tuple[float, ...] = field(metadata={"static": True})
    #: The fractional row of the ground in each column, or None.
    top: Array | None = None
    #: With a ground, the edges ``[1, x, 1]`` by axis, sense and side: worked out once, to keep the trace short.
    edges: dict[tuple[int, int, int], Edge] | None = None

    @classmethod
    def hanging(cls, shape: tuple[int, ...], spacing: tuple[float, ...], top: Array) -> "Mesh":
        """The mesh whose first row is at ``top``."""
        (dz, dx), padded = spacing, jnp.pad(top, 1, mode="edge")
        drop = {-1: (padded[:-2] - top) * dz, 1: (padded[2:] - top) * dz}
        keys = [(axis, sense, side) for axis in (0, 1) for sense in (-1, 1) for side in (-1, 1)]
        # From each node to its straight parent (az, ax) and its diagonal one (bz, bx).
        level = 0 * top
        az = jnp.stack([drop[-sense] if axis else level - sense * dz for axis, sense, _ in keys])
        bz = jnp.stack([drop[-sense] + side * dz if axis else drop[side] - sense * dz for axis, sense, side in keys])
        ax = jnp.array([[-sense * dx * axis] for axis, sense, _ in keys], top.dtype)
        bx = jnp.array([[(-sense if axis else side) * dx] for axis, sense, side in keys], top.dtype)
        length = jnp.hypot(bz - az, bx - ax)
        height, foot = abs(az * bx - ax * bz) / length, (az * (az - bz) + ax * (ax - bx)) / length
        parts = length, height, foot, -foot / jnp.hypot(az, ax), (length - foot) / jnp.hypot(bz, bx)
        rows = zip(*(jnp.split(part[..., None], len(keys)) for part in stored(parts)), strict=True)
        return cls(shape, spacing, top, {key: Edge(*row) for key, row in zip(keys, rows, strict=True)})

    def position(self, index: Array) -> Vector:
        """Metres ``(z, x)`` from the grid's origin, of fractional indices ``[..., 2]``."""
        row = index[..., 0] if self.top is None else index[..., 0] + interpolate(self.top, index[..., 1:])
        return row * self.spacing[0], index[..., 1] * self.spacing[1]

    def node_positions(self, dtype: Any) -> Vector:
        """The position of every node and of the halo, broadcastable to ``[z, x, lane]``."""
        row = jnp.arange(-1, self.shape[0] + 1, dtype=dtype)[:, None, None]
        column = jnp.arange(-1, self.shape[1] + 1, dtype=dtype)[None, :, None]
        if self.top is not None:
            row = row + jnp.pad(self.top, 1, mode="edge")[None, :, None]
        return row * self.spacing[0], column * self.spacing[1]

    def offsets(self, sources: Array) -> Vector:
        """From sources ``[lane, 2]`` on the mesh to the regular grid's nodes, broadcastable to ``[z, x, lane]``."""
        row, column = jnp.indices((*self.shape, 1), sources.dtype, sparse=True)[:2]
        z, x = self.position(sources)
        return row * self.spacing[0] - z, column * self.spacing[1] - x

    def edge(self, axis: int, sense: Any, side: int) -> Edge:
        """The edge on one side of a sweep. ``sense`` may be traced."""
        if self.edges is None:
            height, length = self.spacing[axis], self.spacing[1 - axis]
            return Edge(length, height, 0.0, 0.0, length / math.hypot(length, height))
        if isinstance(sense, int):
            return self.edges[axis, sense, side]
        return jax.tree.map(partial(jnp.where, sense > 0), self.edges[axis, 1, side], self.edges[axis, -1, side])

    def shortest_step(self) -> Any:
        """The least distance from a node to the line through two of its parents."""
        if self.edges is None:
            return min(self.spacing)
        return jnp.minimum(jnp.minimum(self.edges[0, 1, 1].height, self.edges[0, 1, -1].height), self.spacing[1])
