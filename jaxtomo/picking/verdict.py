"""What a pass over the gathers has found; which of its times are kept as picks, and with what error."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from jaxtomo.picking.gathers import Axis
from jaxtomo.picking.guide import scatter
from jaxtomo.picking.quality import Evidence
from jaxtomo.picking.wavelets import Wavelet

#: An onset is clear if the energy of its neighbours rises by this logarithm, and its own stays so much higher.
LEAST_SUPPORT, LEAST_LASTING = 0.8, 1.0
#: A pick is declined if it is both faint and at odds with the others: if their geometric mean passes this many periods.
DOUBTFUL = 0.175
#: So is one whose neighbourhood has no more than this share of picks, unless its energy rises by this logarithm.
LONELY, STRONG = 0.2, 3.0
#: The expected time counts as a second pick, whose error is so many times the scatter of good picks about it.
EXPECTED = 3.0


class Round(NamedTuple):
    """Every live trace has a time, whether or not it shows an onset. Times are in s."""

    times: np.ndarray
    #: How far each time lies from the line between its neighbours', and for how long its trace stirs before it.
    kinks: np.ndarray
    forerunners: np.ndarray
    #: -1 where the first motion is opposite to the wavelet's; and the correlation with that wavelet.
    signs: np.ndarray
    likeness: np.ndarray
    alive: np.ndarray
    evidence: Evidence
    wavelet: Wavelet
    #: Whether the times were sought near expected ones.
    guided: bool

    @property
    def clear(self) -> np.ndarray:
        found = self.evidence
        return self.alive & (found.rise > 0) & (found.support > LEAST_SUPPORT) & (found.lasting > LEAST_LASTING)


def judged(found: Round, expected: np.ndarray, axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """The times, with NaN for those that are not to be trusted, and the error that each has or would have.

    The error joins what the wavelet's blunt start hides, what the trace's noise hides, a forerunner, and the pick's
    distance from its neighbours and from the ``expected`` time.
    """
    wavelet, clear = found.wavelet, found.clear
    blunt = axis.step * np.hypot(1.0, 0.8 * wavelet.toe)
    # Two waves that overlap are unlike the wavelet too, but that is no matter where the onset is far above the noise.
    unlike = np.minimum(1 - found.likeness.clip(0), 3 * np.exp(-found.evidence.rise / 2))
    faint = axis.step * wavelet.rise * np.hypot(np.exp(-found.evidence.swing.clip(0) / 2), unlike)
    apart = np.nan_to_num(found.times - expected)
    kinks = np.minimum(abs(found.kinks), abs(apart))
    errors = np.sqrt(blunt**2 + faint**2 + (kinks / 2) ** 2 + (apart / 4) ** 2 + (found.forerunners / 2) ** 2)
    usual = scatter(apart[clear & (faint <= np.median(faint[clear]))]) if clear.any() else 0.0
    # A faint pick moves towards the expected time, but by no more than half of what its noise hides.
    pull = (apart * faint**2 / (faint**2 + (EXPECTED * usual) ** 2 + 1e-30)).clip(-faint / 2, faint / 2)
    doubt = np.sqrt(faint * np.sqrt(usual**2 + apart**2 + kinks**2))
    kept = clear & (doubt < DOUBTFUL * axis.period)
    # Among traces that show nothing, noise now and then passes for an onset.
    company = uniform_filter1d(1.0 * kept[found.alive], 7)
    kept[found.alive] &= (company > LONELY) | (found.evidence.swing[found.alive] > STRONG)
    return np.where(kept, found.times - pull, np.nan), errors
