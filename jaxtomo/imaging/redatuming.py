"""Kirchhoff redatuming: the traces that sources and receivers at depth would have recorded (Berryhill, 1984).

At each frequency both ends move by a matrix whose entries are ``sqrt(-iω |∂²t/∂x∂x'| / 2π) exp(iωt) dx``.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.eikonal.batching import machine_memory
from jaxtomo.eikonal.source_tables import Squares, solve_stations
from jaxtomo.errors import InputError
from jaxtomo.imaging.filters import fast_length, half_derivative, unaliased
from jaxtomo.imaging.kirchhoff import Kirchhoff
from jaxtomo.model.grid import Grid

# Frequencies above the last that holds this share of the strongest one's power are left out.
FAINTEST = 1e-7
WIDEST = math.radians(80)


def redatum(
    medium: Any, grid: Grid, sources: Any, receivers: Any, t: Any, traces: Any, depth: float, **options: Any
) -> np.ndarray:
    """Traces ``[n, t]`` with each source and receiver moved straight down to the level z = ``depth``.

    The other arguments are those of ``Kirchhoff.on``; of its options, ``station_spacing``, ``delays``,
    ``order`` and ``surface`` apply. Zero-offset data move as an exploding reflector's. The result
    keeps the times ``t``, with no delays. All traces are held in memory. Not differentiable.
    """
    survey = Kirchhoff.on(grid, sources, receivers, t, **options)
    level, traces, step = depth - grid.origin[0], np.asarray(traces, np.float32), survey.plan.time_step
    lowest = max(survey.sources[:, 0].max(), survey.receivers[:, 0].max()) + grid.spacing[0]
    if not lowest <= level <= grid.extent[0]:
        limits = lowest + grid.origin[0], grid.z[-1]
        raise InputError("depth must be under the sensors and in the grid: from {:g} to {:g} m".format(*limits))
    if traces.shape != (len(survey.sources), survey.samples):
        raise InputError(f"traces must have shape {(len(survey.sources), survey.samples)}, got {traces.shape}")
    ends = [_distinct(end) for end in (survey.sources, survey.receivers)]
    stacked = np.array_equal(survey.sources, survey.receivers)
    if min(len(points) for points, _ in ends) < 3:
        raise InputError("redatuming needs at least 3 source and 3 receiver positions")
    if (needed := 40 * (traces.size + sum(len(points) ** 2 for points, _ in ends))) > machine_memory():
        raise InputError(f"redatuming these traces needs {needed / 2**30:.0f} GiB; redatum the line in pieces")

    tables = Squares.of(
        solve_stations(survey.terrain.check_medium(medium), survey.terrain, survey.stations, survey.order)
    )
    kernels = [_kernel(tables, points, level, 2.0 if stacked else 1.0, step * survey.samples) for points, _ in ends]
    size = fast_length(2 * survey.samples + 64)
    spectra, frequencies = np.fft.rfft(traces, size), np.fft.rfftfreq(size, step)
    power = np.mean(abs(spectra) ** 2, axis=0)
    kept = slice(0, 1 + np.flatnonzero(power >= FAINTEST * power.max())[-1])
    late = (survey.delays * step - np.asarray(t)[0])[:, None]
    shifted = spectra[:, kept] * np.exp(-2j * np.pi * frequencies[kept] * late) if late.any() else spectra[:, kept]
    each = shifted.T, frequencies[kept], half_derivative(frequencies[kept])
    moved = _continue(kernels[: 2 - stacked], [place for _, place in ends], each)
    return np.fft.irfft(np.asarray(moved).T, size)[:, : survey.samples].astype(np.float32)


def _distinct(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    _, first, place = np.unique(points[:, 1].round(3), return_index=True, return_inverse=True)
    return points[first], place


def _kernel(tables: Squares, points: np.ndarray, level: float, factor: float, longest: float) -> tuple[np.ndarray, ...]:
    """From each point to each on the datum, ``[old, new]``: the time, its step to the next point, and the weight."""
    x, dtype = points[:, 1], tables.squares.dtype
    found = tables.between(jnp.asarray(points, dtype), np.array([level]), jnp.asarray(x, dtype), "hermite")
    times, slopes = (factor * np.asarray(table)[..., 0] for table in found)
    widths = np.gradient(x)[:, None]
    angle = np.arctan2(abs(x[:, None] - x), level - points[:, :1])
    taper = np.sin(np.pi / 2 * np.clip(4 * (1 - angle / WIDEST), 0, 1)) ** 2 * (times < longest / 2)
    return times, slopes * widths, taper * widths * np.sqrt(abs(np.gradient(slopes, x, axis=1)) / (2 * np.pi))


@jax.jit
def _continue(kernels: list[Any], places: list[Array], each: tuple[Array, Array, Array]) -> Array:
    def one(items: tuple[Array, Array, Array]) -> Array:
        values, frequency, colour = items
        moves = [
            colour * weight * unaliased(frequency * step) * jnp.exp(2j * jnp.pi * frequency * time)
            for time, step, weight in kernels
        ]
        where = tuple(places[: len(moves)])
        fold = jnp.zeros([len(move) for move in moves]).at[where].add(1)
        field = jnp.zeros(fold.shape, values.dtype).at[where].add(values) / jnp.maximum(fold, 1)
        return (moves[0].T @ field if len(moves) == 1 else moves[0].T @ field @ moves[1])[where]

    return lax.map(one, each)
