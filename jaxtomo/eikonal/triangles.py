"""The stencil in 2-D: a step comes from between a straight and a diagonal parent, in one of eight triangles."""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtomo.eikonal.linear import SEED, adjoint_state, bearing_at, bequeath, on_edge, parents, towards_diagonal
from jaxtomo.eikonal.lines import DIRECTIONS, FAR, Line, Turn, lesser, neighbour, sag, widened, with_halo
from jaxtomo.eikonal.mesh import Mesh
from jaxtomo.eikonal.storing import stored


class Triangle(Protocol):
    """A pytree of coefficients for the step to a node from between a straight and a diagonal parent."""

    def time(self, straight: Array, diagonal: Array) -> Array:
        """The node's time, given its parents' times."""

    def weight(self, straight: Array, diagonal: Array) -> Array:
        """The derivative of ``time`` by ``diagonal``: where between the parents the ray passes."""

    def ray(self, straight: Array, diagonal: Array) -> Any:
        """What ``duration`` needs to know of the ray. Like ``weight``, it must have its true derivatives."""

    def duration(self, ray: Any) -> Array:
        """A function whose derivative by the medium is that of ``time``: by Fermat's principle, along a still ray."""


class Update(Protocol):
    """An equation, as a pytree that gives the triangles around every node."""

    @property
    def mesh(self) -> Mesh:
        """The cells."""

    @property
    def symmetric(self) -> bool:
        """Whether both sides of a sweep have the same triangle, so that the earlier diagonal wins."""

    @property
    def reversible(self) -> bool:
        """Whether opposite triangles are alike, so that opposite sweeps share them."""

    def triangle(self, axis: int, sense: Any, side: int) -> Triangle:
        """The coefficients on one side (1 or -1) of a sweep. ``sense`` may be traced."""


def _middle(place: int, side: Any) -> Any:
    """The bearing through the middle of the triangle on one side of a sweep in ``DIRECTIONS``."""
    return 2 * place + (0.5 if place in (1, 2) else -0.5) * side


def _candidates(update: Update, t: Array) -> Iterator[tuple[Array, Any]]:
    """Every update of every node, with the bearing through the middle of its triangle."""
    for place, (axis, sense) in enumerate(DIRECTIONS):
        before, straight, after = (neighbour(t, axis, sense, side) for side in (-1, 0, 1))
        if update.symmetric:
            time = update.triangle(axis, sense, 1).time(straight, lesser(before, after))
            yield time, _middle(place, 2 * (after < before).astype(t.dtype) - 1)
        else:
            yield update.triangle(axis, sense, -1).time(straight, before), _middle(place, -1)
            yield update.triangle(axis, sense, 1).time(straight, after), _middle(place, 1)


@jax.jit
def _earliest_triangle(update: Update, t: Array) -> Array:
    least, middle = jnp.asarray(jnp.inf, t.dtype), jnp.asarray(0.5, t.dtype)
    for time, own in _candidates(update, stored(t)):
        least, middle = lesser(time, least), jnp.where(time < least, own, middle)
    return stored(middle)


