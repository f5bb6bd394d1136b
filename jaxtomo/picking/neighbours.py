"""What the traces beside a trace say of it. All arrays are in the order of one side of a shot."""

import numpy as np
from scipy.ndimage import median_filter

from jaxtomo.picking.cleaning import Prepared
from jaxtomo.picking.gathers import PERIOD, sampled

#: So many traces on either side are mixed into a weak one.
REACH = 2
#: A trace whose energy rises by this logarithm takes half as much from its neighbours as one that shows nothing.
WEAK = 4.0


def running_median(values: np.ndarray, reach: int) -> np.ndarray:
    return median_filter(values, 2 * reach + 1, mode="mirror") if len(values) > 2 else values


def between_neighbours(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """What the neighbours on either side give for each value. The two ends keep their own."""
    share = (offsets[1:-1] - offsets[:-2] + 1e-9) / (offsets[2:] - offsets[:-2] + 2e-9)
    return np.r_[values[:1], values[:-2] + share * (values[2:] - values[:-2]), values[1:][-1:]]


def moveout(picks: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The picks without their jumps, and so only up to a constant that changes at each jump."""
    gaps = np.diff(offsets) + 1e-9
    slopes = running_median(np.diff(picks) / gaps, 2)
    slopes = np.convolve(np.pad(slopes, 1, "edge"), [0.25, 0.5, 0.25], "valid") if len(slopes) else slopes
    return np.r_[0, np.cumsum(slopes * gaps)]


def mixed(
    gather: Prepared,
    offsets: np.ndarray,
    sides: list[np.ndarray],
    picks: np.ndarray,
    signs: np.ndarray,
    rises: np.ndarray,
) -> Prepared:
    """The gather with each weak trace averaged with its neighbours, along the slope of earlier picks."""
    k = np.arange(gather.traces.shape[1])
    near = abs(k - picks[:, None]) < 1.5 * PERIOD
    sizes = np.sqrt((gather.traces**2 * near).sum(axis=1)) + 1e-30
    traces, noise = gather.traces.copy(), gather.noise.copy()
    for side in sides:
        if len(side) < 3:
            continue
        own, shifts = gather.traces[side] * (signs / sizes)[side, None], moveout(picks[side], offsets[side])
        need, places = 1 / (1 + np.exp(2 * (rises[side] - WEAK))), np.arange(len(side))
        levels = gather.noise[side] / sizes[side] ** 2
        total, weight, variance = own.copy(), np.ones(len(side)), levels.copy()
        for step in (*range(-REACH, 0), *range(1, REACH + 1)):
            other = (places + step).clip(0, len(side) - 1)
            share = need * (other == places + step) * (1 - abs(step) / (REACH + 2))
            total += share[:, None] * sampled(own[other], k + (shifts[other] - shifts)[:, None])
            weight, variance = weight + share, variance + share**2 * levels[other]
        traces[side] = total * ((signs * sizes)[side] / weight)[:, None]
        noise[side] = variance * (sizes[side] / weight) ** 2
    return gather._replace(traces=traces, noise=noise)
