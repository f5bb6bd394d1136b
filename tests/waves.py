"""Shot records by finite differences of the acoustic wave equation, which share nothing with an eikonal solver."""

import jax
import jax.numpy as jnp
import numpy as np

RIM, EVERY = 22, 2


def ricker(t, frequency):
    return (1 - 2 * (np.pi * frequency * t) ** 2) * np.exp(-((np.pi * frequency * t) ** 2))


def shot_records(velocity, cell, shots, frequency, interval, samples):
    """``[shot, column, t]`` along the top of ``velocity [z, x]``, from its columns ``shots``. All sides absorb."""
    step, padded = interval / EVERY, np.pad(velocity, RIM, mode="edge")
    down, across = (np.maximum(1 - np.minimum(np.arange(n), np.arange(n)[::-1]) / RIM, 0) for n in padded.shape)
    damping = np.exp(-(down[:, None] ** 2 + across**2) * 9 * padded * step / (RIM * cell)).astype("f4")
    courant, lead = ((padded * step / cell) ** 2).astype("f4"), EVERY * round(1.5 / frequency / interval)
    count = lead + EVERY * samples
    # A half-derivative undoes the 45 degrees that a line source adds.
    spectrum = np.fft.rfft(ricker((np.arange(count) - lead) * step, frequency), 2 * count)
    wavelet = np.fft.irfft(spectrum * np.sqrt(1j * np.fft.rfftfreq(2 * count)))[:count].astype("f4")

    def shot(column):
        source = jnp.zeros_like(courant).at[RIM, RIM + column].set(1)

        def advance(fields, push):
            now, before = fields
            wide = jnp.pad(now, 2)
            near = wide[1:-3, 2:-2] + wide[3:-1, 2:-2] + wide[2:-2, 1:-3] + wide[2:-2, 3:-1]
            far = wide[:-4, 2:-2] + wide[4:, 2:-2] + wide[2:-2, :-4] + wide[2:-2, 4:]
            after = damping * (2 * now - damping * before + courant * (4 / 3 * near - far / 12 - 5 * now))
            return (after + push * source, now), now[RIM, RIM:-RIM]

        return jax.lax.scan(advance, (0 * source, 0 * source), wavelet)[1][lead::EVERY].T

    options = {"xla_backend_optimization_level": 3}
    return np.asarray(jax.jit(lambda columns: jax.lax.map(shot, columns), compiler_options=options)(np.asarray(shots)))
