"""The three-scatterer test of Sambolian et al. (2019): iterations until the velocity is within 0.1 %.

One source and one receiver 6 km apart, 4750 m/s, a start of 2870 m/s. The unknowns are in km/s and km.
The paper does not print its scatterers, so five random sets are drawn.
"""

import common  # noqa: F401
import jax
import numpy as np

import jaxtomo as jt

TRUE, START, LIMIT = 4750.0, 2870.0, 1000
GRID = jt.Grid((21, 41), 500.0, (0.0, -7000.0))
SOURCES, RECEIVERS = np.tile([0.0, 0.0], (3, 1)), np.tile([0.0, 6000.0], (3, 1))


def iterations(seed: int) -> dict[tuple[str, str], int]:
    points = np.random.default_rng(seed).uniform((4000, 1000), (8000, 5000), (3, 2))
    rays = [end - points for end in (SOURCES, RECEIVERS)]
    lengths = [np.linalg.norm(ray, axis=1) for ray in rays]
    slopes = [ray[:, 1] / length / TRUE for ray, length in zip(rays, lengths, strict=True)]
    picks = jt.SlopePicks.on(GRID, SOURCES, RECEIVERS, sum(lengths) / TRUE, *slopes)
    # First-order times are exact in a uniform medium.
    located = picks.localize(START, order=1, steps=3)
    problems = {
        "past": (lambda p: picks.past(1e3 * p[0], order=1).residuals, (START / 1e3,)),
        "ast": (lambda p: picks.ast(1e3 * p[0], 1e3 * p[1], order=1), (START / 1e3, located / 1e3)),
    }
    counts = {}
    for method, (objective, start) in problems.items():
        for optimizer in ("descent", "gauss-newton", "lbfgs"):
            result = jt.minimize(
                objective,
                start,
                optimizer,
                iterations=LIMIT,
                tolerance=0,
                callback=lambda p, _: abs(1e3 * p[0] / TRUE - 1) < 1e-3,
            )
            counts[optimizer, method] = len(result.history) - 1 if result.reason == "stopped" else LIMIT
    return counts


if __name__ == "__main__":
    with jax.enable_x64():
        runs = [iterations(seed) for seed in range(5)]
    for key in sorted(runs[0]):
        print(*key, sorted(run[key] for run in runs))
