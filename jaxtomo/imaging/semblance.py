"""Residual moveout in image gathers, by a semblance scan of ``z² = z0² + R h² + S h⁴ / (h² + z0²)``.

That is eq. 1 of Wang and Tsvankin (2013), with h the half-offset and depths counted from the sensors.
"""

from typing import NamedTuple

import numpy as np

from jaxtomo.imaging.summation import RAMP
from jaxtomo.imaging.tracking import peak, read

# The scan covers moveouts up to this share of the depth.
WIDEST = 0.25
FEWEST = 3


class Scan(NamedTuple):
    """The depth of an event at each offset, NaN where it is not seen; and the semblance of its best curve."""

    depths: np.ndarray
    semblance: float


def scan(
    gather: np.ndarray,
    step: float,
    offsets: np.ndarray,
    z0: float,
    wave: float,
    top: float,
    mute: float,
    waves: float = 6.0,
) -> Scan:
    """The event near depth ``z0`` of a gather ``[z, offset]``, whose rows are ``step`` metres apart.

    ``wave`` is its vertical wavelength and ``top`` the depth of the sensors. Offsets in the ramp of the
    ``mute`` are not used, since it shifts their peaks. After the scan each offset is picked at its own peak
    beside the best curve, since two coefficients cannot hold all moveout. The scan covers moveouts of up to so many
    ``waves``.
    """
    z0, depths = z0 - top, np.full(len(offsets), np.nan)
    seen = abs(read(gather, np.linspace(0.85, 1.15, 16)[:, None] * z0 / step + top / step, np.arange(len(offsets))))
    live = np.flatnonzero(((1 + RAMP) * offsets <= mute * (z0 - wave / 2)) & (seen.max(0) > 0.03 * seen.max()))
    if len(live) < FEWEST:
        return Scan(depths, 0.0)
    h = offsets[live] / 2
    # The two terms, mixed so that each coefficient is a depth: at the longest offset, and of a bulge half way.
    square, quartic = (term / term[-1] for term in (h**2, h**4 / (h**2 + z0**2)))
    bulge = (square - quartic) / max((square - quartic).max(), 1e-9)
    stretch = np.hypot(1, h / z0)
    traces = gather[:, live] / (seen.max(0)[live] + 0.2 * seen.max())
    window = np.linspace(-0.4, 0.4, 5)[:, None] * wave * stretch

    def best(shifts: np.ndarray, fars: np.ndarray, bulges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        trials = np.stack(np.meshgrid(shifts, fars, bulges), axis=-1).reshape(-1, 3)
        shift, far, bend = trials.T[..., None]
        curves = np.sqrt(((z0 + shift) ** 2 + ((z0 + far) ** 2 - z0**2) * square + 2 * z0 * bend * bulge).clip(1))
        stack = traces[np.rint((top + curves) / step).astype(int).clip(0, len(traces) - 1), np.arange(len(h))].sum(-1)
        return trials[stack.argmax()], curves[stack.argmax()]

    # With the traces balanced, the stack's peak finds the same curve as semblance does, in the right polarity.
    reach, fine = min(WIDEST * z0, waves * wave), np.linspace(-1, 1, 5) * wave / 8
    coarse, _ = best(2 * fine[::2], np.arange(-reach, reach, wave / 4), np.linspace(-1, 1, 7) * min(wave, reach / 3))
    _, curve = best(coarse[0] + fine, coarse[1] + 2 * fine, coarse[2] + 2 * fine)
    along = read(traces, (top + curve + window) / step, np.arange(len(h)))
    semblance = float((along.sum(1) ** 2).sum() / (len(h) * (along**2).sum() + 1e-300))
    near = np.linspace(-0.3, 0.3, 13)
    values = read(traces, (top + curve[:, None] + wave * stretch[:, None] * near) / step, np.arange(len(h))[:, None])
    place, inside = peak(values)
    inside &= values.max(1) > 0.3 * np.median(values.max(1)).clip(0)
    depths[live[inside]] = (top + curve + wave * stretch * np.interp(place, np.arange(len(near)), near))[inside]
    # Noise alone gives a semblance of about one over the number of traces, and more after a search.
    chance = min(2.5 / len(h), 0.85)
    return Scan(depths, max((semblance - chance) / (1 - chance), 0.0))
