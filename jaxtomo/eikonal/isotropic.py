"""The local update of the isotropic eikonal equation, |∇t| = 1/v."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxtomo.eikonal.facets import Edge, Face, Vector, plus
from jaxtomo.eikonal.lines import FAR, widened, with_edges
from jaxtomo.eikonal.mesh import Mesh
from jaxtomo.eikonal.triangles import Triangles
from jaxtomo.model.sampling import clamp, interpolate, norm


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
        return jnp.where(straight < start, straight, start) + plus(self.height * normal, -self.foot, along)

    def weight(self, straight: Array, diagonal: Array) -> Array:
        along, normal = self._slownesses(straight, diagonal)
        return (self.foot + self.height * along / normal) * (1 / self.length)

    def ray(self, straight: Array, diagonal: Array) -> Array:
        """The length of the ray from the edge to the node."""
        return self.height * self.slowness / self._slownesses(straight, diagonal)[1]

    def duration(self, ray: Array) -> Array:
        return self.slowness * ray


class Slowness(NamedTuple):
    """The local solutions in 3-D: a plane wave through two parents, or through three."""

    slowness: Array

    def over_edge(self, edge: Edge, first: Array, second: Array) -> Array:
        return IsotropicTriangle(self.slowness, *edge).time(first, second)

    def over_face(self, face: Face, first: Array, second: Array, third: Array) -> Array:
        along, across = _on_face(face, first, second, third)
        # Where no wave fits the parents' times this is NaN, which fails every test.
        normal = jnp.sqrt(self.slowness**2 - along * along - across * across)
        # The weights, times `normal`.
        height, foot_along, foot_across = face.height, face.foot_along, face.foot_across
        last = plus(height * across, foot_across, normal) * face.per_width
        both = plus(plus(height * along, foot_along, normal), -face.skew, last) * face.per_length
        time = first + plus(plus(height * normal, -foot_along, along), -foot_across, across)
        return jnp.where((last > 0) & (both > last) & (normal > both), time, FAR)

    def crossing(self, face: Face, inside: Array, *times: Array) -> tuple[Array, Array, Array]:
        along, across = _on_face(face, *times)
        along, across = clamp(along, -self.slowness, self.slowness), jnp.where(inside, across, 0)
        square, least = (self.slowness - along) * (self.slowness + along) - across**2, (1e-6 * self.slowness) ** 2
        height = jnp.where(inside, face.height, norm(face.height, face.foot_across))
        reach = height / jnp.sqrt(jnp.where(square > least, square, least))
        third = jnp.where(inside, (face.foot_across + reach * across) * face.per_width, 0)
        both = clamp((face.foot_along + reach * along - face.skew * third) * face.per_length, 0, 1)
        ray_along = both / face.per_length + face.skew * third - face.foot_along
        return both - third, third, norm(face.height, ray_along, third / face.per_width - face.foot_across)

    def duration(self, ray: Array) -> Array:
        return self.slowness * ray


def _on_face(face: Face, first: Array, second: Array, third: Array) -> tuple[Array, Array]:
    """The slowness of the wave through three parents, along their first edge and across it."""
    along = (first - second) * face.per_length
    return along, plus(second - third, -face.skew, along) * face.per_width


class Isotropic(NamedTuple):
    """Slowness in s/m on a mesh, as a field of one lane."""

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

    def local(self) -> Slowness:
        return Slowness(self.slowness)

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
        return tuple(factor * part for part in offset)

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

    def missed(self, steps: Triangles) -> Array:
        """The time that a step misses by taking the medium at its end, not at its middle."""
        start = steps.start(self, with_edges(self.slowness, 1, 1))
        return 0.5 * steps.ray(self) * (start - widened(self.slowness, start.shape[-1]))
