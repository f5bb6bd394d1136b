"""Layered spaces of media (Wang and Tsvankin, 2013): a linear vp0, an ε and a δ per layer, and gridded changes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.model.anisotropy import TTI, speed
from jaxtomo.model.layers import beneath, blend, shares, tilt_normal_to
from jaxtomo.optimize.media import MediumSpace, valid_delta, within

#: What unit coefficients change: vp0, its gradients in z and x across the grid's depth (all relative), ε and δ.
GAINS = (0.15, 0.3, 0.1, 0.1, 0.1)
NEWTON_STEPS = 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LayeredSpace(MediumSpace):
    """``names`` are the gridded parameters. After their terms comes one more: five coefficients for each layer.

    The symmetry axis is normal to the horizons. If they have ``times``, they move so as to keep them.
    """

    #: Which horizons bound the layers.
    boundaries: tuple[int, ...] = field(metadata={"static": True})
    #: ``[horizon, x]``: depths, and vertical times or None.
    horizons: Any
    times: Any
    #: ``[layer, 5]``: vp0 at ``centres``, its gradients, ε and δ at the start; and 1 for those that may change.
    values: Any
    free: Any
    centres: Any
    #: What a starting model has beyond its layers' values: a factor for vp0, and terms for ε and δ.
    detail: Any

    @classmethod
    def of(cls, plain: MediumSpace, horizons: np.ndarray, boundaries: Sequence[int], free: Any, detailed: bool) -> Self:
        """The layers that are nearest to the start of another space."""
        grid, start = plain.space.grid, plain.start
        fields = np.stack(start[:3]) if isinstance(start, TTI) else np.stack([start, 0 * start, 0 * start])
        parts = np.asarray(shares(horizons[list(boundaries)], grid), np.float64)
        weights = (parts + 1e-9) / (parts + 1e-9).sum(axis=(1, 2), keepdims=True)
        # Medians, so that the jumps of a start whose layers lie elsewhere do not count as gradients.
        slopes = [[np.median(g[w >= w.max() / 2]) for g in np.gradient(fields[0], *grid.spacing)] for w in weights]
        means = np.einsum("lzx,kzx->lk", weights, [1 / fields[0], *fields[1:]])
        values, centres = np.c_[1 / means[:, 0], slopes, means[:, 1:]], np.einsum("lzx,zxk->lk", weights, grid.nodes())
        held = plain.names, start, plain.space, plain.ranges
        space = cls(*held, tuple(boundaries), horizons, None, values, free, centres, np.reshape([1.0, 0, 0], (3, 1, 1)))
        if not detailed:
            return space
        own = np.stack(blend(jnp.asarray(parts), *space._fields(space.zeros()), None)[:3])
        return replace(space, detail=np.stack([fields[0] / own[0], *(fields[1:] - own[1:])]))

    def zeros(self) -> list[np.ndarray]:
        return [*super().zeros(), np.zeros(self.free.size, jnp.result_type(float))]

    def table(self, coefficients: Sequence[Any]) -> Any:
        """``values`` after these coefficients."""
        change, depth = self.free * np.array(GAINS) * coefficients[-1].reshape(-1, 5), self.space.grid.extent[0]
        velocity = self.values[:, :1] * np.array([1, 1 / depth, 1 / depth, 0, 0])
        return self.values + change * (velocity + np.array([0, 0, 0, 1, 1]))

    def settled(self, coefficients: list[np.ndarray]) -> list[np.ndarray]:
        """A layer's ε or δ that has passed a limit is put back on it, where it still has a gradient."""
        terms, table = coefficients[-1].reshape(-1, 5).copy(), self.table(coefficients)
        for k, name in ((3, "epsilon"), (4, "delta")):
            if name in self.ranges:
                terms[:, k] += self.free[:, k] * (table[:, k].clip(*self.ranges[name]) - table[:, k]) / GAINS[k]
        return [*coefficients[:-1], terms.ravel()]

    def largest_changes(self, old: Sequence[Any], new: Sequence[Any]) -> tuple[float, float]:
        """Within each layer: a node that a boundary passes does not count."""
        changes = np.asarray(_changes_within_layers(self, old, new))
        return float(changes[0]), float(changes[1:].max())

    def _fields(self, coefficients: Sequence[Any]) -> tuple[Array, Array, Array]:
        """Each layer's vp0, ε and δ over the whole grid, ``[layer, z, x]``."""
        grid, table = self.space.grid, self.table(coefficients)[..., None, None]
        change = {name: self.space.spread(terms) for name, terms in self.split(coefficients).items()}
        z, x = (axis - self.centres[:, k, None, None] for k, axis in enumerate((grid.z[:, None], grid.x)))
        vp0 = (table[:, 0] + table[:, 1] * z + table[:, 2] * x) * self.detail[0] * jnp.exp(change.get("vp0", 0.0))
        thomsen = []
        for k, name in ((3, "epsilon"), (4, "delta")):
            free, value = self.free[:, k, None, None], table[:, k] + self.detail[k - 2]
            if name in self.ranges:
                value = jnp.where(free > 0, within(value + change.get(name, 0.0), *self.ranges[name]), value)
            thomsen.append(value)
        return jnp.clip(vp0, *jnp.exp(self.space.limits)), thomsen[0], valid_delta(thomsen[1], thomsen[0])

    def moved(self, coefficients: Sequence[Any]) -> Array:
        """The horizons in the medium of these coefficients."""
        if self.times is None:
            return jnp.asarray(self.horizons)
        grid, slowness = self.space.grid, 1 / self._fields(coefficients)[0]
        slowness = jnp.where(self.space.fixed, 1 / speed(self.start), slowness)
        row = jnp.round((self.horizons - grid.origin[0]) / grid.spacing[0]).astype(int).clip(0, grid.shape[0] - 1)
        heights = grid.spacing[0] * np.r_[0.5, np.ones(grid.shape[0] - 2), 0.5][:, None]
        found, top, elapsed, layer = [], jnp.ones(grid.shape), 0.0, 0
        for k, (depth, time) in enumerate(zip(self.horizons, self.times, strict=True)):
            local = slowness[layer, row[k], np.arange(grid.shape[1])]
            for _ in range(NEWTON_STEPS):
                reached = elapsed + ((top - beneath(depth[None], grid)[0]) * slowness[layer] * heights).sum(0)
                # A horizon fades to a standstill where it leaves the grid.
                inside = jnp.clip(
                    jnp.minimum(time, (grid.z[-1] - self.horizons[k]) * local) / (heights[1] * local), 0, 1
                )
                depth = depth + inside * (time - reached) / local
            found.append(depth)
            if k in self.boundaries:
                top, elapsed, layer = beneath(depth[None], grid)[0], time, layer + 1
        return jnp.stack(found)

    def medium(self, coefficients: Sequence[Array]) -> Any:
        grid, horizons = self.space.grid, self.moved(coefficients)
        parts = shares(horizons[np.array(self.boundaries, int)], grid)
        medium = blend(parts, *self._fields(coefficients), tilt_normal_to(horizons, grid))
        held = [jnp.where(self.space.fixed, old, new) for old, new in zip(jax.tree.leaves(self.start), medium[:3])]  # noqa: B905
        return TTI(held[0], held[1], held[2], medium.tilt) if isinstance(self.start, TTI) else held[0]


@jax.jit
def _changes_within_layers(space: LayeredSpace, old: Sequence[Array], new: Sequence[Array]) -> Array:
    parts = shares(space.horizons[np.array(space.boundaries, int)], space.space.grid)
    return jnp.stack([(parts * abs(a - b)).max() for a, b in zip(space._fields(old), space._fields(new), strict=True)])
