"""How much each sample of a trace looks like a first break. Scores are added, as logarithms of odds would be."""

import numpy as np
from scipy.ndimage import correlate1d

from jaxtomo.picking.cleaning import Prepared
from jaxtomo.picking.gathers import PERIOD
from jaxtomo.picking.wavelets import FLOOR, Wavelet

#: The samples after and before a point whose energies are compared.
WINDOW, MEMORY = PERIOD // 4, PERIOD
#: A rise counts less and less beyond this, so that a strong wave does not outbid a clear one before it.
AMPLE = 4.0
#: The weight of coming first.
FIRST = 3.0
#: The wavelet is narrow beside the shot and widens with distance. Each width but its own costs this per e-fold.
STRETCHES, STRETCH_COST = (0.5, 0.7, 1.0, 1.4), 0.1
#: The samples of a template before and after its onset.
BEFORE, AFTER = 18, 14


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
    return rise - FIRST * np.log1p(_lateness(gather, ahead < 0)) - 10 * (4 * ahead / PERIOD).clip(0, 1)


def _lateness(gather: Prepared, possible: np.ndarray) -> np.ndarray:
    """For how many periods a trace has stood above its noise already."""
    span = PERIOD // 2
    total = np.cumsum(np.pad(gather.traces**2, ((0, 0), (span, 0))), axis=1)
    past = (total[:, span:] - total[:, :-span]) / span
    above = np.log((past + 1e-30) / (2 * (gather.noise[:, None] + FLOOR**2)))
    return np.cumsum(above.clip(0, 1) * possible, axis=1) / PERIOD


def likeness(gather: Prepared, wavelet: Wavelet) -> tuple[np.ndarray, np.ndarray]:
    """The correlation with the wavelet at its best width, if it began at each sample: upright, and reversed."""
    correlations = np.array([_correlation(gather.traces, wavelet, stretch) for stretch in STRETCHES])
    costs = STRETCH_COST * abs(np.log(STRETCHES))[:, None, None]
    return (correlations - costs).max(axis=0), (-correlations - costs).max(axis=0)


def _correlation(traces: np.ndarray, wavelet: Wavelet, stretch: float) -> np.ndarray:
    """Each window is measured from its own level before the onset."""
    before, after = round(BEFORE * stretch), round(AFTER * stretch)
    template = wavelet.at(np.arange(-before, after) / stretch)
    template -= template[:before].mean()
    template /= np.linalg.norm(template) + 1e-30
    padded, count = np.pad(traces, ((0, 0), (before + 1, after)), "edge"), traces.shape[1]
    sums, squares = np.cumsum(padded, axis=1), np.cumsum(padded**2, axis=1)
    level = (sums[:, before:][:, :count] - sums[:, :count]) / before
    sums, squares = (total[:, before + after :][:, :count] - total[:, :count] for total in (sums, squares))
    energy = (squares - 2 * level * sums + len(template) * level**2).clip(0)
    products = correlate1d(traces, template, mode="nearest", origin=before - len(template) // 2)
    return (products - level * template.sum()) / np.sqrt(energy + after * FLOOR**2)
