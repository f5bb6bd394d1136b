"""Wavefront tomography: dynamic focusing (Znak et al.), and the NIP tomography of Duveneck (2004)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.errors import InputError
from jaxtomo.model.grid import Grid
from jaxtomo.model.sampling import clamp
from jaxtomo.rays.equations import across, along, rates
from jaxtomo.rays.spline import Patch, padded
from jaxtomo.rays.tracing import map_rays, shoot

#: A ray is too steep if the sine of its angle at the surface is beyond this.
STEEPEST = 0.98
# Position, time and slope are measured this much more precisely than curvature, a second derivative.
KINEMATIC = 0.2
#: The values of ``Located.flags``, in order.
FLAGS = ("located", "steeper than the surface velocity allows", "leave the model", "turn upwards")


class Located(NamedTuple):
    """Where each pick's ray is at zero time."""

    #: The normalised spreading Q there, over its error: the objective. Finite, even for a flagged ray.
    residuals: Any
    #: ``[n, 3]``: z and x in metres, and the reflector's dip in radians, positive where z grows with x.
    points: Any
    #: 0 for a good ray; 1 if its slope is too steep, 2 if it leaves the grid, and 3 if it turns.
    flags: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Wavefronts:
    """Zero-offset wavefront attributes on a grid. A pytree; build it with ``Wavefronts.on``.

    Velocity is the B-spline of ``trace_rays``.

    >>> picks = Wavefronts.on(Grid((6, 6), 200.0), x=[500.0], t=[0.4], p=[0.0], m=[1 / (2000**2 * 0.4)])
    >>> found = picks.focusing(2000.0)
    >>> round(float(abs(found.residuals[0])), 2), round(float(found.points[0, 0]))
    (0.0, 800)
    """

    grid: Grid
    #: ``[n, 5]``: z and x from the grid's origin, t, p and m; and the errors of x, t, p, m and Q.
    values: Any
    errors: Any
    steps: int = field(metadata={"static": True})

    @classmethod
    def on(
        cls, grid: Grid, x: Any, t: Any, p: Any, m: Any, z: Any = None, *, error: Any = 0.01, steps: int = 16
    ) -> "Wavefronts":
        """Waves that emerge at ``x`` in metres, at depth ``z``: by default the grid's top.

        ``t`` is one-way time in s, ``p = dt/dx`` in s/m and ``m = d²t/dx²`` in s/m², both along the
        horizontal. ``error`` is the relative error of m. Those of x, t and p, which only ``nip`` needs,
        are a fifth of it, relative to typical values.
        Each ray takes ``steps`` Runge-Kutta steps.
        """
        x, t, p, m = (np.asarray(each, np.float64) for each in (x, t, p, m))
        if x.ndim != 1 or any(each.shape != x.shape for each in (t, p, m)):
            raise InputError("x, t, p and m must all have shape [n]")
        if not (np.isfinite([t, p, m]).all() and (t > 0).all()):
            raise InputError("t must be positive, and t, p and m finite")
        points = np.stack(np.broadcast_arrays(grid.origin[0] if z is None else z, x), axis=-1)
        points = Terrain.of(grid).locate("picks", points) * grid.spacing
        typical = np.median(abs(m) * t + p * p)  # the square of a slowness
        curvature = np.maximum(abs(m), 0.3 * typical / t)
        errors = np.c_[np.median(t) / typical**0.5 + 0 * t, np.median(t) + 0 * t, typical**0.5 + 0 * t, curvature]
        errors[:, :3] *= KINEMATIC
        return cls(grid, np.c_[points, t, p, m], np.c_[errors, 1 + 0 * t] * np.reshape(error, (-1, 1)), steps)

    def focusing(self, v: Any) -> Located:
        """Trace each wave back to zero time, where in the right model its spreading vanishes (eq. 12)."""

        def chunk(coefficients: Array, values: Array, errors: Array) -> Located:
            z, x, t, p, m = values.T
            jet = Patch(self.grid, z, x).derivatives(coefficients)
            angle = jnp.arcsin(clamp(-p * jet[0], -STEEPEST, STEEPEST))
            scale, offset = _to_surface(angle, jet)
            start = jnp.stack([z, x, angle, jnp.ones_like(z), (offset - m) / scale])
            rays = shoot(coefficients, self.grid, start, t, self.steps)
            flags = jnp.select([abs(p * jet[0]) > STEEPEST, ~rays.inside, rays.turned], [1, 2, 3], 0)
            points = jnp.c_[rays.points + np.array(self.grid.origin), -rays.angles]
            return Located(rays.q / errors[:, 4], points, flags)

        return self._map(chunk, v)

    def predict(self, v: Any, points: Any) -> Array:
        """``(x, t, p, m)`` of the waves from point sources ``[n, 3]``, given as in ``Located.points``.

        Each is traced upwards for its picked time, and from there to the surface in one linear step.
        """

        def chunk(coefficients: Array, values: Array, errors: Array, points: Array) -> Array:
            z, x, dip = (points - np.array([*self.grid.origin, 0])).T.astype(values.dtype)
            # P is scaled so that Q is about one at the surface.
            start = jnp.stack([z, x, np.pi - dip, jnp.zeros_like(z), errors[:, 3] / errors[:, 4]])
            rays = shoot(coefficients, self.grid, start, values[:, 2], self.steps)
            state = jnp.stack([*rays.points.T, rays.angles, rays.q, rays.p])
            rate = rates(state, Patch(self.grid, state[0], state[1]).derivatives(coefficients))
            longer = (values[:, 0] - state[0]) / jnp.minimum(rate[0], -0.1 * jnp.hypot(rate[0], rate[1]))
            state += longer * rate
            jet, angle = Patch(self.grid, values[:, 0], state[1]).derivatives(coefficients), state[2] - np.pi
            scale, offset = _to_surface(angle, jet)
            m = scale * state[4] * state[3] / (state[3] ** 2 + 1e-6) + offset
            return jnp.stack([state[1], values[:, 2] + longer, -jnp.sin(angle) / jet[0], m], axis=-1)

        return self._map(chunk, v, jnp.asarray(points)) + np.array([self.grid.origin[1], 0, 0, 0])

    def nip(self, v: Any, points: Any) -> Array:
        """The residuals ``[n, 4]`` of (x, t, p, m) over their errors; ``focusing`` gives a start for the points."""
        picked = self.values[:, 1:] + np.array([self.grid.origin[1], 0, 0, 0])
        return (self.predict(v, points) - picked) / self.errors[:, :4]

    def _map(self, function: Callable[..., Any], v: Any, *more: Array) -> Any:
        v = jnp.broadcast_to(Terrain(self.grid).check_velocity(v), self.grid.shape)
        items = jnp.asarray(self.values, v.dtype), jnp.asarray(self.errors, v.dtype), *more
        return map_rays(lambda coefficients, items: function(coefficients, *items), padded(v), items)


def _to_surface(angle: Array, jet: list[Array]) -> tuple[Array, Array]:
    """``(a, b)`` in ``m = a M + b``, where M is the curvature across a wave that rises against the angle."""
    c, s = jnp.cos(angle), jnp.sin(angle)
    return c * c, s * (2 * across(c, s, jet)[0] * c + along(c, s, jet)[0] * s) / jet[0] ** 2
