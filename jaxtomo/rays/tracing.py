"""Rays by the classical Runge-Kutta method, with the adjoint and the Fréchet derivative of those very steps."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.eikonal.batching import map_chunks
from jaxtomo.eikonal.rules import Linear, both_ways
from jaxtomo.eikonal.storing import stored
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.errors import InputError
from jaxtomo.model.grid import Grid
from jaxtomo.rays.equations import adjoint_rates, perturbed_rates, rates
from jaxtomo.rays.spline import Patch, padded

RAYS_PER_CHUNK = 1024
# Of each of a step's four stages: its weight in the step, and how far its rate takes the next stage.
WEIGHTS, REACHES = np.array([1, 2, 2, 1]) / 6, np.array([0.5, 0.5, 1, 0])


class Rays(NamedTuple):
    """The ends of rays."""

    #: ``[n, 2]`` in metres, and the direction in radians from +z towards +x.
    points: Array
    angles: Array
    #: Geometrical spreading Q and its slowness P. P / Q is the second derivative of time across the ray.
    q: Array
    p: Array
    #: Whether the ray stayed on the grid, and whether it turned between downwards and upwards.
    inside: Array
    turned: Array


def trace_rays(
    v: Any, grid: Grid, points: Any, angles: Any, times: Any, *, q: Any = 0.0, p: Any = 1.0, steps: int = 32
) -> Rays:
    """Kinematic and dynamic ray tracing: ``x' = v e``, ``θ' = -v_n``, ``Q' = v² P``, ``P' = -v_nn Q / v``.

    Args:
        v: the coefficients ``[z, x]``, in m/s, of a cubic B-spline with its knots on the nodes. The
            spline equals them where they are linear, and is a little smoother elsewhere.
        grid: the nodes.
        points: where the rays start, ``[n, 2]`` in metres.
        angles: their first directions in radians, from +z towards +x.
        times: how long each runs, in s.
        q: Q at the start. The defaults are a point source; a plane wave has ``q=1, p=0``.
        p: P at the start.
        steps: of Runge-Kutta, for each ray.

    Differentiable twice by all but the grid; forward mode gives the Fréchet derivatives.
    A ray that leaves the grid goes on in the velocity of its edge, and is flagged.

    >>> rays = trace_rays(2000.0, Grid((5, 5), 100.0), [[0.0, 0.0]], np.arctan2(3, 4), 0.25)
    >>> np.asarray(rays.points).round().tolist()
    [[400.0, 300.0]]
    """
    terrain = Terrain.of(grid)
    v, points = terrain.check_velocity(v), terrain.locate("points", points) * np.array(grid.spacing)
    if points.ndim != 2 or any(np.shape(each) not in ((), points.shape[:1]) for each in (angles, times, q, p)):
        raise InputError("points must have shape [n, 2], and angles, times, q and p one value for each")
    if steps < 1:
        raise InputError(f"steps must be at least 1, got {steps}")
    given = [jnp.asarray(each, v.dtype) for each in (points[:, 0], points[:, 1], angles, q, p, times)]
    rays = _traced(v, grid, jnp.stack(jnp.broadcast_arrays(*given), axis=-1), steps)
    return rays._replace(points=rays.points + np.array(grid.origin, v.dtype))


@partial(jax.jit, static_argnums=3)
def _traced(v: Array, grid: Grid, starts: Array, steps: int) -> Rays:
    def chunk(coefficients: Array, starts: Array) -> Rays:
        return shoot(coefficients, grid, starts.T[:5], starts[:, 5], steps)

    return map_rays(chunk, padded(jnp.broadcast_to(v, grid.shape)), starts)


def map_rays(function: Any, shared: Any, items: Any) -> Any:
    """``map_chunks`` for rays."""
    return map_chunks(function, shared, items, None, RAYS_PER_CHUNK)


def shoot(coefficients: Array, grid: Grid, start: Array, times: Array, steps: int) -> Rays:
    """One chunk of rays from states ``[5, ray]``, in ``padded`` coefficients and from the grid's origin."""
    end, path = integrate(grid, steps, coefficients, start, times / steps)
    path = lax.stop_gradient(jnp.concatenate([path[::4], end[None]]))
    index, downwards = jnp.moveaxis(path[:, :2], 1, 2) / np.array(grid.spacing), jnp.cos(path[:, 2]) > 0
    return Rays(end[:2].T, end[2], end[3], end[4], grid.holds(index).all(0), (downwards != downwards[0]).any(0))


