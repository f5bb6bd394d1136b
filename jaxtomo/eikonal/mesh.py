"""The shape of the cells that the solver steps across."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.eikonal.facets import CORNERS, Edge, Face, Vector
from jaxtomo.eikonal.storing import stored
from jaxtomo.model.sampling import interpolate


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Mesh:
    """A regular grid, or one that hangs from the ground (see ``model.surface``)."""

    shape: tuple[int, ...] = field(metadata={"static": True})
    spacing: tuple[float, ...] = field(metadata={"static": True})
    #: The fractional row of the ground in each column, or None.
    top: Array | None = None
    #: With a ground in 2-D, the edges ``[1, x, 1]`` by axis, sense and side: worked out once, to keep the trace short.
    edges: dict[tuple[int, int, int], Edge] | None = None
    #: With a ground in 3-D, the faces ``[48, 1, y, x, 1]`` of ``CORNERS``, with their first and their second edges.
    faces: tuple[Edge, Edge, Face] | None = None

    @classmethod
    def hanging(cls, shape: tuple[int, ...], spacing: tuple[float, ...], top: Array) -> "Mesh":
        """The mesh whose first row is at ``top``."""
        if len(shape) == 3:
            top = lax.optimization_barrier(top)  # XLA would work out the faces of a known ground itself, for seconds
            a, b, c = (_towards(parents, spacing, top) for parents in CORNERS.reshape(-1, 3, 3).swapaxes(0, 1))
            faces = stored((Edge.of(a, b), Edge.of(b, c), Face.of(a, b, c)))
            return cls(shape, spacing, top, faces=jax.tree.map(lambda part: part[:, None, ..., None], faces))
        keys = [(axis, sense, side) for axis in (0, 1) for sense in (-1, 1) for side in (-1, 1)]
        straight = np.array([np.insert([0], axis, -sense) for axis, sense, _ in keys])
        diagonal = np.array([np.insert([side], axis, -sense) for axis, sense, side in keys])
        parts = Edge.of(_towards(straight, spacing, top), _towards(diagonal, spacing, top))
        rows = zip(*(jnp.split(part[..., None], len(keys)) for part in stored(parts)), strict=True)
        return cls(shape, spacing, top, {key: Edge(*row) for key, row in zip(keys, rows, strict=True)})

    def position(self, index: Array) -> Vector:
        """Metres along each axis from the grid's origin, of fractional indices ``[..., axis]``."""
        row = index[..., 0] if self.top is None else index[..., 0] + interpolate(self.top, index[..., 1:])
        return self.metres((row, *(index[..., axis] for axis in range(1, len(self.shape)))))

    def metres(self, cells: Any) -> Vector:
        """A vector given in the cells of the regular grid."""
        return tuple(part * step for part, step in zip(cells, self.spacing, strict=True))

    def node_positions(self, dtype: Any) -> Vector:
        """The position of every node and of the halo, broadcastable to a field."""
        row, *columns = (each - 1 for each in jnp.indices((*np.add(self.shape, 2), 1), dtype, sparse=True)[:-1])
        if self.top is not None:
            row = row + jnp.pad(self.top, 1, mode="edge")[None, ..., None]
        return self.metres((row, *columns))

    def offsets(self, sources: Array) -> Vector:
        """From sources ``[lane, axis]`` on the mesh to the regular grid's nodes, broadcastable to a field."""
        nodes = self.metres(jnp.indices((*self.shape, 1), sources.dtype, sparse=True)[:-1])
        return tuple(map(jnp.subtract, nodes, self.position(sources)))

    def edge(self, axis: int, sense: Any, side: int) -> Edge:
        """In 2-D, the edge on one side of a sweep. ``sense`` may be traced."""
        if self.edges is None:
            return Edge.upright(self.spacing[1 - axis], self.spacing[axis])
        if isinstance(sense, int):
            return self.edges[axis, sense, side]
        return jax.tree.map(partial(jnp.where, sense > 0), self.edges[axis, 1, side], self.edges[axis, -1, side])

    def shortest_step(self) -> Any:
        """The least distance from a node to the line or the plane through its parents."""
        if self.faces is not None:
            return self.faces[2].height.min(0)
        if self.edges is None:
            return min(self.spacing)
        return jnp.minimum(jnp.minimum(self.edges[0, 1, 1].height, self.edges[0, 1, -1].height), self.spacing[1])


def _towards(offsets: np.ndarray, spacing: tuple[float, ...], top: Array) -> Vector:
    """The vectors from every column's nodes to their neighbours at ``offsets [k, axis]``, as ``[k, *columns]``."""
    padded = jnp.pad(top, 1, mode="edge")
    windows = ([slice(1 + k, 1 + k + n) for k, n in zip(each[1:], top.shape, strict=True)] for each in offsets)
    drops = jnp.stack([padded[*window] for window in windows]) - top
    down, *level = (jnp.asarray(part, top.dtype).reshape(-1, *[1] * top.ndim) for part in (offsets * spacing).T)
    return stored(down + drops * spacing[0]), *level
