"""Local slant stacks of analytic signals: the events of one trace, and their slopes along two apertures.

Times are in samples. A trace's place in an aperture runs from -1 to 1, and a slope is in samples per unit of that.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.picking.slopes.signals import PERIOD

# An envelope is scanned at every so many samples, and holds at most one event in so many.
COARSE, SPACING = PERIOD // 4, 2 * PERIOD
# The samples around an event in which slopes are compared, and in which they are refined.
SCAN_WINDOW, FIT_WINDOW = np.arange(-2, 3) * COARSE, np.arange(-6, 7) * 2
REFINEMENTS = 3
# A trace is reversed if its correlation with the others is below minus this, and is noise if it is nearer to zero.
CORRELATED = 0.2
# Damps the curvature of an event, which few traces hardly tell from noise.
STIFFNESS = 0.003


class Aperture(NamedTuple):
    """Signals ``[k, t]``, with the place and the weight of each."""

    signals: Any
    places: Any
    weights: Any


class Slopes(NamedTuple):
    """For each event, along one aperture."""

    slope: Array
    error: Array
    semblance: Array
    #: The power at the best other slope, over that at this one.
    rival: Array
    #: The samples from the event's time to the peak of its stack, and the error of that.
    peak: Array
    peak_error: Array


class Events(NamedTuple):
    """Each field has one value for each event of a trace; those that are not ``found`` fill the arrays."""

    time: Array
    found: Array
    along: Slopes
    across: Slopes


@partial(jax.jit, static_argnames="trials")
def events_of(
    along: Aperture, across: Aperture, leans: Array, spans: Array, steepest: Array, trials: tuple[int, int]
) -> Events:
    """The events of many traces, each between the samples ``spans [n, 2]``.

    A trace ``across`` is also displaced by its ``leans [n, k]`` in the units of ``along``. Each aperture is scanned at
    ``trials`` slopes, up to its ``steepest``.
    """
    scans = [steepest[k] * jnp.linspace(-1, 1, count) for k, count in enumerate(trials)]

    def one(given: tuple[Aperture, Aperture, Array, Array]) -> Events:
        along, across, leans, span = given
        times, found = _strongest_times(along, scans[0], span)
        first = _measured(along, times[:, None] + 0 * along.places, found, scans[0])
        times = times + first.peak
        counted = found * first.semblance**4
        return Events(
            times, found, first, _measured(across, times[:, None] + first.slope[:, None] * leans, counted, scans[1])
        )

    return lax.map(one, (along, across, leans, spans))


def _strongest_times(aperture: Aperture, slopes: Array, span: Array) -> tuple[Array, Array]:
    """The times of the highest peaks in the envelope of the best slant stack."""
    times = jnp.arange(0, aperture.signals.shape[1], COARSE)
    envelope = _power(_stack(aperture, times + _whole(slopes[:, None] * aperture.places)[..., None])).max(axis=0)
    highest = lax.reduce_window(envelope, -jnp.inf, lax.max, (5,), (1,), "SAME")
    peaks = jnp.where((envelope == highest) & (times >= span[0]) & (times <= span[1]), envelope, 0)
    values, places = lax.top_k(peaks, max(aperture.signals.shape[1] // SPACING, 1))
    return times[places].astype(slopes.dtype), values > 0


def _measured(aperture: Aperture, times: Array, counted: Array, slopes: Array) -> Slopes:
    """The slope of each event that passes ``times [event, k]``. The events that are ``counted`` judge the traces."""
    rough, _ = _scan(aperture, times, slopes)
    aperture = _vetted(aperture, _windows(aperture, times + rough[:, None] * aperture.places), counted)
    rough, rival = _scan(aperture, times, slopes)
    return _refined(aperture, times, rough, rival)


def _scan(aperture: Aperture, times: Array, slopes: Array) -> tuple[Array, Array]:
    """The best of some slopes for each event, and the share of its power that the next peak has."""
    at = _whole(times[:, None] + slopes[:, None] * aperture.places)[..., None] + SCAN_WINDOW
    power = _power(_stack(aperture, at)) @ _taper(SCAN_WINDOW)
    best, highest = power.argmax(axis=1), lax.reduce_window(power, -jnp.inf, lax.max, (1, 5), (1, 1), "SAME")
    others = (power == highest) & (jnp.arange(len(slopes)) != best[:, None])
    return slopes[best], jnp.where(others, power, 0).max(axis=1) / (power.max(axis=1) + 1e-20)


def _vetted(aperture: Aperture, windows: Array, counted: Array) -> Aperture:
    """With reversed traces turned over, and no weight on those that share no event with their neighbours."""
    others = jnp.einsum("k,ekw->ew", aperture.weights, windows)[:, None] - aperture.weights[:, None] * windows
    sizes = jnp.sqrt(_power(windows).sum(-1) * _power(others).sum(-1))
    agreement = counted @ ((windows * others.conj()).real.sum(-1) / (sizes + 1e-20)) / (counted.sum() + 1e-20)
    return aperture._replace(weights=aperture.weights * jnp.sign(agreement) * (abs(agreement) > CORRELATED))


def _refined(aperture: Aperture, times: Array, slope: Array, rival: Array) -> Slopes:
    """Fit a parabola to the delay of each trace against the stack, as its phase gives it."""
    signs, taper = jnp.sign(aperture.weights), _taper(FIT_WINDOW)
    weights = abs(aperture.weights) / (abs(aperture.weights).sum() + 1e-20)
    terms = aperture.places[:, None] ** np.arange(3)
    normal = (terms.T * weights) @ terms + jnp.diag(jnp.array([1e-6, 1e-6, STIFFNESS]))
    solver = _inverse(normal) @ (terms.T * weights)

    def aligned(shape: Array) -> tuple[Array, Array, Array, Array]:
        windows = signs[:, None] * _windows(aperture, times + shape @ terms.T)
        stack = jnp.einsum("k,ekw->ew", weights, windows)
        turn = jnp.angle((stack[:, 1:] * stack[:, :-1].conj()) @ taper[1:]) / (FIT_WINDOW[1] - FIT_WINDOW[0])
        turn = jnp.maximum(turn, 0.4 * 2 * np.pi / PERIOD)
        return windows, stack, turn, -jnp.angle((windows * stack[:, None].conj()) @ taper) / turn[:, None]

    def refine(_: Any, shape: Array) -> Array:
        _, stack, _, delays = aligned(shape)
        return shape + (delays @ solver.T).at[:, 0].set(_peak(stack))

    shape = lax.fori_loop(0, REFINEMENTS, refine, jnp.stack([0 * slope, slope, 0 * slope], axis=1))
    windows, stack, turn, delays = aligned(shape)
    semblance = (_power(stack) @ taper) / ((_power(windows) @ taper) @ weights + 1e-20)
    # What is not coherent is noise, which shifts the phase of each trace. The stack holds a share of it too.
    chance = (weights**2).sum()
    semblance = ((semblance - chance) / (1 - chance + 1e-6)).clip(1e-3, 1) * (jnp.count_nonzero(weights) >= 3)
    scatter = jnp.sqrt((1 - semblance) / (2 * semblance + 1e-6)) / turn
    errors = scatter[:, None] * jnp.linalg.norm(solver, axis=1)
    return Slopes(shape[:, 1], errors[:, 1], semblance, rival, shape[:, 0], errors[:, 0])


def _peak(stack: Array) -> Array:
    """The samples from the middle of each window to the nearest peak of its envelope."""
    middle, step = len(FIT_WINDOW) // 2, float(FIT_WINDOW[1] - FIT_WINDOW[0])
    before, at, after = (abs(stack[:, middle + k]) for k in (-1, 0, 1))
    return step * ((before - after) / jnp.minimum(2 * (before - 2 * at + after), -1e-20)).clip(-1, 1)


def _inverse(matrix: Array) -> Array:
    """Of a symmetric 3 x 3 matrix."""
    cofactors = jnp.cross(jnp.roll(matrix, -1, axis=0), jnp.roll(matrix, -2, axis=0))
    return cofactors / (cofactors[0] @ matrix[0])


def _samples(aperture: Aperture, at: Array) -> Array:
    """Each signal at whole samples ``[..., k, w]``. The ends of a signal are silent, and go on beyond it."""
    count, length = aperture.signals.shape
    flat = at.clip(0, length - 1) + length * jnp.arange(count)[:, None]
    return aperture.signals.ravel().at[flat].get(mode="promise_in_bounds")


def _stack(aperture: Aperture, at: Array) -> Array:
    return (aperture.weights[:, None] * _samples(aperture, at)).sum(axis=-2)


def _windows(aperture: Aperture, times: Array) -> Array:
    """``[event, k, w]`` around fractional times ``[event, k]``."""
    low = jnp.floor(times)
    before, after = (_samples(aperture, _whole(low)[..., None] + FIT_WINDOW + k) for k in (0, 1))
    return before + (times - low)[..., None] * (after - before)


def _whole(times: Array) -> Array:
    return jnp.round(times).astype(jnp.int32)


def _power(values: Array) -> Array:
    return values.real**2 + values.imag**2


def _taper(window: np.ndarray) -> np.ndarray:
    return np.cos(np.pi / 2 * window / (1.3 * window[-1])).astype(np.float32) ** 2
