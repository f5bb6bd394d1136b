"""The shape of the cells that the solver steps across."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxtomo.model.sampling import interpolate

Vector = tuple[Any, Any]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Mesh:
    """A regular grid, or one that hangs from the ground (see ``model.surface``)."""

    shape: tuple[int, ...] = field(metadata={"static": True})
    spacing: tuple[float, ...] = field(metadata={"static": True})
    #: The fractional row of the ground in each column, or None.
    top: Array | None = None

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

    def drop(self, side: Any) -> Any:
        """How far, in metres, each row falls on its way to the next column on one side."""
        if self.top is None:
            return 0.0
        top = jnp.pad(self.top, 1, mode="edge")
        return (jnp.where(side > 0, top[2:], top[:-2]) - self.top)[None, :, None] * self.spacing[0]

    def parents(self, axis: int, sense: Any, side: int) -> tuple[Vector, Vector]:
        """The vectors from a node to its straight and its diagonal parent."""
        dz, dx = self.spacing
        if axis == 0:
            return (-sense * dz, 0.0), (self.drop(side) - sense * dz, side * dx)
        return (self.drop(-sense), -sense * dx), (self.drop(-sense) + side * dz, -sense * dx)

    def shortest_step(self) -> Any:
        """The least distance from a node to the line through two of its parents."""
        dz, dx = self.spacing
        steepest = 0.0 if self.top is None else jnp.maximum(abs(self.drop(1)), abs(self.drop(-1)))
        across = dz * dx / (dx * dx + steepest * steepest) ** 0.5
        return min(across, dx) if self.top is None else jnp.minimum(across, dx)
