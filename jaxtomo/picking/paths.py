"""The best path of onsets across a gather, by dynamic programming. Times are in samples."""

import numpy as np

from jaxtomo.picking.gathers import PERIOD

#: What a period of an unlikely step costs, in units of the score.
BEND = 10.0
# The share of that which any step costs.
TAUT = 0.3


def outward_path(scores: np.ndarray, offsets: np.ndarray, fired: float) -> np.ndarray:
    """A sample for each row of ``scores``, from nothing but the shape that first arrivals have.

    They come later with offset, and their slope is no steeper than their mean slowness since the sample ``fired``.
    """
    rate, k = BEND / PERIOD, np.arange(scores.shape[1])
    growths = np.diff(offsets) / np.maximum(offsets[:-1], 1e-3 * offsets[-1] + 1e-9)
    # The step from the shot to the first trace costs as any other does.
    totals = [scores[0] - rate * TAUT * np.maximum(k - fired, 0)]
    for score, growth in zip(scores[1:], growths, strict=True):
        total, furthest = totals[-1], k + growth * np.maximum(k - fired, 0)
        # From these samples on, the step to each sample is not too steep.
        first = np.searchsorted(furthest, k)
        back = np.maximum.accumulate((total - rate * (1 + TAUT) * k)[::-1])[::-1] + rate * (1 + TAUT) * k
        gentle = _largest_since(total + rate * TAUT * k, first) - rate * TAUT * k
        steep = np.append(-np.inf, np.maximum.accumulate(total + rate * (furthest + TAUT * k)))[first]
        totals.append(score + np.maximum(np.maximum(back, gentle), steep - rate * (1 + TAUT) * k))
    path = [int(totals[-1].argmax())]
    for total, growth in zip(totals[-2::-1], growths[::-1], strict=True):
        step = path[-1] - k
        odd = np.maximum(step - growth * np.maximum(k - fired, 0), 0) + np.maximum(-step, 0)
        path.append(int((total - rate * (odd + TAUT * abs(step))).argmax()))
    return np.array(path[::-1])


def _largest_since(values: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The largest of ``values[first[k] : k + 1]`` for each k."""
    bounds = np.column_stack([first, np.arange(len(values)) + 1]).ravel()
    return np.maximum.reduceat(np.append(values, -np.inf), bounds)[::2]


def guided_path(scores: np.ndarray, expected: np.ndarray, stiffness: float) -> np.ndarray:
    """A sample for each row, where each step costs ``stiffness`` for every period by which it is not as expected."""
    k, steps, rate = np.arange(scores.shape[1]), np.diff(expected), stiffness / PERIOD
    totals = [scores[0]]
    for score, step in zip(scores[1:], steps, strict=True):
        later = np.maximum.accumulate(totals[-1] + rate * k) - rate * k
        earlier = np.maximum.accumulate((totals[-1] - rate * k)[::-1])[::-1] + rate * k
        origin = k - round(step)
        inside = origin.clip(0, k[-1])
        totals.append(score + np.maximum(later, earlier)[inside] - rate * abs(origin - inside))
    path = [int(totals[-1].argmax())]
    for total, step in zip(totals[-2::-1], steps[::-1], strict=True):
        path.append(int((total - rate * abs(path[-1] - round(step) - k)).argmax()))
    return np.array(path[::-1])
