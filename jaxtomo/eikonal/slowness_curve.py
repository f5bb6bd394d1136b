"""The P-wave slowness curve of an acoustic TI medium, and cheap forms of its pieces for the sweeps."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.eikonal.facets import Edge, Vector
from jaxtomo.eikonal.rules import root
from jaxtomo.eikonal.storing import stored
from jaxtomo.model.anisotropy import TTI

DEGREE = 6
_NODES = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
_TO_POWERS = np.linalg.inv(np.vander(_NODES))


class Frame(NamedTuple):
    """Unit vectors of an edge: from its straight to its diagonal parent, and from the edge towards the node.

    A slowness in this frame is ``normal * towards - along * edge``.
    """

    edge: Vector
    towards: Vector

    def vector(self, towards: Any, edge: Any) -> Vector:
        """``(z, x)`` of a vector with these parts."""
        return towards * self.towards[0] + edge * self.edge[0], towards * self.towards[1] + edge * self.edge[1]

    def parts(self, slowness: Vector) -> tuple[Array, Array]:
        """``(along, normal)`` of a slowness ``(z, x)``."""
        pz, px = slowness
        return -(pz * self.edge[0] + px * self.edge[1]), pz * self.towards[0] + px * self.towards[1]


class Curve(NamedTuple):
    """``a² + b² - k a² b² = 1``, where a and b are the slownesses along and across the axis times these speeds."""

    axial: Any
    across: Any
    k: Any
    cos: Any
    sin: Any

    @classmethod
    def of(cls, medium: TTI) -> "Curve":
        k = 2 * (medium.epsilon - medium.delta) / (1 + 2 * medium.epsilon)
        tilt = jnp.zeros((), k.dtype) if medium.tilt is None else medium.tilt
        return cls(medium.vp0, medium.vhor, k, jnp.cos(tilt), jnp.sin(tilt))

    def _turned(self, vector: Vector) -> Vector:
        return vector[0] * self.cos + vector[1] * self.sin, vector[1] * self.cos - vector[0] * self.sin

    def _back(self, a: Array, b: Array) -> Vector:
        return a * self.cos - b * self.sin, a * self.sin + b * self.cos

    def slowness(self, ray: Vector) -> Vector:
        """The slowness whose energy travels along ``ray``. Only its product with the ray has true derivatives."""
        first, second = self._turned(ray)
        given = first / self.axial, second / self.across, self.k
        share = _touching(*lax.stop_gradient(given))
        place = jnp.sign(first) * jnp.sqrt(1 - share), jnp.sign(second) * jnp.sqrt(share), share
        cosine, sine, share = root(_turn, place, given, hold=True)
        return self._back(cosine * lax.rsqrt(1 - self.k * share) / self.axial, sine / self.across)

    def gradient(self, offset: Vector) -> Vector:
        """``slowness`` with true derivatives."""
        return self.towards(self.slowness(offset), offset)

    def towards(self, slowness: Vector, ray: Vector) -> Vector:
        """A slowness that is that of ``ray`` to rounding, with the true derivatives by the curve and the ray."""
        (first, second), (a, b) = self._turned(ray), self._turned(slowness)
        given = first / self.axial, second / self.across, self.k
        a, b = _nearer(root(_nearer, (a * self.axial, b * self.across), given, hold=True), given)
        return self._back(a / self.axial, b / self.across)

    def time(self, offset: Vector) -> Array:
        """The time across an offset in a uniform medium."""
        pz, px = self.slowness(offset)
        return pz * offset[0] + px * offset[1]

    def miss(self, frame: Frame, along: Array, normal: Array) -> tuple[Array, Array, Array]:
        """Half of what a slowness leaves of the equation, and its derivatives by ``along`` and by ``normal``."""
        (a_edge, b_edge), (a_towards, b_towards) = (
            (self.axial * first, self.across * second) for first, second in map(self._turned, frame)
        )
        a, b = normal * a_towards - along * a_edge, normal * b_towards - along * b_edge
        by_a, by_b = a * (1 - self.k * b * b), b * (1 - self.k * a * a)
        return (a * by_a + b * b - 1) / 2, -(by_a * a_edge + by_b * b_edge), by_a * a_towards + by_b * b_towards

    def polished(self, frame: Frame, along: Array, normal: Array) -> Array:
        """``normal`` after one Newton step towards the curve."""
        miss, _, by_normal = self.miss(frame, along, normal)
        return normal - miss / by_normal


def _nearer(point: Vector, given: tuple[Array, Array, Array]) -> Vector:
    """A Newton step for ``(a, b)``, on the equation and the ray's direction together."""
    (a, b), (ray_a, ray_b, k) = point, given
    rest_a, rest_b, mixed = 1 - k * a * a, 1 - k * b * b, 2 * k * a * b
    miss, turn = (a * a * rest_b + b * b - 1) / 2, a * rest_b * ray_b - b * rest_a * ray_a
    by_a, by_b = rest_b * ray_b + mixed * ray_a, -mixed * ray_b - rest_a * ray_a
    size = a * rest_b * by_b - b * rest_a * by_a
    size = jnp.where(size == 0, 1, size)
    return a - (miss * by_b - turn * b * rest_a) / size, b - (turn * a * rest_b - miss * by_a) / size


