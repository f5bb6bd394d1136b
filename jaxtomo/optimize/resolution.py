"""The Gauss-Newton operator at a final model: resolution tests and posterior samples, with no matrix."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

TOLERANCE = 1e-3


class GaussNewton:
    """For ``function(params, change) -> (data residuals, penalty residuals)``, linearised where the change is zero.

    ``change`` is a field that alters the model beside the parameters. With J and L the Jacobians of data
    and penalty by the parameters, ``H = JᵀJ + LᵀL``. Every solve adds to one set of H-orthogonal
    directions, so later ones are nearly free. At most ``products`` directions are made.
    """

    def __init__(self, function: Callable[[Any, Any], Any], params: Any, change: Any, products: int) -> None:
        flat, self.unravel = ravel_pytree(params)

        def residuals(vector: Any, change: Any) -> tuple[Any, ...]:
            return tuple(ravel_pytree(part)[0] for part in function(self.unravel(vector), change))

        self._zeros = np.zeros_like(flat), np.zeros(change.shape, flat.dtype)
        value, self._pullback = jax.jit(lambda *point: jax.vjp(residuals, *point))(flat, self._zeros[1])
        self._like = [np.zeros(part.shape, part.dtype) for part in value]
        self._back = jax.jit(lambda pullback, data, penalty: pullback((data, penalty)))
        self._forth = jax.jit(lambda pullback, *step: jax.linear_transpose(pullback, tuple(self._like))(step)[0])
        self._directions, self._images = (np.empty((min(products, flat.size), flat.size)) for _ in range(2))
        self.products = 0
        #: Whether every solve so far has met the tolerance.
        self.converged = True

    def _transposed(self, data: Any, penalty: Any) -> list[np.ndarray]:
        parts = (
            np.broadcast_to(part, like.shape).astype(like.dtype)
            for part, like in zip((data, penalty), self._like, strict=True)
        )
        return [np.asarray(part, np.float64) for part in self._back(self._pullback, *parts)]

    def _forward(self, step: Any, change: Any) -> Any:
        parts = (
            np.broadcast_to(part, like.shape).astype(like.dtype)
            for part, like in zip((step, change), self._zeros, strict=True)
        )
        return jax.device_get(self._forth(self._pullback, *parts))

    def solve(self, b: np.ndarray) -> np.ndarray:
        """``H⁻¹ b`` by conjugate directions. It stops when a new one no longer changes the solution."""
        count, recent = self.products, list[float]()
        shares = self._directions[:count] @ b
        x, residual = shares @ self._directions[:count], b - shares @ self._images[:count]
        while len(recent) < 5 or sum(recent[-5:]) > (TOLERANCE * np.linalg.norm(x)) ** 2:
            if self.products == len(self._directions) or not residual.any():
                self.converged &= self.products == len(b) or not residual.any()
                break
            directions, images, new = self._directions[: self.products], self._images[: self.products], residual
            for _ in range(2):
                new = new - (images @ new) @ directions
            new /= np.linalg.norm(new)
            image = self._transposed(*self._forward(new, 0))[0]
            if not (size := new @ image) > 0:
                break
            new, image = new / size**0.5, image / size**0.5
            self._directions[self.products], self._images[self.products], share = new, image, new @ residual
            x, residual, self.products = x + share * new, residual - share * image, self.products + 1
            recent.append(share**2 * (new @ new))
        return x

    def recovered(self, change: np.ndarray) -> np.ndarray:
        """The step of the parameters with which the inversion would answer a small change of the true model."""
        return self.solve(self._transposed(self._forward(0, change)[0], 0)[0])

    def sample(self, random: np.random.Generator) -> np.ndarray:
        """A step with covariance ``H⁻¹``: the answer to unit noise in data and penalty."""
        return self.solve(self._transposed(*(random.standard_normal(like.shape) for like in self._like))[0])

    def sensitivity(self, random: np.random.Generator, probes: int) -> np.ndarray:
        """How far the data move, in errors, for a unit change at each node."""
        draws = [self._transposed(random.choice([-1.0, 1.0], self._like[0].shape), 0)[1] for _ in range(probes)]
        return np.sqrt(np.mean(np.square(draws), axis=0))
