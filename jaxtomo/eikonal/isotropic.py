"""The local update of the isotropic eikonal equation, |∇t| = 1/v."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxtomo.eikonal.engine import Steps
from jaxtomo.eikonal.linear import parents
from jaxtomo.eikonal.mesh import Mesh, Vector
from jaxtomo.model.sampling import interpolate, norm


class IsotropicTriangle(NamedTuple):
    """A plane wave through two parents, in the frame of the edge that joins them."""

    slowness: Array
    # The fields of an ``Edge``.
    length: Any
    height: Any
    foot: Any
    lowest: Any
    highest: Any

    def _slownesses(self, straight: Array, diagonal: Array) -> tuple[Array, Array]:
        along = (straight - diagonal) * (1 / self.length)
        low, high = self.slowness * self.lowest, self.slowness * self.highest
        along = jnp.where(along > low, along, low)
        along = jnp.where(along < high, along, high)
        return along, jnp.sqrt((self.slowness - along) * (self.slowness + along))

    def time(self, straight: Array, diagonal: Array) -> Array:
        along, normal = self._slownesses(straight, diagonal)
        start = diagonal + along * self.length
        return jnp.where(straight < start, straight, start) + (self.height * normal - along * self.foot)

    def weight(self, straight: Array, diagonal: Array) -> Array:
        along, normal = self._slownesses(straight, diagonal)
        return (self.foot + self.height * along / normal) * (1 / self.length)

    def ray(self, straight: Array, diagonal: Array) -> Array:
        """The length of the ray from the edge to the node."""
        return self.height * self.slowness / self._slownesses(straight, diagonal)[1]

    def duration(self, ray: Array) -> Array:
        return self.slowness * ray


class Isotropic(NamedTuple):
    """Slowness ``[z, x, 1]`` in s/m on a mesh."""

    slowness: Array
    mesh: Mesh

    @property
    def symmetric(self) -> bool:
        return self.mesh.top is None

    @property
    def reversible(self) -> bool:
        return self.mesh.top is None

    def triangle(self, axis: int, sense: Any, side: int) -> IsotropicTriangle:
        return IsotropicTriangle(self.slowness, *self.mesh.edge(axis, sense, side))

    def uniform(self, sources: Array) -> "Isotropic":
        """The uniform medium whose exact times are factored out."""
        return Isotropic(jnp.ones((), self.slowness.dtype), self.mesh)

    def exact(self, offset: Vector) -> Array:
        """The time across an offset, if this medium is uniform."""
        return self.slowness * norm(*offset)

    def exact_gradient(self, offset: Vector) -> Vector:
        """The derivative of ``exact`` by the offset."""
        length = norm(*offset)
        factor = self.slowness / jnp.where(length > 0, length, 1)
        return factor * offset[0], factor * offset[1]

    def change(self, step: Vector, rate: Callable[[Array], Array]) -> Array:
        """The change of the time of a step to each node, as the medium's fields change at ``rate(field)`` per metre."""
        return rate(self.slowness) * norm(*step)

    def scale(self) -> Array:
        """The slowness of each node relative to that of ``uniform``."""
        return self.slowness

    def scale_at(self, sources: Array) -> Array:
        """``scale`` at fractional indices."""
        return interpolate(self.slowness[..., 0], sources)

    def least_step(self) -> Array:
        """A lower bound on the time of a step to each node, over its ``scale``."""
        return self.mesh.shortest_step()

    def missed(self, steps: Steps) -> Array:
        """The time that a step misses by taking the medium at its end, not at its middle."""
        first, second = parents(steps.middle, jnp.pad(self.slowness, ((1, 1), (1, 1), (0, 0)), mode="edge"))
        start = first + steps.weight(self) * (second - first)
        return 0.5 * steps.triangle(self).ray(steps.straight, steps.diagonal) * (start - self.slowness)
