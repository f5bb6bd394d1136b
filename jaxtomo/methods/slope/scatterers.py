"""Where a slope pick's scatterer is. Everything here works on one chunk of picks, in given tables."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.eikonal.rules import both_ways, held
from jaxtomo.eikonal.tables import Sensors, arrival
from jaxtomo.model.grid import Grid

# A Newton step is at most this many cells long, and counts as none below this share of a cell.
LONGEST_STEP = 4.0
SETTLED = 0.02
#: Of the residuals (t, ps, pr), those that the focusing equations set to zero.
FOCUSING = (1.0, 0.0, 1.0)


class Events(NamedTuple):
    """Picks: the two ends, and the values and errors ``[n, 3]`` of (t, ps, pr)."""

    sources: Sensors
    receivers: Sensors
    values: Any
    errors: Any


class Fit(NamedTuple):
    """Residuals ``[n, 3]`` over their errors, and their derivatives ``[n, 3, 2]`` by the scatterer's (z, x)."""

    residuals: Array
    jacobian: Array


def fit(tables: Array, grid: Grid, events: Events, points: Array) -> Fit:
    """How well scatterers at ``points`` explain the picks."""
    down, up = (arrival(tables, grid, end, points) for end in (events.sources, events.receivers))
    predicted = jnp.stack([down.time + up.time, down.slope, up.slope], axis=1)
    jacobian = jnp.stack([down.time_gradient + up.time_gradient, down.slope_gradient, up.slope_gradient], axis=1)
    return Fit((predicted - events.values) / events.errors, jacobian / events.errors[..., None])


def normal_matrix(jacobian: Any) -> tuple[Array, Array, Array]:
    """The entries zz, zx and xx of ``JᵀJ``."""
    z, x = jacobian[..., 0], jacobian[..., 1]
    return (z * z).sum(1), (z * x).sum(1), (x * x).sum(1)


def newton_step(found: Fit, use: Any) -> Array:
    """The Gauss-Newton step ``[n, 2]`` for the residuals that ``use`` selects."""
    use = jnp.asarray(use, found.residuals.dtype)
    z, x, r = found.jacobian[..., 0] * use, found.jacobian[..., 1] * use, found.residuals * use
    # By Cauchy-Binet, in the 2 x 2 minors of J: forming JᵀJ would square the loss of digits.
    minors = jnp.cross(z, x)
    size = (minors * minors).sum(1)
    steps = [(minors * cross).sum(1) for cross in (jnp.cross(x, r), jnp.cross(r, z))]
    return jnp.stack(steps, axis=-1) / jnp.where(size > 0, size, jnp.inf)[:, None]


def locate(tables: Array, grid: Grid, events: Events, guess: Array, use: Any, steps: Any) -> tuple[Array, Array]:
    """Move scatterers downhill in the residuals that ``use`` selects. Returns them, and whether each settled."""
    cell, extent = max(grid.spacing), jnp.asarray(grid.extent, guess.dtype)
    ceiling = jnp.minimum(events.sources.z, events.receivers.z)
    tolerance = 10 * float(jnp.finfo(guess.dtype).eps) ** 0.5 * cell

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, best, cost, step, reach = state
        length = jnp.linalg.norm(step, axis=1)
        trial = jnp.clip(best + step * jnp.minimum(1, reach / jnp.maximum(length, 1e-20))[:, None], 0, extent)
        trial = trial.at[:, 0].max(ceiling)
        found = fit(tables, grid, events, trial)
        new = ((found.residuals * jnp.asarray(use, guess.dtype)) ** 2).sum(1)
        better = (new < cost) | (length < SETTLED * cell)  # so near, rounding would decide
        reach = jnp.where(better, jnp.minimum(2 * reach, LONGEST_STEP * cell), jnp.minimum(reach, length) / 3)
        best, step = (jnp.where(better[:, None], a, b) for a, b in ((trial, best), (newton_step(found, use), step)))
        return count + 1, best, jnp.where(better, new, cost), step, reach

    def moving(state: tuple[Any, ...]) -> Array:
        count, _, _, step, reach = state
        return (count <= steps) & ((count == 0) | (jnp.minimum(jnp.linalg.norm(step, axis=1), reach) > tolerance).any())

    ones = jnp.ones_like(guess[:, 0])
    start = jnp.int32(0), guess, jnp.inf * ones, 0 * guess, LONGEST_STEP * cell * ones
    _, points, cost, step, _ = lax.while_loop(moving, advance, start)
    return points, jnp.isfinite(cost) & (jnp.linalg.norm(step, axis=1) < 10 * SETTLED * cell)


@partial(jax.custom_vjp, nondiff_argnums=(1,))
def _focus(tables: Array, grid: Grid, events: Events, guess: Array, steps: Any) -> tuple[Array, Array]:
    """The points that fit time and receiver slope exactly, and whether each was found.

    Its rule is eqs. 17 to 19 of Sambolian et al. (2019); a pick that was not focused passes on nothing.
    """
    return locate(tables, grid, events, guess, FOCUSING, steps)


def _focus_forward(tables: Array, grid: Grid, events: Events, guess: Array, steps: Any) -> tuple[Any, Any]:
    points, focused = focus(tables, grid, events, guess, steps)
    return (points, focused), (tables, events, points, focused)


