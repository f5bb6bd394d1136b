"""The space of near-surface models with sharp refractors: layers with smooth insides, between free interfaces."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.model.bases import smoother
from jaxtomo.model.layers import shares
from jaxtomo.optimize.media import MediumSpace, within

#: Beside its mean, a curve along the line has terms whose widths are these shares of the line's length.
WIDTHS = (1 / 8, 1 / 30, 1 / 90)
#: The expected sizes, in logarithms, of the mean and of those terms: for a layer's velocity, and for its thickness.
VELOCITY, THICKNESS = (0.5, 0.03, 0.02, 0.01), (0.5, 0.2, 0.05, 0.02)
#: That of the change of a layer's velocity across the depth of the first interface: in the top layer, and under it.
#: It is also the change that is expected. Ground compacts; and without a gradient no ray dives, so none would find one.
GRADIENTS = (0.25, 0.03)
#: An interface is the mean of copies so many rows apart. A sharper one is a staircase, whose steps show in the times.
BLUR = (-0.5, 0.0, 0.5)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RefractorSpace(MediumSpace):
    """After the smooth terms comes one more: a curve for each layer's velocity and thickness, and a gradient for each.

    The smooth terms act inside all layers. With no refractor ``present`` it is the smooth space itself, so that one
    compiled program serves any number of them.
    """

    present: Any
    #: About which the coefficients vary: the velocity of each layer, and the thickness of all but the last.
    speeds: Any
    thicknesses: Any
    #: The terms of a curve, ``[x, term]``.
    curves: Any
    #: The group of each coefficient of the last term; and the gain of each group, zero in layers that are not there.
    groups: Any
    gains: Any
    ground: Any

    @classmethod
    def of(cls, plain: MediumSpace, most: int, ground: np.ndarray) -> Self:
        """The smooth space, with room for so many refractors under the ground's depths ``[x]``."""
        grid = plain.space.grid
        terms = [smoother(grid, (grid.extent[0], max(share * grid.extent[1], grid.spacing[1]))) for share in WIDTHS]
        terms = [np.ones((grid.shape[1], 1)), *(basis.columns for basis in terms)]  # type: ignore[list-item]
        counts = [np.shape(term)[1] for term in terms] * (2 * most + 1) + [1] * (most + 1)
        layers = np.ones(most + 1), np.ones(most), np.hstack(terms), np.repeat(np.arange(len(counts)), counts)
        held = plain.names, plain.start, plain.space, plain.ranges
        return cls(*held, np.int32(0), *layers, np.zeros(len(counts), np.float32), ground)

    def with_layers(self, speeds: np.ndarray, thicknesses: np.ndarray) -> Self:
        """With these layers present, and the expected gains."""
        count, spare = len(thicknesses), len(self.thicknesses) - len(thicknesses)
        speeds, thicknesses = (np.pad(each, (0, spare), "edge").astype(np.float32) for each in (speeds, thicknesses))
        space = replace(self, present=np.int32(count), speeds=speeds, thicknesses=thicknesses)
        return replace(space, gains=space.expected().astype(np.float32))

    def expected(self) -> np.ndarray:
        """The size of each group before the data are seen."""
        there = np.arange(len(self.speeds)) < self.present + (self.present > 0)
        gradients = np.where(np.arange(len(there)) == 0, *GRADIENTS)
        return np.r_[np.outer(there, VELOCITY).ravel(), np.outer(there[1:], THICKNESS).ravel(), there * gradients]

    @property
    def free(self) -> Any:
        """Which coefficients of the last term change anything."""
        return self.gains[self.groups] > 0

    def zeros(self) -> list[np.ndarray]:
        return [*super().zeros(), np.zeros(len(self.groups), jnp.result_type(float))]

    def _parts(self, term: Any) -> tuple[Array, Array, Array]:
        """The curves of log velocity and of log thickness, and the gradients."""
        layers, values = len(self.speeds), jnp.asarray(self.gains)[self.groups] * term
        curves = values[:-layers].reshape(2 * layers - 1, -1) @ self.curves.T
        return curves[:layers], curves[layers:], values[-layers:]

    def depths(self, term: Any) -> Array:
        """Those of the interfaces under the ground, ``[interface, x]``, for the last term."""
        return jnp.cumsum(self.thicknesses[:, None] * jnp.exp(self._parts(term)[1]), axis=0)

    def fitted(self, logs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The most probable last term for thicknesses ``[interface, x]``, as logarithms over their usual values."""
        term, layers, width = self.zeros()[-1], len(self.speeds), self.curves.shape[1]
        for k, curve in enumerate(logs):
            own = slice((layers + k) * width, (layers + k + 1) * width)
            matrix = weights[:, None] * self.curves * self.gains[self.groups[own]]
            term[own] = np.linalg.solve(matrix.T @ matrix + np.eye(width), matrix.T @ (weights * curve))
        return term

    def depth_derivatives(self, term: Any) -> np.ndarray:
        """Those of ``depths`` by the last term times its gains, ``[interface, x, coefficient]``."""
        layers, width = len(self.speeds), self.curves.shape[1]
        found = np.zeros((layers - 1, len(self.curves), len(term)))
        for k, thickness in enumerate(np.diff(self.depths(term), axis=0, prepend=0)):
            found[k:, :, (layers + k) * width : (layers + k + 1) * width] = thickness[:, None] * self.curves
        return found

    def _trends(self, xp: Any) -> Any:
        """What each layer's gradient multiplies. It turns where the layer's rays run, and levels off far from there."""
        depth = xp.maximum(self.space.grid.z[:, None] - self.ground, 0)
        tops = xp.r_[self.thicknesses[0] / 3, xp.cumsum(self.thicknesses)][:, None, None]
        return 2 * xp.arcsinh((depth - tops) / (2 * self.thicknesses[0]))

    def with_cover(self, term: np.ndarray, velocity: np.ndarray, weights: np.ndarray) -> tuple[Self, np.ndarray]:
        """The space and its last term, with the top layer's velocity and gradient fitted to weighted nodes."""
        gradient, mean = np.polyfit(
            self._trends(np)[0].ravel(), np.log(velocity).ravel(), 1, w=np.sqrt(weights.ravel())
        )
        term, place = term.copy(), -len(self.speeds)
        term[place] = max(gradient - GRADIENTS[0], 0) / self.gains[self.groups[place]]
        return replace(self, speeds=np.r_[np.exp(mean), self.speeds[1:]].astype(np.float32)), term

    def velocities(self, coefficients: Sequence[Any]) -> Array:
        """Each layer's velocity over the whole grid, ``[layer, z, x]``."""
        curves, _, gradients = self._parts(coefficients[-1])
        gradients += np.where(np.arange(len(gradients)) == 0, *GRADIENTS)
        logs = jnp.log(self.speeds)[:, None, None] + curves[:, None] + gradients[:, None, None] * self._trends(jnp)
        return jnp.exp(within(logs + self.space.spread(coefficients[:-1]), *self.space.limits))

    def medium(self, coefficients: Sequence[Array]) -> Any:
        grid, missing = self.space.grid, jnp.arange(len(self.thicknesses))[:, None] >= self.present
        horizons = jnp.where(missing, grid.z[-1] + grid.extent[0], self.ground + self.depths(coefficients[-1]))
        blurred = sum(shares(horizons + shift * grid.spacing[0], grid) for shift in BLUR) / len(BLUR)
        layered = 1 / (blurred / self.velocities(coefficients)).sum(0)
        layered = jnp.where(self.space.fixed, self.start, layered)
        return jnp.where(self.present > 0, layered, self.space.velocity(coefficients[:-1]))