def _turn(place: tuple[Array, Array, Array], given: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
    """A Newton step for ``(cos φ, sin φ, sin² φ)`` with ``b = sin φ``. Unlike b², the angle is smooth on the axes."""
    (cosine, sine, share), (ray_a, ray_b, k) = place, given
    rest = 1 - k * share
    axial = ray_a * (1 - k) * lax.rsqrt(rest) / rest
    bend = axial * cosine * (1 + 3 * k * share / rest) + ray_b * sine
    angle = (ray_b * cosine - axial * sine) / jnp.where(bend > 0, bend, 1)
    return cosine - sine * angle, sine + cosine * angle, share + 2 * sine * cosine * angle


def _touching(first: Array, second: Array, k: Array) -> Array:
    """b² where the curve's normal is along ``(first, second)``: the root of a quartic in [0, 1], by Newton's method."""
    total = first * first + second * second
    across = second * second / jnp.where(total > 0, total, 1)
    axial, share = (1 - across) * (1 - k) ** 2, across
    for _ in range(7 if share.dtype == jnp.float64 else 4):
        rest = 1 - k * share
        rate = axial + across * rest * rest * jnp.maximum(rest + 3 * k * (1 - share), 0.3 * (1 - share))
        share = jnp.clip(share - (axial * share - across * (1 - share) * rest**3) / rate, 0, 1)
    return stored(share)


class Aligned(NamedTuple):
    """The piece of the curve between the rays through two parents, where the edge follows or crosses the axis."""

    lowest: Any
    highest: Array
    #: The squared speed along the edge, k times that, and the squared speed across the edge.
    along: Array
    coupled: Array
    across: Array

    @classmethod
    def of(cls, curve: Curve, frame: Frame, edge: Edge, axis: int) -> "Aligned":
        slowness = curve.slowness(frame.vector(edge.height, -edge.length))
        along, across = (curve.axial, curve.across) if axis else (curve.across, curve.axial)
        return cls(0.0, abs(slowness[1 - axis]), along**2, curve.k * along**2, across**2)

    def normal(self, along: Array) -> Array:
        """The normal slowness, exactly."""
        square = along * along
        return jnp.sqrt((1 - self.along * square) / (self.across * (1 - self.coupled * square)))


class Fitted(NamedTuple):
    """The same piece for any tilt, as a polynomial.

    With ``along = reach · sin φ``, the normal slowness is smooth in φ even where the curve turns back,
    which long cells come close to. The variable is the sine of φ less its middle value, scaled to [-1, 1].
    """

    lowest: Array
    highest: Array
    squared_reach: Array
    by_sine: Array
    by_cosine: Array
    powers: tuple[Array, ...]

    @classmethod
    def of(cls, curve: Curve, frame: Frame, edge: Edge) -> "Fitted":
        # The rays through both parents, and that along the edge, where the curve turns back.
        parts = (edge.height, edge.height, 0 * edge.height), (edge.foot, edge.foot - edge.length, -edge.length)
        along, normal = frame.parts(curve.slowness(frame.vector(*map(jnp.stack, parts))))
        reach, sine = along[2], along[:2] / along[2]
        cosine = jnp.sqrt(jnp.maximum(1 - sine * sine, 1e-6))
        sums = sine[0] + sine[1], cosine[0] + cosine[1]
        mid_sine, mid_cosine = (part * lax.rsqrt(sums[0] ** 2 + sums[1] ** 2) for part in sums)
        half = sine[1] * mid_cosine - cosine[1] * mid_sine

        nodes = jnp.asarray(_NODES, reach.dtype).reshape(-1, *[1] * reach.ndim)
        turn = nodes * half, jnp.sqrt(1 - (nodes * half) ** 2)
        sines, cosines = mid_sine * turn[1] + mid_cosine * turn[0], mid_cosine * turn[1] - mid_sine * turn[0]
        bulge = (normal[:2] - normal[2] * sine) / cosine
        guess = normal[2] * sines + cosines * (bulge[0] * (1 - nodes) + bulge[1] * (1 + nodes)) / 2
        values = lax.fori_loop(0, 4, lambda _, value: curve.polished(frame, reach * sines, value), guess)
        middle = values[DEGREE // 2]
        powers = jnp.tensordot(jnp.asarray(_TO_POWERS, reach.dtype), values - middle, 1, precision="highest")
        scales = mid_cosine / (half * reach), mid_sine / (half * reach)
        return cls(along[0], along[1], reach * reach * (1 + 1e-6), *scales, (*powers[:-1], middle))

    def normal(self, along: Array) -> Array:
        """The normal slowness, to about 1e-5 in shale."""
        u = self.by_sine * along - self.by_cosine * jnp.sqrt(self.squared_reach - along * along)
        value = self.powers[0]
        for power in self.powers[1:]:
            value = value * u + power
        return value
