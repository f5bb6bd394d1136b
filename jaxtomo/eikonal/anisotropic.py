"""The local update of the acoustic TI eikonal equation.

The sweeps find no roots: each triangle holds its piece of the slowness curve. In float64 two Newton
steps make a fitted piece exact. Derivatives always come from the equation, not from the fit.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtomo.eikonal.facets import Edge, Vector
from jaxtomo.eikonal.linear import parents
from jaxtomo.eikonal.mesh import Mesh
from jaxtomo.eikonal.rules import root
from jaxtomo.eikonal.slowness_curve import Aligned, Curve, Fitted, Frame
from jaxtomo.eikonal.storing import stored
from jaxtomo.eikonal.triangles import Triangles
from jaxtomo.model.anisotropy import TTI, each
from jaxtomo.model.sampling import interpolate

# No phase velocity of a valid medium exceeds those along and across the axis by more than this factor.
FASTEST = 1.25


class AnisotropicTriangle(NamedTuple):
    """A plane wave through two parents, in the frame of the edge that joins them."""

    curve: Curve
    frame: Frame
    edge: Edge
    piece: Aligned | Fitted

    def _slownesses(self, straight: Array, diagonal: Array) -> tuple[Array, Array]:
        along = (straight - diagonal) * (1 / self.edge.length)
        along = jnp.where(along > self.piece.lowest, along, self.piece.lowest)
        along = jnp.where(along < self.piece.highest, along, self.piece.highest)
        normal = self.piece.normal(along)
        if isinstance(self.piece, Fitted) and normal.dtype == jnp.float64:
            normal = self.curve.polished(self.frame, along, self.curve.polished(self.frame, along, normal))
        return along, normal

    def time(self, straight: Array, diagonal: Array) -> Array:
        along, normal = self._slownesses(straight, diagonal)
        start = diagonal + along * self.edge.length
        return jnp.where(straight < start, straight, start) + (self.edge.height * normal - along * self.edge.foot)

    def _on_curve(self, straight: Array, diagonal: Array, hold: bool) -> tuple[Array, Array]:
        """``_slownesses`` with the derivatives of the equation. With ``hold``, all are held but a free ``along``'s."""
        along, normal = stored(self._slownesses(straight, diagonal))
        free, last = (along > self.piece.lowest) & (along < self.piece.highest), along >= self.piece.highest
        given = self.curve, self.frame, self.edge, along, free, last
        found, normal = root(_newton_step, (along, normal), given, hold=hold)
        return jnp.where(free, along, found), normal

    def crossing(self, straight: Array, diagonal: Array) -> tuple[Array, Array]:
        """The ``weight`` and the time along the ray, both with their true derivatives."""
        (along, normal), (length, height, foot, *_) = self._on_curve(straight, diagonal, hold=True), self.edge
        normal = stored(self.curve.polished(self.frame, along, normal))
        _, by_along, by_normal = self.curve.miss(self.frame, along, normal)
        weight = jnp.clip((foot + height * by_along / by_normal) * (1 / length), 0, 1)
        weight = jnp.where(along > self.piece.lowest, jnp.where(along < self.piece.highest, weight, 1), 0)
        return weight, height * normal - along * (foot - weight * length)

    def weight(self, straight: Array, diagonal: Array) -> Array:
        return self.crossing(straight, diagonal)[0]

    def ray(self, straight: Array, diagonal: Array) -> tuple[Array, Array, Array]:
        along, normal = self._on_curve(straight, diagonal, hold=False)
        return along, normal, self.edge.height / self.curve.miss(self.frame, along, normal)[2]

    def duration(self, ray: tuple[Array, Array, Array]) -> Array:
        along, normal, time = ray
        return -self.curve.miss(self.frame, along, normal)[0] * time


def _newton_step(slowness: tuple[Array, Array], given: Any) -> tuple[Array, Array]:
    """Towards the slowness of a step: with ``along`` given where it is free, else on the ray through a parent."""
    curve, frame, edge, along, free, last = given
    ray = frame.vector(edge.height, edge.foot - last * edge.length)
    at_parent = frame.parts(curve.towards(frame.vector(slowness[1], -slowness[0]), ray))
    between = along, curve.polished(frame, along, slowness[1])
    return jnp.where(free, between[0], at_parent[0]), jnp.where(free, between[1], at_parent[1])


