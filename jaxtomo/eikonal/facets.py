"""What a ray crosses on its last step to a node: an edge between two parents, or in 3-D a face between three."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

#: One part for each axis.
Vector = tuple[Any, ...]

#: The places around a node's straight parent in the plane before it, in turn.
FAN = np.array([(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)], np.int32)
#: ``[axis, sense > 0, place in FAN, parent, 3]``: from a node to the corners of the 48 faces of the cube around it.
#: Each face joins the straight parent to one place of the fan and the next.
CORNERS = np.array(
    [
        [[np.insert([(0, 0), FAN[k], FAN[(k + 1) % 8]], axis, -sense, axis=1) for k in range(8)] for sense in (-1, 1)]
        for axis in range(3)
    ],
    np.int32,
)


class Edge(NamedTuple):
    """The edge from a node's straight parent to its diagonal one, as seen from the node."""

    length: Any
    height: Any  #: of the node above the edge
    foot: Any  #: of that height, along the edge
    lowest: Any  #: the sine of the ray through the straight parent
    highest: Any  #: the sine of the ray through the diagonal parent

    @classmethod
    def of(cls, straight: Vector, diagonal: Vector) -> "Edge":
        """From the vectors that lead from the node to its parents."""
        length, along = _unit(_less(diagonal, straight))
        foot = -dot(straight, along)
        height = _size(_less(straight, along, -foot))
        return cls(length, height, foot, -foot / _size(straight), (length - foot) / _size(diagonal))

    @classmethod
    def upright(cls, length: float, height: float) -> "Edge":
        """The edge that leaves the straight parent at a right angle."""
        return cls(length, height, 0.0, 0.0, length / (length**2 + height**2) ** 0.5)


class Face(NamedTuple):
    """The triangle between three parents, in a frame that starts at the first and runs along the edge to the second."""

    #: One over the length of that edge, and one over the distance of the third parent across it.
    per_length: Any
    per_width: Any
    #: How far along the edge the third parent lies beyond the second.
    skew: Any
    #: The node's height above the face, and the foot of that height.
    height: Any
    foot_along: Any
    foot_across: Any

    @classmethod
    def of(cls, first: Vector, second: Vector, third: Vector) -> "Face":
        """From the vectors that lead from the node to its parents."""
        length, along = _unit(_less(second, first))
        skew = dot(_less(third, second), along)
        width, across = _unit(_less(_less(third, second), along, skew))
        feet = -dot(first, along), -dot(first, across)
        height = _size(_less(_less(first, along, -feet[0]), across, -feet[1]))
        return cls(1 / length, 1 / width, skew, height, *feet)

    @classmethod
    def upright(cls, length: float, width: float, height: float) -> "Face":
        """The face of a regular mesh, from the straight parent by a side to a corner."""
        return cls(1 / length, 1 / width, 0.0, height, 0.0, 0.0)


def plus(total: Any, factor: Any, value: Any) -> Any:
    """``total + factor * value``. XLA would multiply even by a constant zero, for the sake of NaN."""
    return total if isinstance(factor, float) and factor == 0 else total + factor * value


def dot(a: Sequence[Any], b: Sequence[Any]) -> Any:
    """The scalar product of two vectors."""
    return reduce(jnp.add, map(jnp.multiply, a, b))


def _size(vector: Vector) -> Any:
    return jnp.sqrt(dot(vector, vector))


def _unit(vector: Vector) -> tuple[Any, Vector]:
    size = _size(vector)
    return size, tuple(part * (1 / size) for part in vector)


def _less(a: Vector, b: Vector, times: Any = 1) -> Vector:
    return tuple(first - times * second for first, second in zip(a, b, strict=True))
