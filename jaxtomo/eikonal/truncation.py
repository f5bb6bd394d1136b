"""What a first-order step misses in 3-D, from the times of a first solve.

The step is taken again with care. The time at its start is interpolated as the ratio to the distance from the source,
which is smooth, and the slowness is averaged along it. Where the front is smooth, so are the terms of the next order:
the curvature of the slowness, the bend of the ray, and its detour through a start that is not quite the best.
"""

from functools import reduce
from itertools import combinations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.eikonal.facets import Vector, dot
from jaxtomo.eikonal.isotropic import Isotropic
from jaxtomo.eikonal.lines import extended, interior, shifted
from jaxtomo.eikonal.mesh import Mesh
from jaxtomo.eikonal.storing import recomputed, stored
from jaxtomo.eikonal.tetrahedra import Tetrahedra
from jaxtomo.model.sampling import derivative, norm

# The terms of the next order are halved where the front has a kink of this many radians between neighbours.
KINK = 0.03
AXES = np.eye(3, dtype=int)

# A gradient would keep some sixty fields for this and for `_next_order`.
_curved_start = recomputed(Tetrahedra.curved_start)


def missed(medium: Isotropic, t: Array, ratio: Array, offset: Vector) -> Array:
    """The true time of each node less its first-order update, over its slowness.

    ``t`` has a halo, ``offset`` leads from the source to each node, and ``ratio`` is time over that distance.
    """
    steps, own = Tetrahedra.of(medium, t), medium.slowness
    ratio, slowness, step = extended(ratio), extended(own), stored(steps.vector(medium.mesh))
    at_start = norm(*map(jnp.add, offset, step)) * _curved_start(steps, medium.mesh, ratio) - steps.start(medium, t)
    trapezoid = (steps.start(medium, slowness) - own) / 2
    next_order = _next_order(medium.mesh, steps, step, offset, ratio, slowness, trapezoid)
    return stored((at_start + steps.path * trapezoid) / own + next_order)


@recomputed
def _next_order(
    mesh: Mesh, steps: Tetrahedra, step: Vector, offset: Vector, ratio: Array, slowness: Array, trapezoid: Array
) -> Array:
    """The terms that hold where the front is smooth. ``ratio`` and ``slowness`` have a halo."""
    own, length, distance = interior(slowness), steps.path, norm(*offset)
    bend = [part / own for part in _gradient(mesh, slowness)]
    ahead = dot(bend, step) / (length * length)
    bend = [length * (part - ahead * along) for part, along in zip(bend, step, strict=True)]
    by_ratio = _gradient(mesh, ratio)
    tangent = [interior(ratio) * part + distance * distance * by for part, by in zip(offset, by_ratio, strict=True)]
    tangent = _unit(tangent)
    chord = _unit([part - turn / 2 for part, turn in zip(tangent, bend, strict=True)])
    # Back along the chord lies the centre of a sphere that stands in for the front.
    detour = norm(*(distance * part + along for part, along in zip(chord, step, strict=True))) + length - distance
    kinks = (distance * _second(ratio, a, a) / (own * size) for a, size in zip(AXES, mesh.spacing, strict=True))
    smooth = 1 / (1 + reduce(jnp.add, (kink * kink for kink in kinks)) / KINK**2)
    curved = _mean_change(slowness, steps.point()) - trapezoid - own * dot(bend, bend) / 24
    return smooth * (length * curved / own - detour)


def _unit(vector: list[Array]) -> list[Array]:
    scale = lax.rsqrt(dot(vector, vector) + 1e-30)
    return stored([part * scale for part in vector])


def _first(field: Array, axis: np.ndarray) -> Array:
    return (shifted(field, *axis) - shifted(field, *-axis)) / 2


def _second(field: Array, axis: np.ndarray, other: np.ndarray) -> Array:
    if (axis == other).all():
        return (shifted(field, *axis) - interior(field)) + (shifted(field, *-axis) - interior(field))
    ahead, behind = (shifted(field, *(k * axis + other)) - shifted(field, *(k * axis - other)) for k in (1, -1))
    return (ahead - behind) / 4


def _gradient(mesh: Mesh, field: Array) -> list[Array]:
    """Per metre, of a field with a halo."""
    down, *level = (_first(field, axis) for axis in AXES)
    if mesh.top is not None:
        level = [part - down * derivative(mesh.top, k)[..., None] for k, part in enumerate(level)]
    return stored([part / size for part, size in zip((down, *level), mesh.spacing, strict=True)])


def _mean_change(field: Array, point: list[Array]) -> Array:
    """The mean of a field with a halo from each node to a point so many cells away, less its value at the node."""
    terms = [c * (_first(field, a) / 2 + c * _second(field, a, a) / 6) for a, c in zip(AXES, point, strict=True)]
    terms += [point[j] * point[k] * _second(field, AXES[j], AXES[k]) / 3 for j, k in combinations(range(3), 2)]
    return stored(reduce(jnp.add, terms))
