"""First-break tomography, linearised in one model: what its evidence says of the priors, the noise and the delays."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.methods.compiled import remembered
from jaxtomo.methods.cores import on_all_cores
from jaxtomo.methods.first_break.config import MOST_PICKS
from jaxtomo.methods.first_break.objective import COMMON
from jaxtomo.methods.first_break.shared import SharedSolver
from jaxtomo.methods.spaces import medium_in
from jaxtomo.model.surface import hang
from jaxtomo.optimize.driver import on_host
from jaxtomo.optimize.evidence import Evidence
from jaxtomo.optimize.media import MediumSpace
from jaxtomo.optimize.refractors import RefractorSpace

# The evidence is that of fewer picks where their Jacobian would pass this many entries.
MOST_ENTRIES = 2**26
# The Jacobian is made in batches of so many rows, which fit the processor's cache.
BATCH = 32


def affordable(times: np.ndarray, rows: np.ndarray, coefficients: int) -> np.ndarray:
    """Those of some rows that the evidence can afford: evenly from the earliest time to the latest."""
    count = max(min(MOST_PICKS, MOST_ENTRIES // coefficients), 64)
    if len(rows) <= count:
        return rows
    return rows[np.argsort(times[rows])[np.linspace(0, len(rows) - 1, count).round().astype(int)]]


def groups_of(space: MediumSpace) -> np.ndarray:
    """The group of each coefficient: its scale, or after those one of any refractors' groups."""
    scales = np.repeat(np.arange(len(space.space.gains)), [term.size for term in space.space.zeros()])
    return np.r_[scales, len(space.space.gains) + space.groups] if isinstance(space, RefractorSpace) else scales


def gains_of(space: MediumSpace) -> np.ndarray:
    """The gain of each group, which is the standard deviation of its prior."""
    return np.r_[space.space.gains, space.gains if isinstance(space, RefractorSpace) else []].astype(np.float64)


def with_gains(space: Any, gains: np.ndarray) -> Any:
    """The space with other gains."""
    gains, count = gains.astype(np.float32), len(space.space.gains)
    space = replace(space, gains=gains[count:]) if isinstance(space, RefractorSpace) else space
    return replace(space, space=space.space._replace(gains=gains[:count]))


def changes_of(space: MediumSpace, coefficients: Any) -> np.ndarray:
    """The coefficients times their gains, as one vector. That is the same model whatever the gains."""
    return np.concatenate([np.ravel(term) for term in coefficients]) * gains_of(space)[groups_of(space)]


def coefficients_of(space: MediumSpace, changes: np.ndarray) -> list[np.ndarray]:
    """The reverse of ``changes_of``."""
    gains, like = gains_of(space)[groups_of(space)], space.zeros()
    parts = np.split(changes / np.where(gains > 0, gains, np.inf), np.cumsum([term.size for term in like])[:-1])
    return [part.reshape(term.shape).astype(term.dtype) for part, term in zip(parts, like, strict=True)]


def medium_of(space: MediumSpace, coefficients: Any) -> np.ndarray:
    """The velocity that these coefficients give."""
    return np.asarray(medium_in(space, list(coefficients)))


def jacobian(space: MediumSpace, coefficients: Any, solver: SharedSolver, rows: np.ndarray) -> np.ndarray:
    """The derivatives ``[row, coefficient]`` of some picks' times by ``changes_of`` the coefficients."""
    kernels, gains = solver.kernels(medium_of(space, coefficients), rows), gains_of(space)[groups_of(space)]
    found, whole = np.empty((len(rows), len(gains)), kernels.dtype), space.staged(None)
    gains = np.where(gains > 0, gains, np.inf).astype(found.dtype)

    def batch(first: int) -> None:
        count, some = min(BATCH, len(rows) - first), np.zeros((*kernels.shape[:2], BATCH), kernels.dtype)
        some[..., :count] = kernels[..., first : first + count]
        terms = on_host(_rows(whole, list(coefficients), solver.terrain, some))
        found[first : first + count] = np.hstack([np.reshape(term, (BATCH, -1)) for term in terms])[:count] / gains

    on_all_cores(batch, range(0, len(rows), BATCH))
    return found


def _traced_rows(space: MediumSpace, coefficients: Any, terrain: Terrain, kernels: Array) -> Any:
    def log_slowness(coefficients: Any) -> Array:
        velocity = space.medium(coefficients)
        return -jnp.log(velocity if terrain.top is None else hang(velocity, jnp.asarray(terrain.top, velocity.dtype)))

    # With the rows last, every step of the pullback works on whole vectors.
    return jax.vmap(jax.vjp(log_slowness, coefficients)[1], in_axes=2)(kernels)[0]


_rows = remembered(_traced_rows, "first-break jacobian", lambda _, coefficients, *__: coefficients)


class Linearised(NamedTuple):
    """Picks as a linear function of the changes and the delays. The delays are the evidence's last group."""

    evidence: Evidence
    #: The derivatives of the residuals, over their errors, by the changes and then by the white parts of the delays.
    matrix: np.ndarray
    groups: np.ndarray

    @classmethod
    def of(cls, state: Any, solver: SharedSolver, rows: np.ndarray, late: np.ndarray, error: np.ndarray) -> Self:
        """For some rows of the picks, which are so many seconds ``late`` for the state's model without delays."""
        space, coefficients, data = state.space, state.coefficients, state.held.data
        by_model = jacobian(space, coefficients, solver, rows)
        observed = (late + by_model @ changes_of(space, coefficients).astype(by_model.dtype)) / error
        by_delay = _mixed(np.eye(len(data.units), dtype=by_model.dtype))[data.shots[rows]]
        matrix = np.hstack([by_model, by_delay])
        matrix /= error[:, None].astype(matrix.dtype)
        groups = np.r_[groups_of(space), np.full(len(data.units), len(gains_of(space)))]
        parts = np.split(matrix, np.flatnonzero(np.diff(groups)) + 1, axis=1)
        grams = np.array(on_all_cores(lambda part: part @ part.T, parts), np.float64)
        return cls(Evidence(observed, grams), matrix, groups)

    def most_probable(self, sizes: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
        """The changes and the delays that are most probable under these priors."""
        pull = self.evidence.inverse(sizes, noise) @ self.evidence.data
        values = sizes[self.groups] ** 2 * (pull.astype(self.matrix.dtype) @ self.matrix)
        of_delays = self.groups == len(sizes) - 1
        return values[~of_delays], _mixed(values[of_delays])

    def deviations(self, rows: np.ndarray, sizes: np.ndarray, noise: float) -> np.ndarray:
        """The posterior standard deviations of linear functions ``[function, change or delay]``."""
        spread = rows * sizes[self.groups] ** 2
        seen = self.matrix @ spread.T.astype(self.matrix.dtype)
        explained = np.sum(seen * (self.evidence.inverse(sizes, noise) @ seen), axis=0)
        return np.sqrt(np.maximum(np.sum(spread * rows, axis=1) - explained, 0))


def _mixed(white: np.ndarray) -> np.ndarray:
    """The delays, along the first axis, whose ``Triggered.prior`` is white."""
    return white - (1 - COMMON) * white.mean(0)
