"""The linearised eikonal operator ∇T·∇ and its inverse (Li, 2014, chapter 2)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtomo.eikonal.engine import FAR
from jaxtomo.eikonal.linear import linear_rule
from jaxtomo.eikonal.lines import neighbour, with_halo
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.errors import InputError
from jaxtomo.model.grid import Grid


class TransportOperator(NamedTuple):
    """``u ↦ ∇T·∇u`` by upwind differences, for one field of times T. Fields are ``[z, x]``.

    With ``w = 1/v²``, a change of model changes the times by ``δT = ½ inverse(δw)``. Where T has no
    earlier neighbour, at a source, the operator's row is zero and its inverse holds u at zero.

    >>> grid = Grid((5, 4), 10.0)
    >>> z = jnp.asarray(grid.nodes()[..., 0])
    >>> float(TransportOperator.of(z / 2000, grid).apply(4000 * z)[2, 1].round(4))
    2.0
    """

    #: Per axis, ``(T - T_upwind) / spacing²``, signed by the side of the upwind neighbour.
    rates: tuple[Array, Array]

    @classmethod
    def of(cls, times: Any, grid: Grid) -> "TransportOperator":
        """The operator of ``times [z, x]`` in seconds; NaN marks nodes to leave out."""
        if jnp.shape(times) != Terrain.of(grid).grid.shape:
            raise InputError(f"times have shape {jnp.shape(times)}, but the grid has {grid.shape}")
        t = jnp.asarray(times)[..., None]
        padded, rates = with_halo(jnp.where(jnp.isnan(t), FAR, t), FAR), []
        for axis in (0, 1):
            before, after = neighbour(padded, axis, 1), neighbour(padded, axis, -1)
            rise = t - jnp.minimum(before, after)
            rates.append(jnp.where(rise > 0, rise, 0) * jnp.where(before <= after, -1, 1) / grid.spacing[axis] ** 2)
        return cls((rates[0], rates[1]))

    def apply(self, u: Any) -> Array:
        """``∇T·∇u``."""
        u = jnp.asarray(u)[..., None]
        return (self._diagonal * u - self._upwind(u))[..., 0]

    def transpose(self, u: Any) -> Array:
        """``(∇T·∇)ᵀ u``."""
        u = jnp.asarray(u, self._diagonal.dtype)
        return jax.linear_transpose(self.apply, u)(u)[0]

    def inverse(self, f: Any) -> Array:
        """The u that solves ``∇T·∇u = f``."""
        diagonal = self._diagonal
        scale = jnp.where(diagonal > 0, 1 / jnp.where(diagonal > 0, diagonal, 1), 0)

        def inherit(u: Array) -> Array:
            return scale * self._upwind(u)

        def bequeath(u: Array) -> Array:
            return jax.linear_transpose(inherit, u)(u)[0]

        source = scale * jnp.asarray(f, scale.dtype)[..., None]
        return linear_rule(lambda u: u - inherit(u), _front(inherit), _front(bequeath), source)[..., 0]

    def inverse_transpose(self, f: Any) -> Array:
        """The transpose of ``inverse``: the adjoint state."""
        f = jnp.asarray(f, self._diagonal.dtype)
        return jax.linear_transpose(self.inverse, f)(f)[0]

    @property
    def _diagonal(self) -> Array:
        return abs(self.rates[0]) + abs(self.rates[1])

    def _upwind(self, u: Array) -> Array:
        padded = with_halo(u, 0)
        terms = [
            abs(rate) * jnp.where(rate < 0, neighbour(padded, axis, 1), neighbour(padded, axis, -1))
            for axis, rate in enumerate(self.rates)
        ]
        return terms[0] + terms[1]


def _front(step: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The solver of ``u = b + step(u)``. The stencil has no cycle, so repeating it ends exactly."""

    def solve(b: Array) -> Array:
        def advance(state: tuple[Array, Array]) -> tuple[Array, Array]:
            u = b + step(state[0])
            return u, jnp.any(abs(u - state[0]) > 0)

        return lax.while_loop(lambda state: state[1], advance, (b, jnp.bool_(True)))[0]

    return solve
