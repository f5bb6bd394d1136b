"""How flat the events of common-image gathers are, measured without picking any."""

from typing import NamedTuple

import numpy as np
import scipy

# At most so many gathers are measured.
GATHERS = 200


class Flatness(NamedTuple):
    #: The share of the gathers' energy that their stack keeps: 1 where all offsets agree.
    semblance: float
    #: The median shift in metres between the stacks of the near and of the far half of the offsets.
    moveout: float
    #: The vertical wavelength of the image, in metres.
    wavelength: float


def flatness(gathers: np.ndarray, step: float) -> Flatness:
    """Of gathers ``[offset, z, x]`` whose rows are ``step`` metres apart. Muted samples do not count."""
    gathers = np.asarray(gathers[:, :, :: 1 + gathers.shape[2] // GATHERS], np.float64)
    live = abs(gathers) > 1e-6 * abs(gathers).max()
    fold, stack = live.sum(axis=0), gathers.sum(axis=0)
    energy = (gathers**2).sum(axis=0) * fold
    if not (wide := fold >= min(4, len(gathers))).any():
        return Flatness(0.0, 0.0, 0.0)
    signal = scipy.signal.hilbert(stack, axis=0)
    turn = max(float(np.angle(np.sum(signal[1:] * signal[:-1].conj()))), 1e-3)
    near = (gathers * (2 * np.cumsum(live, axis=0) <= fold)).sum(axis=0)
    cross = scipy.signal.hilbert(near, axis=0) * scipy.signal.hilbert(stack - near, axis=0).conj()
    cross = scipy.ndimage.uniform_filter1d(cross, max(round(2 * np.pi / turn), 1), axis=0)[wide]
    order = np.argsort(shifts := abs(np.angle(cross)) / turn * step)
    weights = np.cumsum(abs(cross)[order])
    moveout = float(shifts[order][np.searchsorted(weights, weights[-1] / 2)])
    return Flatness(float((stack**2)[wide].sum() / energy[wide].sum()), moveout, 2 * np.pi / turn * step)