def _stages(steps: int, dtype: Any) -> tuple[Array, Array, Array]:
    """All stages in one list, so that the equations are compiled once: weights, reaches, and 1 at a step's end."""
    return tuple(jnp.asarray(np.tile(each, steps), dtype) for each in (WEIGHTS, REACHES, REACHES == 0))  # type: ignore[return-value]


def _advance(carry: tuple[Array, Array, Array], move: Array, stage: Any) -> tuple[Array, Array, Array]:
    """From (the step's start, its running sum, this stage's state) and this stage's move, the same for the next."""
    (base, total, _), (weight, reach, last) = carry, stage
    total = total + weight * move
    base = last * total + (1 - last) * base
    return base, total, base + reach * move


def march(grid: Grid, steps: int, coefficients: Array, start: Array, step: Array) -> tuple[Array, Array]:
    """The last state, and that of every stage ``[4 * steps, 5, ray]``. ``integrate`` is this with its own rules."""

    def stage(carry: Any, stage: Any) -> tuple[Any, Array]:
        state = carry[2]
        jet = stored(Patch(grid, state[0], state[1]).derivatives(coefficients))
        return _advance(carry, step * rates(state, jet), stage), state

    carry, path = lax.scan(stage, (start,) * 3, _stages(steps, start.dtype))
    return carry[0], path


def _frechet(grid: Grid, steps: int, saved: Any, changes: tuple[Array, Array, Array]) -> Array:
    """The change of the last state, for changes of the coefficients, the start and the step."""
    (coefficients, step, path), (by_coefficients, by_start, by_step) = saved, changes

    def stage(carry: Any, items: Any) -> tuple[Any, None]:
        state, change, patch = items[0], carry[2], Patch(grid, items[0][0], items[0][1])
        jet, by_z, by_x = stored(patch.jet_and_slopes(coefficients))
        each = zip(patch.derivatives(by_coefficients), by_z, by_x, strict=True)
        jet_change = stored([own + z * change[0] + x * change[1] for own, z, x in each])
        move = step * perturbed_rates(state, jet, change, jet_change) + by_step * rates(state, jet)
        return _advance(carry, move, items[1]), None

    return lax.scan(stage, (by_start,) * 3, (path, _stages(steps, path.dtype)))[0][0]


def _adjoint(grid: Grid, steps: int, saved: Any, cotangent: Array) -> tuple[Array, Array, Array]:
    """The adjoint state, carried back along each ray: the transpose of ``_frechet``."""
    coefficients, step, path = saved

    def stage(carry: Any, items: Any) -> tuple[Any, None]:
        (base, total, ahead, by_coefficients, by_step), (state, (weight, reach, last)) = carry, items
        total = total + last * (base + ahead)
        move, patch = weight * total + reach * ahead, Patch(grid, state[0], state[1])
        jet, by_z, by_x = stored(patch.jet_and_slopes(coefficients))
        by_state, by_jet = stored(adjoint_rates(state, jet, step * move))
        moved = [sum(a * b for a, b in zip(slopes, by_jet, strict=True)) for slopes in (by_z, by_x)]
        sums = patch.spread(by_coefficients, by_jet), by_step + (move * rates(state, jet)).sum(0)
        return ((1 - last) * (base + ahead), total, jnp.stack(moved + by_state), *sums), None

    start = cotangent, *(jnp.zeros_like(each) for each in (cotangent, cotangent, coefficients, step))
    base, total, ahead, by_coefficients, by_step = lax.scan(
        stage, start, (path, _stages(steps, path.dtype)), reverse=True
    )[0]
    return by_coefficients, base + total + ahead, by_step


def _forward(grid: Grid, steps: int, coefficients: Array, start: Array, step: Array) -> tuple[Any, Any]:
    """A second derivative needs that of the whole path, which JAX takes through ``march`` itself."""
    end, path = march(grid, steps, coefficients, start, step)
    return (end, path), (coefficients, step, path)


def _backward(grid: Grid, steps: int, saved: Any, cotangents: Any) -> tuple[Array, Array, Array]:
    (coefficients, step, _), (by_end, _) = saved, cotangents  # the path serves only to flag rays
    adjoint = Linear("ray_adjoint", partial(_adjoint, grid, steps), partial(_frechet, grid, steps))
    return adjoint(saved, by_end, like=(coefficients, by_end, step))


_integrate = jax.custom_vjp(march, nondiff_argnums=(0, 1))
_integrate.defvjp(_forward, _backward)
integrate = both_ways(_integrate)
