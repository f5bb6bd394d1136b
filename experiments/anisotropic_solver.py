"""The TI solver: speed beside the isotropic one, and linearised against exact changes (Arora and Tsvankin, 2020)."""

from functools import partial

import common
import jax
import jax.numpy as jnp
import marmousi
import numpy as np

import jaxtomo as jt

MEDIUM, GRID = marmousi.anisotropic()
SOURCES = np.stack([np.zeros(96), np.linspace(0, GRID.x[-1], 96)], axis=-1)


def speed() -> None:
    vti = jax.tree.map(jnp.asarray, MEDIUM)
    tti = jt.TTI(vti.vp0, vti.epsilon, vti.delta, jnp.asarray(0.5 * np.sin(GRID.nodes() @ (1 / 1500, 1 / 900))))
    solve = jax.jit(partial(jt.traveltimes, grid=GRID, sources=SOURCES, order=1))
    isotropic, *others = common.fastest(*(partial(solve, medium) for medium in (vti.vp0, vti, tti)))
    print("VTI takes {:.2f} and TTI {:.2f} times the isotropic solve".format(*np.array(others) / isotropic))


def perturbations(name: str, medium: jt.TTI, source: tuple[float, float]) -> None:
    """A Gaussian anomaly of 3 % in vp0 or vhor, or of 0.03 in eta, with the other two unchanged."""

    @jax.jit
    def times(p: dict[str, np.ndarray]) -> jax.Array:
        vnmo = p["vhor"] / jnp.sqrt(1 + 2 * p["eta"])
        return jt.traveltimes(jt.TTI.from_velocities(p["vp0"], vnmo, p["vhor"]), GRID, np.array(source))

    bump = 0.03 * np.exp(-0.5 * ((GRID.nodes() - (1000, source[1] + 1000)) ** 2).sum(-1) / 400**2)
    point = {key: getattr(medium, key) + 0 * bump for key in ("vp0", "vhor", "eta")}
    value, jvp, _ = jt.linearize(times, point)
    for key in point:
        change = dict.fromkeys(point, 0 * bump) | {key: bump * (1 if key == "eta" else point[key])}
        exact = times(jax.tree.map(np.add, point, change)) - value
        miss = common.rms(jvp(change) - exact) / common.rms(exact)
        print(f"{name}, {key}: times change by up to {1e3 * abs(exact).max():.1f} ms; linearising misses {miss:.1%}")


if __name__ == "__main__":
    speed()
    perturbations("Greenhorn shale", jt.TTI(3094.0, 0.256, -0.0505), (0, 0))
    perturbations("VTI Marmousi", MEDIUM, (0, 3680))
