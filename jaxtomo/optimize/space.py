"""The change of variables that preconditions an inversion and keeps it within bounds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtomo.errors import InputError, suggestion
from jaxtomo.model.bases import Basis, smoother, splines
from jaxtomo.model.grid import Grid
from jaxtomo.model.surface import unhang
from jaxtomo.optimize.structure import smooth_along, streamlines, structure_tensor

BASES = ("smoothers", "splines", "nodes")
# A start on or beyond a bound is moved this share of the range inside it, where it can still change.
INSET = 0.005


class ModelSpace(NamedTuple):
    """Velocity as ``log v = log start + Σ gain · basis(coefficients)``, squeezed smoothly into bounds.

    Optimising the coefficients of several smoothers at once is multiscale preconditioning.

    >>> grid = Grid((20, 30), 10.0)
    >>> space = ModelSpace.around(2000.0, grid, scales=[(50, 100), (20, 40)], bounds=(1000, 4000))
    >>> round(float(space.velocity(space.zeros())[3, 4]))
    2000
    """

    grid: Grid
    start: Any
    bases: tuple[Basis, ...]
    gains: Any
    #: Per basis, 1 if its coefficients may change and 0 if they are held.
    active: Any
    limits: Any  #: of log velocity
    fixed: Any
    top: Any
    taper: Any = 1.0
    #: The ``streamlines`` along which every change is smoothed, or None.
    lines: Any = None
    #: A field on the grid, or None. The last term is then one number, the multiple of it that is added to every change.
    pattern: Any = None

    @classmethod
    def around(
        cls,
        start: Any,
        grid: Grid,
        *,
        scales: Sequence[Sequence[float]] = (),
        basis: str = "smoothers",
        gains: Sequence[float] | None = None,
        smoothing: float = 0.0,
        bounds: Sequence[float] | None = None,
        fixed: Any = None,
        surface: Any = None,
        structure: tuple[Any, float] | None = None,
    ) -> "ModelSpace":
        """The models around a starting velocity.

        Args:
            start: velocity in m/s, an array on the grid or one number.
            grid: its nodes.
            scales: for each term a length along each axis, in metres: a smoother's widths, or the distances between
                spline knots. In 3-D the second of a pair holds for y and x. With none, every node is a parameter.
            basis: ``"smoothers"``, ``"splines"`` or ``"nodes"``.
            gains: the weight of each term, by default 1.
            smoothing: the width in metres of a Gaussian that smooths the splines.
            bounds: the least and greatest velocity; by default a tenth and ten times the start's.
            fixed: a mask of the nodes that keep their starting value.
            surface: the depth of the ground at each column. Smoothing then follows it.
            structure: an image ``[z, x]`` and a length in metres over which to smooth along its reflectors.
        """
        if basis not in BASES:
            raise InputError(f"unknown basis '{basis}': {suggestion(basis, BASES)}")
        start = np.broadcast_to(np.asarray(start, np.float64), grid.shape)
        if not (np.isfinite(start) & (start > 0)).all():
            raise InputError("start must be positive and finite at every node")
        low, high = (start.min() / 10, start.max() * 10) if bounds is None else bounds
        if not 0 < low < high:
            raise InputError(f"bounds must be positive and rising, got {low:g} and {high:g}")
        if basis == "nodes" or not len(scales):
            bases, surface = [Basis(None, None)], None
        else:
            bases = [
                smoother(grid, tuple(s)) if basis == "smoothers" else splines(grid, tuple(s), smoothing) for s in scales
            ]
        lines = None
        if structure is not None:
            image, length = structure
            if np.shape(image) != grid.shape or grid.ndim != 2 or not length > 0:
                raise InputError(f"structure must be a 2-D image of shape {grid.shape} and a positive length")
            lines = streamlines(structure_tensor(image, grid, max(length / 5, *grid.spacing)), grid, length)
        return cls(
            grid,
            start,
            tuple(bases),
            np.ones(len(bases)) if gains is None else np.asarray(gains, np.float64),
            np.ones(len(bases)),
            np.log([low, high]),
            np.broadcast_to(False if fixed is None else np.asarray(fixed, bool), grid.shape),
            None if surface is None else (np.asarray(surface) - grid.origin[0]) / grid.spacing[0],
            lines=lines,
        )

    def with_pattern(self, gain: float) -> "ModelSpace":
        """With one more term, for a ``pattern`` that is zero as yet."""
        uniform = Basis.of(np.ones((count, 1)) for count in self.grid.shape)
        terms = {"bases": (*self.bases, uniform), "gains": np.r_[self.gains, gain], "active": np.r_[self.active, 1.0]}
        return self._replace(pattern=np.zeros(self.grid.shape, np.float32), **terms)

    def zeros(self) -> list[np.ndarray]:
        """The coefficients of the start."""
        return [np.zeros(basis.shape(self.grid), jnp.result_type(float)) for basis in self.bases]

    @property
    def scales(self) -> int:
        """The number of terms, without that of a pattern."""
        return len(self.bases) - (self.pattern is not None)

    def change(self, coefficients: Sequence[Array]) -> Array:
        """The sum of the terms, with z counted down from the ground."""
        total = jnp.zeros(self.grid.shape)
        for k, (basis, term) in enumerate(zip(self.bases[: self.scales], coefficients, strict=False)):
            total += self.gains[k] * basis.expand(jnp.where(self.active[k] > 0, term, lax.stop_gradient(term)))
        return total

    def spread(self, coefficients: Sequence[Array]) -> Array:
        """``change`` on the grid itself, smoothed along the structure if there is one."""
        change = self.taper * self.change(coefficients)
        if self.top is not None:
            change = unhang(change, jnp.asarray(self.top, change.dtype))
        if self.lines is not None:
            change = smooth_along(change, self.lines)
        return change if self.pattern is None else change + self.gains[-1] * coefficients[-1].sum() * self.pattern

    def velocity(self, coefficients: Sequence[Array]) -> Array:
        """The model on the grid, in m/s."""
        change = self.spread(coefficients)
        low, span = self.limits[0], self.limits[1] - self.limits[0]
        share = jnp.clip((jnp.log(self.start) - low) / span, INSET, 1 - INSET)
        share = jax.nn.sigmoid(jnp.log(share / (1 - share)) + change * (4 / span))
        return jnp.where(self.fixed, self.start, jnp.exp(low + span * share))
