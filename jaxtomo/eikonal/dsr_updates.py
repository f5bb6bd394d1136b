"""The local updates of the double-square-root equation (Li, 2014, chapter 3).

With r > s, a node (z, r, s) has the parents below it, (z + 1, r, s), and inside it, (z, r - 1, s) and
(z, r, s + 1). The explicit scheme also reads the two that are both below and inside.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxtomo.eikonal.storing import stored

BISECTIONS = 5


class Step(NamedTuple):
    """A time, and its derivatives by each parent and by the slowness at the receiver and at the source."""

    time: Array
    weights: tuple[Array, ...]
    lengths: tuple[Array, Array]


def implicit(parents: Sequence[Array], slowness: Sequence[Array], dz: float, dx: float) -> Step:
    """Solve ``(T - Tz)/dz = Σ sqrt(s² - ((T - Ti)/dx)²)`` over both ends: eqs. 3.20 to 3.24.

    An end whose inner parent is later than T drops its difference. Where there is no root, the time
    is that of the horizontal ray. The unknown is ``u = sqrt(horizontal - T)``, in which the equation is smooth.
    """
    below, *inner = parents
    crossings = [s * dx for s in slowness]
    level = [t + crossing for t, crossing in zip(inner, crossings, strict=True)]
    horizontal = jnp.minimum(*level)
    spare, room, eps = [t - horizontal for t in level], horizontal - below, float(jnp.finfo(below.dtype).eps)

    def ends(u: Array) -> list[tuple[Array, Array]]:
        """The horizontal and the vertical slowness at each end, times dx."""
        gaps = [jnp.minimum(a + u * u, c) for a, c in zip(spare, crossings, strict=True)]
        return [(c - g, jnp.sqrt(g * (2 * c - g)) + eps * eps * c) for g, c in zip(gaps, crossings, strict=True)]

    def excess(u: Array) -> tuple[Array, Array]:
        (pr, qr), (ps, qs) = ends(u)
        return room - u * u - (dz / dx) * (qr + qs), 2 * u * (1 + (dz / dx) * (pr / qr + ps / qs))

    low, high = jnp.zeros_like(room), jnp.sqrt(jnp.maximum(room, 0))
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        beyond = excess(middle)[0] > 0
        low, high = jnp.where(beyond, middle, low), jnp.where(beyond, high, middle)
    u = (low + high) / 2
    for _ in range(3 if eps > 1e-10 else 12):
        value, fall = excess(u)
        u = jnp.clip(u + value / jnp.maximum(fall, 1e-30), jnp.maximum(low, u / 64), high)
    u = stored(jnp.where(excess(0 * u)[0] > 0, u, 0))

    (pr, qr), (ps, qs) = ends(u)
    both = qr + qs
    qr, qs = qr / both, qs / both  # so that two level rays still share the weight
    shares = jnp.where(u > 0, qr * qs * both * (dx / dz), 0), pr * qs, ps * qr
    total = shares[0] + shares[1] + shares[2]
    lengths = dx * crossings[0] * qs / total, dx * crossings[1] * qr / total
    return Step(horizontal - u * u, tuple(share / total for share in shares), lengths)


def explicit(parents: Sequence[Array], slowness: Sequence[Array], dz: float, dx: float) -> Step:
    """Eq. 3.26: the differences are taken a level down. It converges only if dz/dx goes to zero."""
    below, *inner = parents[:3]
    slopes = [jnp.maximum(below - t, 0) / dx for t in parents[3:]]
    squares = [s * s - p * p for s, p in zip(slowness, slopes, strict=True)]
    # Rounding must not decide whether a level ray below is taken up.
    real = (squares[0] > 1e-4 * slowness[0] ** 2) & (squares[1] > 1e-4 * slowness[1] ** 2)
    vertical = [jnp.sqrt(jnp.where(real, square, 1)) for square in squares]
    level = [t + s * dx for t, s in zip(inner, slowness, strict=True)]
    risen = below + dz * (vertical[0] + vertical[1])
    rises = real & (risen < jnp.minimum(*level))
    first = (level[0] <= level[1]).astype(below.dtype)
    sideways = [jnp.where(rises, 0, share) for share in (first, 1 - first)]
    leaning = [jnp.where(rises, dz / dx * p / q, 0) for p, q in zip(slopes, vertical, strict=True)]
    lengths = [jnp.where(rises, dz * s / q, dx * w) for s, q, w in zip(slowness, vertical, sideways, strict=True)]
    weights = (jnp.where(rises, 1 - leaning[0] - leaning[1], 0), *sideways, *leaning)
    return Step(jnp.where(rises, risen, jnp.minimum(*level)), weights, (lengths[0], lengths[1]))
