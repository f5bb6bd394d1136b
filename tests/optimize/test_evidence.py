"""The evidence, the momentum and the explicit Jacobian, against dense algebra and autodiff."""

import jax
import numpy as np
import pytest
from closed_forms import wavy
from scipy.stats import multivariate_normal

import jaxtomo as jt
from jaxtomo.methods.first_break.linearised import jacobian
from jaxtomo.methods.first_break.shared import SharedSolver
from jaxtomo.optimize.evidence import Evidence
from jaxtomo.optimize.media import MediumSpace
from jaxtomo.optimize.momentum import momentum, safe_sizes


def test_the_evidence_is_the_density_of_the_data_and_finds_their_sizes():
    random, sizes = np.random.default_rng(0), np.array([0.5, 0.05])
    parts = random.normal(size=(2, 400, 100))
    data = sum(size * part @ random.normal(size=100) for size, part in zip(sizes, parts, strict=True))
    evidence = Evidence(data + 0.3 * random.normal(size=400), parts @ parts.swapaxes(1, 2))
    density = multivariate_normal(cov=np.tensordot(sizes**2, evidence.grams, 1) + 0.09 * np.eye(400))
    assert evidence.logarithm(sizes, 0.3) - 200 * np.log(2 * np.pi) == pytest.approx(
        density.logpdf(evidence.data), 1e-3
    )
    found, noise = evidence.most_probable(np.ones(2), 1.0, np.full(2, 0.1), 0.01, 20)
    np.testing.assert_allclose([*found, noise], [*sizes, 0.3], rtol=0.2)


def test_momentum_with_its_safe_sizes_reaches_the_least_squares_solution(double):
    random = np.random.default_rng(0)
    matrix, data = random.random((30, 12)) ** 4 * np.geomspace(1, 10, 12), random.normal(size=30)
    size = safe_sizes(lambda terms: [matrix.T @ (matrix @ terms[0] - data)], [np.zeros(12)])[0]
    assert np.linalg.norm(matrix * size, 2) <= 1
    scaled, steps = matrix * size, momentum()

    def step(_, carry):
        move, state = steps.update(scaled.T @ (scaled @ carry[0] - data), carry[1])
        return carry[0] + move, state

    found = jax.lax.fori_loop(0, 1500, step, (np.zeros(12), steps.init(np.zeros(12))))[0]
    np.testing.assert_allclose(size * found, np.linalg.lstsq(matrix, data)[0], atol=5e-3)


def test_the_explicit_jacobian_is_that_of_autodiff_but_for_the_factoring():
    grid = jt.Grid((21, 31), 10.0)
    surface, random = 20 + 15 * np.sin(grid.x / 60), np.random.default_rng(0)
    ends = [
        np.c_[surface[columns], grid.x[columns]] for columns in (np.repeat([1, 29], 6), np.tile(range(4, 28, 4), 2))
    ]
    picks = jt.FirstBreaks.on(grid, *ends, np.zeros(12), surface=surface)
    plain = jt.ModelSpace.around(wavy(grid), grid, scales=[(30, 60)], surface=surface)
    space, step = MediumSpace(("vp0",), plain.start, plain, {}), random.normal(size=plain.zeros()[0].shape).astype("f4")
    exact = jax.jit(jax.grad(lambda term, row: picks.predict(plain.velocity([term]), 1)[row]))
    rows = np.stack([np.ravel(exact(0 * step, row)) for row in range(12)])
    found = jacobian(space, space.zeros(), SharedSolver(picks), np.arange(12))
    assert np.linalg.norm(found - rows) < 0.03 * np.linalg.norm(rows)
