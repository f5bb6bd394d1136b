"""Filters along time."""

import jax.numpy as jnp
import numpy as np
from jax import Array

# Copy k of the bank keeps what a step of (1 + k * LEVEL_STEP)² samples from trace to trace does not alias.
LEVELS, LEVEL_STEP = 8, 0.4


def fast_length(count: int) -> int:
    """The least length of at least ``count`` that has a quick Fourier transform."""
    return min(odd << max(0, int(np.ceil(np.log2(count / odd)))) for odd in (2, 6, 10, 18))


def half_derivative(frequencies: np.ndarray) -> np.ndarray:
    """``sqrt(-iω)``, which undoes the colour and phase that summing along a curve gives a reflection."""
    return np.sqrt(-2j * np.pi * frequencies)


def unaliased(cycles: Array | np.ndarray) -> Array:
    """The share to keep of a frequency whose phase moves by ``cycles`` from one trace to the next."""
    return jnp.exp(-0.7 * (2 * cycles) ** 6)


def filter_bank(traces: Array, step: float, levels: int) -> Array:
    """The half-derivative of traces ``[..., t]`` as ``[..., level, t + 3]``, ever more low-passed (Gray, 1992).

    One zero before and two after let a reader clip its index, with no test.
    """
    count, size = traces.shape[-1], fast_length(traces.shape[-1] + 64)
    cycles = np.fft.rfftfreq(size)
    passed = unaliased(((1 + LEVEL_STEP * np.arange(levels)) ** 2)[:, None] * cycles).at[0].set(1)
    spectrum = jnp.fft.rfft(traces, size)[..., None, :]
    bank = jnp.fft.irfft(spectrum * (passed * half_derivative(cycles / step)).astype(spectrum.dtype), size)
    return jnp.pad(bank[..., :count], [(0, 0)] * traces.ndim + [(1, 2)])


def ricker(traces: np.ndarray, step: float, frequency: float) -> np.ndarray:
    """Traces convolved with a zero-phase Ricker wavelet of this peak frequency in Hz and a peak gain of 1."""
    size = fast_length(traces.shape[-1] + int(2 / (frequency * step)))
    ratio = (np.fft.rfftfreq(size, step) / frequency) ** 2
    return np.fft.irfft(np.fft.rfft(traces, size) * ratio * np.exp(1 - ratio), size)[..., : traces.shape[-1]]
