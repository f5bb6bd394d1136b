"""How much each sample of a trace looks like a first break. Scores are added, as logarithms of odds would be."""

import numpy as np
from scipy.ndimage import correlate1d, maximum_filter1d

from jaxtomo.picking.cleaning import Prepared
from jaxtomo.picking.gathers import PERIOD
from jaxtomo.picking.wavelets import FLOOR, Wavelet

#: The samples after and before a point whose energies are compared.
WINDOW, MEMORY = PERIOD // 4, PERIOD
#: A rise counts less and less beyond this, so that a strong wave does not outbid a clear one before it.
AMPLE = 4.0
#: The weight of coming first.
FIRST = 2.0
#: The wavelet is narrow beside the shot and widens with distance. Each width but its own costs this per e-fold.
STRETCHES, STRETCH_COST = (0.5, 0.7, 1.0, 1.4), 0.2
#: The samples of a template before and after its onset.
BEFORE, AFTER = 14, 14
MARGIN = 2 * BEFORE
#: The samples on either side of an expected time in which the template is tried.
SOUGHT = 3 * PERIOD


def energy_rise(gather: Prepared, after: int, before: int) -> np.ndarray:
    """The logarithm of the mean square in the next samples over that in the last ones."""
    energy = np.where(gather.recorded, gather.traces**2, gather.noise[:, None])
    total = np.cumsum(np.pad(energy, ((0, 0), (before + 1, after)), "edge"), axis=1)
    count = energy.shape[1]
    now = total[:, before : before + count]
    coming, past = (total[:, before + after :][:, :count] - now) / after, (now - total[:, :count]) / before
    return np.log((coming + FLOOR**2) / (past + FLOOR**2))


def onset_scores(gather: Prepared) -> np.ndarray:
    """High where energy rises for the first time since a wave could have come."""
    rise = AMPLE * np.arcsinh(energy_rise(gather, WINDOW, MEMORY).clip(0) / AMPLE)
    ahead = gather.earliest[:, None] - np.arange(rise.shape[1])
    # The air wave is no reason to take what follows it as late.
    lateness = _lateness(gather, (ahead < 0) * (1 - maximum_filter1d(gather.sound, 13, origin=6)))
    return rise - FIRST * np.log1p(lateness) - 10 * (4 * ahead / PERIOD).clip(0, 1)


def _lateness(gather: Prepared, possible: np.ndarray) -> np.ndarray:
    """For how many periods a trace has stood above its noise already."""
    span = PERIOD // 2
    total = np.cumsum(np.pad(gather.traces**2, ((0, 0), (span, 0))), axis=1)
    past = (total[:, span:] - total[:, :-span]) / span
    above = np.log((past + 1e-30) / (2 * (gather.noise[:, None] + FLOOR**2)))
    return np.cumsum(above.clip(0, 1) * possible, axis=1) / PERIOD


def likeness(traces: np.ndarray, wavelet: Wavelet, around: np.ndarray | None = None) -> np.ndarray:
    """The correlation ``[2, n, t]`` with the wavelet at its best width, upright and reversed, from each sample on.

    Given a sample for each trace, it is sought only ``around`` that, and is zero elsewhere.
    """
    if around is not None and traces.shape[1] > 2 * SOUGHT:
        first = (around - SOUGHT).clip(0, traces.shape[1] - 2 * SOUGHT).astype(int)
        rows, columns = np.arange(len(traces))[:, None], first[:, None] + np.arange(2 * SOUGHT)
        found = np.zeros((2, *traces.shape))
        found[:, rows, columns[:, BEFORE:]] = likeness(traces[rows, columns], wavelet)[..., BEFORE:]
        return found
    padded = np.pad(traces, ((0, 0), (MARGIN, MARGIN)), "edge")
    sums, squares = np.cumsum(padded, axis=1), np.cumsum(padded**2, axis=1)
    found = np.full((2, *traces.shape), -np.inf)
    for stretch in STRETCHES:
        correlation, cost = _correlation(traces, sums, squares, wavelet, stretch), STRETCH_COST * abs(np.log(stretch))
        np.maximum(found[0], correlation - cost, out=found[0])
        np.maximum(found[1], -cost - correlation, out=found[1])
    return found


def _correlation(
    traces: np.ndarray, sums: np.ndarray, squares: np.ndarray, wavelet: Wavelet, stretch: float
) -> np.ndarray:
    """Each window is measured from its own level before the onset. The running sums begin ``MARGIN`` samples early."""
    before, after, count = round(BEFORE * stretch), round(AFTER * stretch), traces.shape[1]
    template = wavelet.at(np.arange(-before, after) / stretch)
    template -= template[:before].mean()
    template /= np.linalg.norm(template) + 1e-30
    first, onset, last = (slice(MARGIN - 1 + lag, MARGIN - 1 + lag + count) for lag in (-before, 0, after))
    level = (sums[:, onset] - sums[:, first]) / before
    energy = (
        squares[:, last] - squares[:, first] + level * (len(template) * level - 2 * (sums[:, last] - sums[:, first]))
    )
    products = correlate1d(traces, template, mode="nearest", origin=before - len(template) // 2)
    return (products - level * template.sum()) / np.sqrt(abs(energy) + after * FLOOR**2)
