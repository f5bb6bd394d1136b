"""The evidence of a linearised problem (MacKay, 1992): how probable its priors make the data.

The data are ``y = Σ Jg pg + noise``, where each group of parameters pg is white with a size of its own. They then have
the covariance ``K = Σ size² Jg Jgᵀ + noise² I``. The sizes that make y most probable are a continuous function of it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# The expected size of a group counts as much as this many parameters that the data have determined.
CONFIDENCE = 1.0


class Evidence(NamedTuple):
    """Data, and the matrix ``Jg Jgᵀ`` of each group."""

    data: np.ndarray
    grams: Sequence[np.ndarray]

    def _factor(self, sizes: np.ndarray, noise: float) -> np.ndarray:
        from scipy.linalg import cholesky

        covariance = np.diag(np.full(len(self.data), noise**2))
        for size, gram in zip(sizes, self.grams, strict=True):
            covariance += size**2 * gram
        # The matrices come from float32, whose rounding must not outweigh the noise.
        covariance[np.diag_indices_from(covariance)] *= 1 + 1e-5
        return cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)

    def inverse(self, sizes: np.ndarray, noise: float) -> np.ndarray:
        """``K⁻¹``."""
        from scipy.linalg.lapack import dpotri

        lower = dpotri(self._factor(sizes, noise), lower=True, overwrite_c=True)[0]
        return lower + np.tril(lower, -1).T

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
            determined = sizes**2 * [np.vdot(inverse, gram) for gram in self.grams]
            squares = sizes**4 * [pull @ gram @ pull for gram in self.grams]
            sizes = np.sqrt((squares.clip(0) + CONFIDENCE * expected**2) / (determined.clip(0) + CONFIDENCE))
            noise = max(noise * float(np.sqrt(pull @ pull / np.trace(inverse))), least_noise)
        return sizes, noise
