"""The diagonal preconditioner: every coefficient scaled by how strongly the data feel it."""

from collections.abc import Callable, Sequence

import numpy as np

PROBES = 6


def sensitivity(probe: Callable[[int], Sequence[np.ndarray]]) -> list[np.ndarray]:
    """diag(JᵀJ) from ``probe(seed) = Jᵀw`` for white noise w, averaged over neighbouring coefficients."""
    draws = [probe(seed) for seed in range(PROBES)]
    return [_blur(np.mean(np.square(term, dtype=np.float64), axis=0)) for term in zip(*draws, strict=True)]


def _blur(field: np.ndarray) -> np.ndarray:
    reach = np.array((1, 2) if field.ndim == 2 else (1, 1, 1))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(field, np.c_[reach, reach], mode="edge"), 2 * reach + 1)
    return windows.mean(axis=tuple(range(-field.ndim, 0)))


def step_sizes(diagonal: Sequence[np.ndarray], damping: float) -> list[np.ndarray]:
    """``1 / sqrt(diagonal + damping)``, with a floor under the diagonal where the data say nothing."""
    return [(term + FLOOR * term.mean() + damping + 1e-12) ** -0.5 for term in diagonal]


FLOOR = 0.05


def whitening(jacobian: np.ndarray, damping: float) -> np.ndarray:
    """``(JᵀJ + damping)^(-1/2)`` for the few coefficients whose Jacobian ``[coefficient, residual]`` is known."""
    values, vectors = np.linalg.eigh(jacobian @ jacobian.T)
    return vectors * (values.clip(0) + damping + 1e-7 * values.max() + 1e-12) ** -0.5 @ vectors.T