class Triangles(NamedTuple):
    """For every node, the triangle of its least update, its two parents' times, and where its ray passes."""

    #: The bearing through the middle of the triangle.
    middle: Array
    straight: Array
    diagonal: Array
    #: The share of the diagonal parent.
    weight: Array

    @staticmethod
    def sweeper(update: Update, axis: int, _: Turn) -> Callable[[Array], Callable[..., Array]]:
        """``sense -> (times, line) ->`` the least update of that line from the one before it."""

        def read(line: Line, field: Any) -> Any:
            """The coefficients of a column would each lie in a cache line of their own, so they are kept as rows."""
            if axis == 0 or jnp.ndim(field) == 0:
                return line.of(field)
            return line._replace(axis=0).of(field).swapaxes(0, 1)

        def as_rows(field: Any) -> Any:
            return field if axis == 0 or jnp.ndim(field) == 0 else stored(field.swapaxes(0, 1))

        def earliest(triangles: list[Triangle], t: Array, line: Line) -> Array:
            here = jax.tree.map(partial(read, line), triangles)
            before, straight, after = line.parents(t)
            if update.symmetric:
                return here[0].time(straight, lesser(before, after))
            if update.reversible:
                before, after = (jnp.where(line.sense > 0, *pair) for pair in ((before, after), (after, before)))
            return lesser(here[0].time(straight, before), here[1].time(straight, after))

        def in_sense(sense: Any) -> Callable[..., Array]:
            sides = (1,) if update.symmetric else (-1, 1)
            return partial(earliest, jax.tree.map(as_rows, [update.triangle(axis, sense, side) for side in sides]))

        if update.reversible:
            both_senses = in_sense(1)
            return lambda _: both_senses
        return in_sense

    @staticmethod
    def least(update: Update, t: Array) -> Array:
        """The least update of every node, for times with a halo."""
        return reduce(lesser, (time for time, _ in _candidates(update, t)))

    @classmethod
    def of(cls, update: Update, t: Array) -> "Triangles":
        """For times with a halo."""
        middle = _earliest_triangle(*lax.stop_gradient((update, t)))
        steps = cls(middle, *parents(middle, t), middle)
        return steps._replace(weight=stored(steps.triangle(update).weight(steps.straight, steps.diagonal)))

    def sideways(self) -> Array:
        """Whether the step comes from the column beside the node, not from the row above or below."""
        return abs(abs(self.middle - 4) - 2) < 1

    def triangle(self, update: Update) -> Any:
        """The coefficients of each node's triangle."""
        *shape, lanes = self.middle.shape

        def choose(*leaves: Any) -> Any:
            sides = [_either(self.middle > 2 * k, *leaves[2 * k : 2 * k + 2]) for k in range(4)]
            rows, columns = _either(self.middle > 2, sides[2], sides[0]), _either(self.middle > 4, sides[3], sides[1])
            chosen = _either(self.sideways(), columns, rows)
            return widened(chosen, lanes) if jnp.shape(chosen) == (*shape, 1) else chosen

        options = [
            update.triangle(axis, sense, side)
            for place, (axis, sense) in enumerate(DIRECTIONS)
            for side in sorted((-1, 1), key=partial(_middle, place), reverse=True)
        ]
        return jax.tree.map(choose, *options)

    def ray(self, update: Update) -> Any:
        """What the duration of each step needs to know of its ray."""
        return stored(self.triangle(update).ray(self.straight, self.diagonal))

    def start(self, _: Update, field: Array) -> Array:
        """A field with a halo, where each step starts."""
        first, second = parents(self.middle, field)
        return first + self.weight * (second - first)

    def bequeath(self, _: Update, field: Array) -> Array:
        """Hand each node's value to its parents by their weights. The result has a halo."""
        return bequeath(bearing_at(self.middle, self.weight), field)

    def adjoint_state(self, _: Update, cut: Callable[[Array, Any], Array], cotangent: Array) -> tuple[Array, Array]:
        """Hand a cotangent down the rays, as far as the seeds, which ``cut(field, value)`` sets.

        Returns what passes each node, and the same without the seeds.
        """
        bearing = cut(bearing_at(self.middle, self.weight), SEED)
        state = adjoint_state(bearing, cotangent)
        return state, jnp.where(bearing > SEED, state, 0)

    def sag(self, mesh: Mesh, t: Array) -> Array:
        """How far times without a halo lie, between two parents, from the straight line through them."""
        before, beyond = on_edge(self.middle, with_halo(t, FAR, 2), (-1, 2))
        rise = self.diagonal - self.straight
        first, second = rise - (self.straight - before), (beyond - self.diagonal) - rise
        # A parent on the mesh's side takes the other's second difference.
        first, second = jnp.where(before < FAR / 2, first, second), jnp.where(beyond < FAR / 2, second, first)
        known = (abs(first) < FAR / 4) & (self.diagonal < FAR / 2)
        first, second = jnp.where(known, first, 0), jnp.where(known, second, 0)
        if mesh.top is not None:  # rows bend with the ground, but the edge between two parents is straight
            from_above, bends = self.middle < 2, _bends(mesh.top)
            by_row = jnp.where(known & ~self.sideways(), jnp.where(from_above, t - self.straight, self.straight - t), 0)
            from_left = (towards_diagonal(self.middle) > 0) == from_above
            first, second = first - bends[1] * by_row, second - jnp.where(from_left, bends[0], bends[2]) * by_row
        first, second = stored((first, second))
        return sag(1 - self.weight, first, self.weight, second)

    def along_rays(self, update: Update, cotangent: Array) -> Update:
        """Pull the cotangent of every step's duration back to the medium."""
        ray = self.ray(update)
        _, pullback = jax.vjp(lambda update: self.triangle(update).duration(ray), update)
        return pullback(cotangent)[0]


def _either(condition: Array, yes: Any, no: Any) -> Any:
    same = yes is no or (isinstance(yes, float) and isinstance(no, float) and yes == no)
    return yes if same else jnp.where(condition, yes, no)


def _bends(top: Array) -> list[Array]:
    """The second difference of the ground ``[x, 1]`` in the column to the left, in each column, and to the right."""
    bend = jnp.pad(jnp.diff(top, 2), 2, mode="edge") if len(top) > 2 else jnp.zeros(len(top) + 2, top.dtype)
    bend = stored(bend)
    return [bend[k : k + len(top), None] for k in range(3)]
