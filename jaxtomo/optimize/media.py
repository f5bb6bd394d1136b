"""The space of media: a ``ModelSpace`` for each parameter that is inverted, and the rest held."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.model.anisotropy import TTI, speed
from jaxtomo.optimize.space import ModelSpace

#: The Thomsen parameter that each invertible one sets.
SETS = {"vp0": "vp0", "epsilon": "epsilon", "vhor": "epsilon", "delta": "delta", "vnmo": "delta", "tilt": "tilt"}
# Within about this distance of a limit, ε and δ bend away from it.
SOFTNESS = 0.002
# An inversion keeps η above this, clear of the limit of the equation.
KEPT_ETA = -0.33


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MediumSpace:
    """Coefficients are one flat list: the terms of each of ``names`` in turn.

    A term changes the logarithm of a velocity, and ε, δ and tilt themselves.
    """

    names: tuple[str, ...] = field(metadata={"static": True})
    start: Any
    space: ModelSpace
    #: The least and greatest ``epsilon`` and ``delta``.
    ranges: dict[str, Any]

    def zeros(self) -> list[np.ndarray]:
        """The coefficients of the start."""
        return [term for _ in self.names for term in self.space.zeros()]

    def split(self, coefficients: Sequence[Any]) -> dict[str, Sequence[Array]]:
        """The terms of each parameter."""
        count = len(self.space.bases)
        return {name: coefficients[k * count : (k + 1) * count] for k, name in enumerate(self.names)}

    @property
    def gridded(self) -> int:
        """How many terms lie on grids. Any after them are short vectors, whose entries may trade off strongly."""
        return len(self.names) * len(self.space.bases)

    def staged(self, scales: Sequence[int] | None) -> Self:
        """With only these scales, or all, free to change."""
        active = [float(scales is None or k in scales) for k in range(len(self.space.bases))]
        return replace(self, space=self.space._replace(active=np.array(active)))

    def settled(self, coefficients: list[np.ndarray]) -> list[np.ndarray]:
        """Coefficients of nearly the same medium, from which a stage can move freely."""
        return coefficients

    def largest_changes(self, old: Sequence[Any], new: Sequence[Any]) -> tuple[float, float]:
        """Between two sets of coefficients: that of velocity in m/s, and that of ε or δ."""
        before, after = (jax.tree.leaves(self.medium(each))[:3] for each in (old, new))
        changes = [float(abs(a - b).max()) for a, b in zip(before, after, strict=True)]
        return changes[0], max(changes[1:], default=0.0)

    def changes(self, coefficients: Sequence[Array]) -> list[Array]:
        """The fields whose roughness a penalty measures."""
        return [self.space.change(terms) for terms in self.split(coefficients).values()]

    def medium(self, coefficients: Sequence[Array]) -> Any:
        """A velocity ``[z, x]``, or a ``TTI``."""
        terms = self.split(coefficients)
        vp0 = self.space.velocity(terms.pop("vp0")) if "vp0" in terms else jnp.asarray(speed(self.start))
        if not isinstance(self.start, TTI):
            return vp0
        values = {"vp0": vp0}
        for name, own in terms.items():
            target, change = SETS[name], self.space.spread(own)
            start = getattr(self.start, target)
            if name == target:
                value = start + change
            else:
                value = (start + 0.5) * (jnp.exp(change) * self.start.vp0 / vp0) ** 2 - 0.5
            value = value if target == "tilt" else within(value, *self.ranges[target])
            values[target] = value
        medium = self.start._replace(**values)
        if "delta" in values:
            values["delta"] = valid_delta(medium.delta, medium.epsilon)
        elif "epsilon" in values:
            values["epsilon"] = within(medium.epsilon, medium.delta + KEPT_ETA * (1 + 2 * medium.delta), 100)
        held = {name: jnp.where(self.space.fixed, getattr(self.start, name), value) for name, value in values.items()}
        return self.start._replace(**held)


def valid_delta(delta: Array, epsilon: Array) -> Array:
    """δ, lowered where the equation would not hold."""
    return within(delta, -1, (epsilon - KEPT_ETA) / (1 + 2 * KEPT_ETA))


def within(value: Array, low: Any, high: Any) -> Array:
    """A clip that keeps half its slope on a limit, so that a start there can still move."""
    return value + SOFTNESS * (jax.nn.softplus((low - value) / SOFTNESS) - jax.nn.softplus((value - high) / SOFTNESS))
