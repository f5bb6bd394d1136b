"""The stencil in 3-D: a step comes through one of the 48 faces of the cube around a node, or through an edge of one."""

import math
from collections.abc import Callable, Iterator
from functools import partial, reduce
from itertools import permutations
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.eikonal.crossings import Crossings
from jaxtomo.eikonal.facets import CORNERS, FAN, Edge, Face, Vector, dot
from jaxtomo.eikonal.linear import linear_rule
from jaxtomo.eikonal.lines import FAR, Line, Turn, extended, interior, lesser, sag, shifted, widened, with_halo
from jaxtomo.eikonal.mesh import Mesh
from jaxtomo.eikonal.storing import stored
from jaxtomo.model.sampling import take

# The ways through a face: its edge from the straight parent, its outer edge, and its inside.
SPOKE, RIM, INSIDE = range(3)
# A way is numbered `3 * face + kind`. Its parents are in an order that puts an edge first: ``[way, parent, axis]``.
PARENTS = CORNERS.reshape(-1, 3, 3)[:, [(0, 1, 2), (1, 2, 0), (0, 1, 2)]].reshape(-1, 3, 3)
# The same in one integer for each way, with two bits for each offset. Above those are the kind, and the direction.
WAYS = np.arange(len(PARENTS))
CODES = ((PARENTS + 1).reshape(-1, 9) @ 4 ** np.arange(9) + (WAYS % 3 << 18) + (WAYS // 24 << 20)).astype(np.int32)

#: ``offset in the plane before ->`` the time there, for every node.
Reader = Callable[..., Array]
#: Times, each with the number of its way among those of one direction.
Ways = Iterator[tuple[Array, Any]]


class Local(Protocol):
    """A pytree of the medium's fields that solves the equation within one cell."""

    def over_edge(self, edge: Edge, first: Array, second: Array) -> Array:
        """The least time of a node over the rays through an edge, given its parents' times."""

    def over_face(self, face: Face, first: Array, second: Array, third: Array) -> Array:
        """The same through the inside of a face, or ``FAR`` if the earliest ray passes outside it."""

    def crossing(self, face: Face, inside: Array, *times: Array) -> tuple[Array, Array, Any]:
        """The weights of the second and third parent, and what ``duration`` needs, all with their true derivatives.

        A ray that is not ``inside`` passes through the first edge.
        """

    def duration(self, ray: Any) -> Array:
        """A function whose derivative by the medium is that of the time: by Fermat's principle, along a still ray."""


class Update(Protocol):
    """An equation, as a pytree. On a regular mesh it must be the same when any axis is mirrored."""

    @property
    def mesh(self) -> Mesh:
        """The cells."""

    def local(self) -> Local:
        """The medium."""


def _regular_ways(local: Local, spacing: tuple[float, ...], axis: int, at: Reader) -> Ways:
    """Of ways that mirror each other and differ in one parent, only that with the earlier parent can win."""
    height, lengths = spacing[axis], [step for k, step in enumerate(spacing) if k != axis]
    straight, fan = at(0, 0), [at(*place) for place in FAN]

    def earlier(one: tuple[Array, Any], other: tuple[Array, Any]) -> tuple[Array, Any]:
        return lesser(one[0], other[0]), jnp.where(one[0] < other[0], one[1], other[1])

    def spoke(length: float, places: range) -> tuple[Array, Any]:
        parent, place = reduce(earlier, ((fan[k], np.int32(k)) for k in places))
        return local.over_edge(Edge.upright(length, height), straight, parent), 3 * place + SPOKE

    yield spoke(lengths[0], range(0, 8, 4))
    yield spoke(lengths[1], range(2, 8, 4))
    yield spoke(math.hypot(*lengths), range(1, 8, 2))
    for side in range(0, 8, 2):
        length, width = lengths[:: 1 if side % 4 == 0 else -1]
        corner, face = earlier((fan[side + 1], np.int32(side)), (fan[side - 1], np.int32((side - 1) % 8)))
        yield local.over_edge(Edge.upright(width, math.hypot(height, length)), fan[side], corner), 3 * face + RIM
        yield local.over_face(Face.upright(length, width, height), straight, fan[side], corner), 3 * face + INSIDE


def _ways_through(local: Local, shapes: tuple[Edge, Edge, Face], *times: Array) -> Ways:
    """The three ways through one face of a hanging mesh."""
    yield local.over_edge(shapes[0], *times[:2]), SPOKE
    yield local.over_edge(shapes[1], *times[1:]), RIM
    yield local.over_face(shapes[2], *times), INSIDE


def _row(tables: Any, k: Array) -> Any:
    return jax.tree.map(
        lambda table: lax.dynamic_index_in_dim(table, k, 0, False, allow_negative_indices=False), tables
    )


def _least(update: Update, t: Array, measure: Callable[[Array, Any], Array]) -> Array:
    """For every node, the least ``measure(time, way)`` of all ways. Loops keep the compiled code short."""
    local, mesh, least = update.local(), update.mesh, jnp.full_like(interior(t), 2 * FAR)

    def lower(least: Array, ways: Ways, first: Any) -> Array:
        return reduce(lesser, (measure(time, first + way) for time, way in ways), least)

    def through_face(face: Array, least: Array) -> Array:
        times = [shifted(t, *offset) for offset in jnp.asarray(CORNERS.reshape(-1, 3, 3))[face]]
        return lower(least, _ways_through(local, stored(_row(mesh.faces, face)), *times), 3 * face)

    if mesh.faces is not None:
        return lax.fori_loop(jnp.int32(0), jnp.int32(48), through_face, least)
    for axis in range(3):

        def in_sense(k: Array, least: Array, axis: int = axis) -> Array:
            def at(*offset: int) -> Array:
                return shifted(t, *offset[:axis], 1 - 2 * k, *offset[axis:])

            return lower(least, _regular_ways(local, mesh.spacing, axis, at), 24 * (2 * axis + k))

        least = lax.fori_loop(jnp.int32(0), jnp.int32(2), in_sense, least)
    return least


def _earliest_way(update: Update, t: Array) -> Array:
    """XLA would compute every time once for the least and once for its number, so the number rides in its last bits.

    They are those of the difference from the node's own time, which has fewer digits than a float holds.
    """
    bits = jnp.dtype(f"int{8 * t.dtype.itemsize}")

    def numbered(time: Array, way: Any) -> Array:
        late = lax.bitcast_convert_type(time - interior(t) + 1e-30, bits)
        return lax.bitcast_convert_type(late & ~255 | jnp.asarray(way, bits), t.dtype)

    return (lax.bitcast_convert_type(_least(update, t, numbered), bits) & 255).astype(jnp.int32)


def _beside(field: Array, offsets: list[list[Array]]) -> list[Array]:
    """A field with a halo, at an offset of its own from each node, for several such offsets.

    The field may have a single row or a single lane.
    """
    strides = (np.cumprod([1, *field.shape[:0:-1]])[::-1] * (np.array(field.shape) > 1)).tolist()
    own = sum(strides[:3]) + dot(strides, np.indices(offsets[0][0].shape, np.int32, sparse=True))
    field = stored(field)
    return [stored(take(field, stored(own + dot(strides[:3], offset)))) for offset in offsets]


class Tetrahedra(NamedTuple):
    """For every node, the way that gives it its least update, and where its ray passes."""

    #: One of ``CODES``.
    code: Array
    #: Of the second and the third parent. The first has the rest.
    second: Array
    third: Array
    path: Any

    @staticmethod
    def sweeper(update: Update, axis: int, turn: Turn) -> Callable[[Array], Callable[..., Array]]:
        """``sense -> (times, line) ->`` the least update of that plane from the one before it."""
        local, spacing = turn(update.local()), update.mesh.spacing
        tables, structure = jax.tree.flatten(update.mesh.faces)
        # One array `[face, table, ...]`, so that a step reads all that it needs of them with one slice.
        faces = turn(jnp.stack([table[16 * axis : 16 * axis + 16] for table in tables], 1)) if tables else None

        def earliest(faces: Array | None, t: Array, line: Line) -> Array:
            here, before = jax.tree.map(line.of, local), stored(line.whole(t, -1))
            at = partial(line.beside, before)
            if faces is None:
                return reduce(lesser, (time for time, _ in _regular_ways(here, spacing, axis, at)))
            if axis > 0:
                faces = stored(line._replace(axis=line.axis + 2).of(faces))
            here, least = stored(here), jnp.full_like(at(0, 0), FAR)
            for k, (one, other) in enumerate(zip(FAN, np.roll(FAN, -1, 0), strict=True)):
                shapes = jax.tree.unflatten(structure, (faces[k, row] for row in range(len(tables))))
                ways = _ways_through(here, shapes, at(0, 0), at(*one), at(*other))
                least = stored(reduce(lesser, (time for time, _ in ways), least))
            return least

        def in_sense(sense: Array) -> Callable[..., Array]:
            return partial(earliest, None if faces is None else stored(jnp.where(sense > 0, faces[8:], faces[:8])))

        return in_sense

    @staticmethod
    def least(update: Update, t: Array) -> Array:
        """The least update of every node, for times with a halo."""
        return _least(update, stored(t), lambda time, _: time)

    @classmethod
    def of(cls, update: Update, t: Array) -> "Tetrahedra":
        """For times with a halo."""
        code = stored(jnp.take(CODES, _earliest_way(*lax.stop_gradient((update, stored(t)))), mode="clip"))
        face, inside = stored(Face.of(*_vectors(update.mesh, code, t.dtype))), (code >> 18) & 3 == INSIDE
        return cls(code, *stored(_in_lanes(update, t).crossing(face, inside, *_beside(t, _offsets(code)))))

    @property
    def weights(self) -> tuple[Array, Array, Array]:
        """The share of each parent."""
        return 1 - self.second - self.third, self.second, self.third

    def point(self) -> list[Array]:
        """Where each step starts, in cells of the mesh from its node."""
        return [dot(self.weights, steps) for steps in zip(*_offsets(self.code), strict=True)]

    def vector(self, mesh: Mesh) -> Vector:
        """The same in metres."""
        return tuple(dot(self.weights, part) for part in zip(*_vectors(mesh, self.code, self.third.dtype), strict=True))

    def start(self, _: Update, field: Array) -> Array:
        """A field with a halo, where each step starts."""
        return dot(self.weights, _beside(field, _offsets(self.code)))

    def bequeath(self, update: Update, field: Array) -> Array:
        """Hand each node's value to its parents by their weights. The result has a halo."""
        return jax.linear_transpose(lambda around: self.start(update, around), with_halo(field, 0))(field)[0]

    def adjoint_state(
        self, update: Update, cut: Callable[[Array, Any], Array], cotangent: Array
    ) -> tuple[Array, Array]:
        """Hand a cotangent down the rays, as far as the seeds, which ``cut(field, value)`` sets.

        Returns what passes each node, and the same without the seeds.
        """
        direction = cut((self.code >> 20).astype(cotangent.dtype), -1)
        crossings = Crossings.of(direction, self.point())

        def operator(x: Array) -> Array:
            return x - interior(self.bequeath(update, jnp.where(direction < 0, 0, x)))

        state = linear_rule(operator, crossings.handed_down, crossings.carried, cotangent)
        return state, jnp.where(direction < 0, 0, state)

    def along_rays(self, update: Update, cotangent: Array) -> Update:
        """Pull the cotangent of every step's duration back to the medium."""
        _, pullback = jax.vjp(lambda update: _in_lanes(update, cotangent).duration(self.path), update)
        return pullback(cotangent)[0]

    def curved_start(self, mesh: Mesh, field: Array) -> Array:
        """``start``, by the cubics along the edges between the parents. The halo must continue the field."""
        offsets, pairs = _offsets(self.code), list(permutations(range(3), 2))
        # Along each edge, the nodes beyond its two ends.
        offsets += [[2 * a - b for a, b in zip(offsets[p], offsets[q], strict=True)] for p, q in pairs]

        def differences(values: list[Array]) -> list[Array]:
            return [(far - values[p]) - (values[p] - values[q]) for far, (p, q) in zip(values[3:], pairs, strict=True)]

        found = differences(values := _beside(field, offsets))
        if mesh.top is not None:  # rows bend with the ground, but the edge between two parents is straight
            by_row = (shifted(field, 1, 0, 0) - shifted(field, -1, 0, 0)) / 2
            bends = differences(_beside(extended(mesh.top[..., None])[None], offsets))
            found = [each - bend * by_row for each, bend in zip(found, bends, strict=True)]
        at, weights = stored(dict(zip(pairs, found, strict=True))), self.weights
        sags = (sag(weights[p], at[p, q], weights[q], at[q, p]) for p, q in pairs if p < q)
        return stored(reduce(jnp.add, sags, dot(weights, values[:3])))


def _offsets(code: Array) -> list[list[Array]]:
    """From each node to its parents, by parent and axis."""
    return [[(code >> 2 * (3 * parent + axis) & 3) - 1 for axis in range(3)] for parent in range(3)]


def _vectors(mesh: Mesh, code: Array, dtype: Any) -> list[Vector]:
    """The same in metres."""
    offsets = _offsets(code)
    cells = [[step.astype(dtype) for step in offset] for offset in offsets]
    if mesh.top is not None:
        for cell, top in zip(cells, _beside(jnp.pad(mesh.top, 1, mode="edge")[None, ..., None], offsets), strict=True):
            cell[0] += top - mesh.top[..., None]
    return [mesh.metres(cell) for cell in cells]


def _in_lanes(update: Update, like: Array) -> Local:
    return jax.tree.map(lambda field: widened(field, like.shape[-1]) if field.ndim else field, update.local())
