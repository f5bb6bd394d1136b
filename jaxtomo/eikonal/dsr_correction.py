"""What makes the double-square-root solver second order, from the times of a first solve.

A one-sided difference ``T - Tp`` to a parent misses half the second difference along that step. So the second solve
moves each parent's time by that much. It stays monotone, and its adjoint is that of the first with one more product.
"""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtomo.eikonal.storing import stored

#: From a node to a parent: planes back, rows down and columns on.
Place = tuple[int, int, int]
MARGIN = 2


@partial(jax.checkpoint, static_argnums=1, prevent_cse=False)
def parent_shifts(times: Array, places: Sequence[Place]) -> tuple[Array, ...]:
    """For times as skewed planes ``[plane, z, s]``, what to add to the parent at each of these places."""
    padded = stored(jnp.pad(stored(times), MARGIN))
    return tuple(stored(_shift(padded, place)) for place in places)


def _shift(padded: Array, place: Place) -> Array:
    """The harmonic mean of the second differences at the node and at the parent is zero at a kink (van Leer, 1974)."""
    (child, has_child), (own, _), (parent, has_parent), (beyond, has_beyond) = (
        _along(padded, place, steps) for steps in (-1, 0, 1, 2)
    )
    near, far = (child - own) - (own - parent), (own - parent) - (parent - beyond)
    near, far = jnp.where(has_child, near, far), jnp.where(has_beyond, far, near)
    alike = (near * far > 0) & has_parent & (has_child | has_beyond)
    return jnp.where(alike, -near * (far / jnp.where(alike, near + far, 1)), 0)


def _along(padded: Array, place: Place, steps: int) -> tuple[Array, Array]:
    """The times so many steps towards a parent, and whether they are those of a pair of points on the grid."""
    shape = planes, rows, columns = [size - 2 * MARGIN for size in padded.shape]
    move = -steps * place[0], steps * place[1], steps * place[2]
    plane, z, s = (index + k for index, k in zip(jnp.indices(shape, jnp.int32, sparse=True), move, strict=True))
    offset, start = plane - (rows - 1 - z), [MARGIN + k for k in move]
    known = (plane < planes) & (z >= 0) & (z < rows) & (s >= 0) & (offset >= 0) & (s + offset < columns)
    return lax.slice(padded, start, [first + size for first, size in zip(start, shape, strict=True)]), known