def _focus_adjoint(grid: Grid, saved: Any, cotangents: Any) -> tuple[Array, Events, None, None]:
    tables, events, points, focused = saved
    _, pullback, jacobian = jax.vjp(lambda a, b: fit(a, grid, b, points)[:], tables, events, has_aux=True)
    (time_z, time_x), (slope_z, slope_x), (by_z, by_x) = jacobian[:, 0].T, jacobian[:, 2].T, cotangents[0].T
    determinant = time_z * slope_x - time_x * slope_z
    scale = jnp.where(focused & (determinant != 0), -1 / jnp.where(determinant != 0, determinant, 1), 0)
    multipliers = (
        scale * (by_z * slope_x - by_x * slope_z),
        jnp.zeros_like(scale),
        scale * (time_z * by_x - time_x * by_z),
    )
    by_tables, by_events = pullback(jnp.stack(multipliers, axis=1))
    return by_tables, by_events, None, None


_focus.defvjp(_focus_forward, _focus_adjoint)
focus = both_ways(_focus)


@partial(jax.custom_vjp, nondiff_argnums=(1,))
def _settle(tables: Array, grid: Grid, events: Events, guess: Array, steps: Any) -> tuple[Array, Array]:
    """The points that fit all three values by least squares, and whether each was found."""
    return locate(tables, grid, events, guess, 1.0, steps)


def _settle_forward(tables: Array, grid: Grid, events: Events, guess: Array, steps: Any) -> tuple[Any, Any]:
    points, found = settle(tables, grid, events, guess, steps)
    return (points, found), (tables, events, points, found)


def _settle_adjoint(grid: Grid, saved: Any, cotangents: Any) -> tuple[Array, Events, None, None]:
    """The slope ``Jᵀ r`` of each pick's cost stays zero. A pick that was not found passes on nothing."""
    tables, events, points, found = saved

    def slope(tables: Array, events: Events, points: Array) -> Array:
        residuals, jacobian = fit(tables, grid, events, points)
        return (jacobian * residuals[..., None]).sum(1)

    _, along = jax.linearize(partial(slope, tables, events), points)
    (zz, zx), (_, xx) = (along(jnp.zeros_like(points).at[:, axis].set(1)).T for axis in (0, 1))
    determinant, (by_z, by_x) = zz * xx - zx * zx, cotangents[0].T
    scale = jnp.where(found & (determinant != 0), -1 / jnp.where(determinant != 0, determinant, 1), 0)
    multipliers = jnp.stack([scale * (by_z * xx - by_x * zx), scale * (by_x * zz - by_z * zx)], axis=1)
    by_tables, by_events = jax.vjp(partial(slope, points=points), tables, events)[1](multipliers)
    return by_tables, by_events, None, None


_settle.defvjp(_settle_forward, _settle_adjoint)
settle = both_ways(_settle)


def unexplained(found: Fit) -> Array:
    """The part of the three residuals that no move of the scatterer removes.

    At the best position it is their signed length, and its first derivative needs none of the position.
    """
    normal = held(jnp.cross(found.jacobian[..., 0], found.jacobian[..., 1]))
    length = jnp.linalg.norm(normal, axis=1)
    return (normal * found.residuals).sum(1) / jnp.where(length > 0, length, 1)


def effective_velocity(offset: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The uniform velocity in which each pick is exact (Sword, 1987); NaN where none is. ``offset`` is sx - rx."""
    t, ps, pr = values.T
    with np.errstate(all="ignore"):
        square = (1 - offset * (ps - pr) / (2 * t)) / ((ps - pr) * t / (2 * offset) + ps * pr)
        return np.sqrt(np.where(np.isfinite(square) & (square > 0), square, np.nan))


def straight_ray_points(sources: np.ndarray, receivers: np.ndarray, values: np.ndarray, velocity: Any) -> np.ndarray:
    """Scatterers in a uniform medium of each pick's own (Billette et al., 2003): on the receiver's ray, at its time."""
    apart = sources - receivers
    length = np.maximum(velocity * values[:, 0], 1.05 * np.linalg.norm(apart, axis=1))
    sine = np.clip(-values[:, 2] * velocity, -0.95, 0.95)
    ray = np.stack([np.sqrt(1 - sine**2), sine], axis=-1)
    return receivers + ray * ((length**2 - (apart**2).sum(1)) / (2 * (length - (apart * ray).sum(1))))[:, None]


def velocity_by_time(offset: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each pick's share of a robust straight line through effective velocity against time; NaN if there is none."""
    velocity, t = effective_velocity(offset, values), values[:, 0]
    good = np.isfinite(velocity)
    good &= abs(offset) >= (np.quantile(abs(offset[good]), 0.25) if good.any() else 0)
    if not good.any():
        return np.full(len(t), np.nan)
    early = good & (t <= np.quantile(t[good], 0.2))
    late = good & (t >= np.quantile(t[good], 0.6))
    (t0, v0), (t1, v1) = ((np.median(t[rows]), np.median(velocity[rows])) for rows in (early, late))
    return np.maximum(v0 + (t - t0) * max((v1 - v0) / (t1 - t0) if t1 > t0 else 0, 0), v0 / 2)