class Anisotropic(NamedTuple):
    """A ``TTI`` whose fields are ``[z, x, 1]``, or ``[1, 1, lane]`` if uniform, on a mesh."""

    medium: TTI
    mesh: Mesh
    curve: Curve
    pieces: dict[tuple[int, int, int], Any]

    @classmethod
    def of(cls, medium: TTI, mesh: Mesh) -> "Anisotropic":
        curve = stored(Curve.of(medium))
        return cls(medium, mesh, curve, _pieces(lax.stop_gradient(curve), mesh, medium.tilt is None))

    @property
    def symmetric(self) -> bool:
        return self.mesh.top is None and self.medium.tilt is None

    @property
    def reversible(self) -> bool:
        return self.mesh.top is None

    def triangle(self, axis: int, sense: Any, side: int) -> AnisotropicTriangle:
        if self.symmetric:
            piece = self.pieces[axis, 1, 1]
        elif isinstance(sense, int):
            piece = self._piece(axis, sense, side)
        else:
            piece = jax.tree.map(partial(jnp.where, sense > 0), self._piece(axis, 1, side), self._piece(axis, -1, side))
        frame, edge = _frame(self.mesh, axis, sense, side), self.mesh.edge(axis, sense, side)
        return AnisotropicTriangle(self.curve, frame, edge, piece)

    def _piece(self, axis: int, sense: int, side: int) -> Fitted:
        """On a regular mesh, opposite triangles are alike."""
        return self.pieces[(axis, 1, sense * side) if self.mesh.top is None else (axis, sense, side)]

    def uniform(self, sources: Array) -> "Anisotropic":
        """The uniform media whose exact times are factored out: those at the sources, with a ``vp0`` of 1."""
        there = each(lambda field: interpolate(field[..., 0], sources)[None, None], self.medium)
        return Anisotropic.of(there._replace(vp0=jnp.ones_like(there.vp0)), self.mesh)

    def exact(self, offset: Vector) -> Array:
        """The time across an offset, if this medium is uniform."""
        return self.curve.time(offset)

    def exact_gradient(self, offset: Vector) -> Vector:
        """The derivative of ``exact`` by the offset."""
        return self.curve.gradient(offset)

    def change(self, step: Vector, rate: Callable[[Array], Array]) -> Array:
        """The change of the time of a step to each node, as the medium's fields change at ``rate(field)`` per metre."""
        # A difference is cheaper to differentiate than a tangent would be.
        fields, move = _inverted(self.curve), 0.05 * min(self.mesh.spacing)
        moves = jnp.array([move, -move], fields.k.dtype).reshape(2, 1, 1, 1)
        ahead, behind = _inverted(Curve(*(f + moves * rate(f) if f.ndim else f for f in fields))).time(step)
        return (ahead - behind) / (2 * move)

    def scale(self) -> Array:
        """The slowness of each node relative to that of ``uniform``."""
        return 1 / self.medium.vp0

    def scale_at(self, sources: Array) -> Array:
        """``scale`` at fractional indices."""
        return interpolate(self.scale()[..., 0], sources)

    def least_step(self) -> Array:
        """A lower bound on the time of a step to each node, over its ``scale``."""
        return self.mesh.shortest_step() / (FASTEST * jnp.maximum(1, self.curve.across / self.curve.axial))

    def missed(self, steps: Triangles) -> Array:
        """The time that a step misses by taking the medium at its end, not at its middle."""
        triangle = steps.triangle(self)
        weight, duration = steps.weight, stored(triangle.crossing(steps.straight, steps.diagonal)[1])
        varying = jnp.stack([field for field in _inverted(self.curve) if field.ndim])
        padded = jnp.pad(varying, ((0, 0), (1, 1), (1, 1), (0, 0)), mode="edge")
        first, second = jax.vmap(partial(parents, steps.middle))(padded)
        start = _inverted(Curve(*stored(tuple(first + weight * (second - first))), *self.curve[len(varying) :]))
        ray = triangle.frame.vector(triangle.edge.height, triangle.edge.foot - weight * triangle.edge.length)
        return 0.5 * (stored(start.time(stored(ray))) - duration)


def _inverted(curve: Curve) -> Curve:
    """Speeds as slownesses, which are what is interpolated, or back."""
    return curve._replace(axial=1 / curve.axial, across=1 / curve.across)


def _frame(mesh: Mesh, axis: int, sense: Any, side: int) -> Frame:
    if axis == 1:
        return Frame((side * 1.0, 0.0), (0.0, sense * 1.0))
    if mesh.top is None:
        return Frame((0.0, side * 1.0), (sense * 1.0, 0.0))
    padded, length = jnp.pad(mesh.top, 1, mode="edge"), mesh.edge(0, 1, side).length
    drop = (padded[1 + side : len(padded) - 1 + side] - mesh.top)[None, :, None] * mesh.spacing[0]
    ez, ex = drop / length, side * mesh.spacing[1] / length
    return Frame((ez, ex), (sense * side * ex, -sense * side * ez))


@partial(jax.jit, static_argnums=2)
def _pieces(curve: Curve, mesh: Mesh, upright: bool) -> dict[tuple[int, int, int], Any]:
    """The distinct pieces by axis, sense and side."""
    if upright and mesh.top is None:
        return {
            (axis, 1, 1): Aligned.of(curve, _frame(mesh, axis, 1, 1), mesh.edge(axis, 1, 1), axis) for axis in (0, 1)
        }
    senses, columns = ((1,), 1) if mesh.top is None else ((-1, 1), mesh.shape[1])
    keys = [(axis, sense, side) for axis in (0, 1) for sense in senses for side in (-1, 1)]

    def stack(*leaves: Any) -> Array:
        return jnp.stack([jnp.broadcast_to(jnp.asarray(leaf, curve.k.dtype), (1, columns, 1)) for leaf in leaves])

    # Without their last axis of one, fields vectorise along x.
    lean = curve.k.shape[-1] == 1
    inputs = curve, *jax.tree.map(stack, *[(_frame(mesh, *key), mesh.edge(*key)) for key in keys])
    fitted = Fitted.of(*jax.tree.map(lambda leaf: leaf[..., 0] if lean and leaf.ndim else leaf, inputs))
    rows = jax.tree.map(lambda leaf: leaf[..., None] if lean else leaf, fitted)
    return stored({key: jax.tree.map(lambda leaf, k=k: leaf[k], rows) for k, key in enumerate(keys)})
