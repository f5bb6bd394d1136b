"""The Gauss-Newton operator at a final model: resolution tests and posterior samples, with no matrix."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

TOLERANCE = 0.02


class GaussNewton:
    """For ``function(params, change) -> (data residuals, penalty residuals)``, linearised where the change is zero.

    ``change`` is a field that alters the model beside the parameters. With J and L the Jacobians of data
    and penalty by the parameters, ``H = JᵀJ + LᵀL``. Every solve adds to one set of orthogonal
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
        #: The Cholesky factor of H among the directions.
        self._factor = np.zeros((len(self._images),) * 2)
        self.products = 0
        #: Whether every solve so far has met the tolerance.
        self.converged = True

    def _transposed(self, data: Any, penalty: Any) -> list[np.ndarray]:
        found = self._back(self._pullback, *map(_shaped, (data, penalty), self._like))
        return [np.asarray(part, np.float64) for part in found]

    def _forward(self, step: Any, change: Any) -> Any:
        return jax.device_get(self._forth(self._pullback, *map(_shaped, (step, change), self._zeros)))

    def solve(self, b: np.ndarray) -> np.ndarray:
        """``H⁻¹ b`` within the directions so far, which grow by its residual until the error is small."""
        from scipy.linalg import cho_solve, solve_triangular

        while True:
            count = self.products
            directions, images, factor = self._directions[:count], self._images[:count], self._factor[:count, :count]
            shares = cho_solve((factor, True), directions @ b, check_finite=False) if count else np.zeros(0)
            x, new = shares @ directions, b - shares @ images
            for _ in range(2):
                new = new - (directions @ new) @ directions
            # The least pivot stands in for H's least eigenvalue, by which a residual is divided to give the error.
            if (length := np.linalg.norm(new)) <= TOLERANCE * np.linalg.norm(x) * (factor.diagonal() ** 2).min(
                initial=1e30
            ):
                return x
            if count == len(self._directions):
                self.converged &= count == len(b)
                return x
            new, image = new / length, self._transposed(*self._forward(new / length, 0))[0]
            row = solve_triangular(factor, directions @ image, lower=True, check_finite=False) if count else shares
            self._factor[count, : count + 1] = *row, max(new @ image - row @ row, 1e-7 * (new @ image)) ** 0.5
            self._directions[count], self._images[count], self.products = new, image, count + 1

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


def _shaped(values: Any, like: np.ndarray) -> np.ndarray:
    return np.broadcast_to(values, like.shape).astype(like.dtype)
