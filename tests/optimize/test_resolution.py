import jax.numpy as jnp
import numpy as np

from jaxtomo.optimize.resolution import GaussNewton


def test_against_the_dense_result(double):
    random = np.random.default_rng(0)
    jacobian, rough = random.normal(size=(25, 40)) * np.geomspace(10, 0.01, 40), np.diff(np.eye(40), axis=0)

    def residuals(params, change):
        return jacobian @ jnp.sin(params + change), 0.7 * rough @ params

    operator = GaussNewton(residuals, np.zeros(40), np.zeros(40), 100)
    covariance, pattern = np.linalg.inv(jacobian.T @ jacobian + 0.49 * rough.T @ rough), np.sin(np.arange(40.0))
    draws = [operator.sample(random) for _ in range(1500)]
    np.testing.assert_allclose(np.std(draws, axis=0), np.diag(covariance) ** 0.5, rtol=0.07)
    np.testing.assert_allclose(operator.recovered(pattern), covariance @ jacobian.T @ jacobian @ pattern, atol=1e-6)
    np.testing.assert_allclose(operator.sensitivity(random, 1500), np.linalg.norm(jacobian, axis=0), rtol=0.07)
    assert operator.converged and operator.products <= 40
