"""The evidence of a linearised problem (MacKay, 1992): how probable its priors make the data.

The data are ``y = Σ Jg pg + noise``, where each group of parameters pg is white with a size of its own. They then have
the covariance ``K = Σ size² Jg Jgᵀ + noise² I``. The sizes that make y most probable are a continuous function of it.
"""

from typing import NamedTuple

import numpy as np

# The expected size of a group counts as much as this many parameters that the data have determined.
CONFIDENCE = 1.0


class Evidence(NamedTuple):
    """Data, and the matrices ``Jg Jgᵀ`` as one array ``[group, n, n]``."""

    data: np.ndarray
    grams: np.ndarray

    def _factor(self, sizes: np.ndarray, noise: float) -> np.ndarray:
        from scipy.linalg import cholesky

        covariance, diagonal = np.tensordot(sizes**2, self.grams, 1), np.diag_indices(len(self.data))
        # The matrices come from float32, whose rounding must not outweigh the noise.
        covariance[diagonal] = (covariance[diagonal] + noise**2) * (1 + 1e-5)
        return cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)

    def inverse(self, sizes: np.ndarray, noise: float) -> np.ndarray:
        """``K⁻¹``."""
        from scipy.linalg.lapack import dpotri

        lower = dpotri(self._factor(sizes, noise), lower=True, overwrite_c=True)[0]
        whole = lower.T + lower
        np.fill_diagonal(whole, lower.diagonal())
        return whole

    def logarithm(self, sizes: np.ndarray, noise: float) -> float:
        """The logarithm of the data's probability, but for a constant."""
        from scipy.linalg import solve_triangular

        factor = self._factor(sizes, noise)
        whitened = solve_triangular(factor, self.data, lower=True, check_finite=False)
        return float(-0.5 * whitened @ whitened - np.log(factor.diagonal()).sum())

    def most_probable(
        self, sizes: np.ndarray, noise: float, expected: np.ndarray, least_noise: float, steps: int
    ) -> tuple[np.ndarray, float]:
        """The sizes and the noise after some of MacKay's steps: each is what its determined parameters show."""
        for _ in range(steps):
            inverse = self.inverse(sizes, noise)
            pull = inverse @ self.data
            determined = sizes**2 * np.tensordot(self.grams, inverse, 2)
            squares = sizes**4 * (self.grams @ pull @ pull)
            sizes = np.sqrt((squares.clip(0) + CONFIDENCE * expected**2) / (determined.clip(0) + CONFIDENCE))
            noise = max(noise * float(np.sqrt(pull @ pull / np.trace(inverse))), least_noise)
        return sizes, noise
