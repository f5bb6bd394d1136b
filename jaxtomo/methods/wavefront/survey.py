"""Wavefront attributes: reading them, what they say of depth and velocity, and making them in a true model."""

from typing import Any, NamedTuple

import numpy as np

from jaxtomo.config.choices import Choices, Say
from jaxtomo.config.keys import Synthetic
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.methods.setting import (
    REFLECTED,
    choose_grid,
    choose_start,
    given_start,
    ground_under,
    linear_start,
    require_within,
    tidy,
)
from jaxtomo.methods.synthetic import facets
from jaxtomo.methods.wavefront.config import WavefrontKeys
from jaxtomo.methods.wavefront.objective import Wavefronts
from jaxtomo.model.anisotropy import TTI
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model
from jaxtomo.rays.tracing import trace_rays

ROWS, MOST_NODES = 30, 6000
CRS = ("t0", "angle", "rnip")


class Attributes(NamedTuple):
    """The usable rows of a table: where each wave emerges, and its one-way t, p and m."""

    points: np.ndarray
    t: np.ndarray
    p: np.ndarray
    m: np.ndarray
    usable: np.ndarray

    @classmethod
    def of(cls, table: Table, keys: WavefrontKeys, say: Say) -> "Attributes":
        if table.has("rnip") and not table.has("m"):
            table.name_unread(("x", "z", *CRS, "v0", "valid"), say)
            if table.has("v0") == (keys.surface_velocity is not None):
                raise InputError(f"{table.path}: CRS attributes need either a column v0 or wavefront.surface_velocity")
            t0, angle, radius = (table.numbers(name) for name in CRS)
            v0 = table.numbers("v0", keys.surface_velocity)
            table.require(
                (abs(angle) < 90) & (radius != 0) & (v0 > 0), "needs an angle within 90 degrees, a radius and v0"
            )
            t, p, m = t0 / 2, np.sin(np.radians(angle)) / v0, np.cos(np.radians(angle)) ** 2 / (v0 * radius)
            say("CRS attributes: t0 is two-way, and the angle is in degrees, positive where time grows with x.")
        else:
            table.name_unread(("x", "z", "t", "p", "m", "valid"), say)
            t, p, m = (table.numbers(name) for name in "tpm")
        usable = table.usable({"have a time that is not positive": t <= 0}, say)
        if not usable.any():
            raise InputError(f"{table.path}: no pick is left")
        read = cls(table.points("", 0.0)[usable], t[usable], p[usable], m[usable], usable)
        if np.median(read.t) > 30:
            raise InputError(
                f"{table.path}: the median time is {np.median(read.t):.4g} s; if in ms, set data.time_unit=ms"
            )
        if np.median(read.m) <= 0:
            raise InputError(f"{table.path}: most wavefronts converge; m must be d2t/dx2, which is positive")
        if not REFLECTED[0] < (typical := np.median(read.velocity())) < REFLECTED[1]:
            raise InputError(f"{table.path}: the picks imply a velocity of {typical:.3g} m/s; they must be in s and m")
        return read

    def velocity(self) -> np.ndarray:
        """The uniform velocity in which each pick is exact."""
        square = self.m * self.t + self.p**2
        return np.clip(square, 0.1 * np.median(square), None) ** -0.5

    def on(self, grid: Grid, error: Any, steps: Any) -> Wavefronts:
        """The objective's pytree, measured from the grid's origin so that float32 holds any coordinates."""
        z, x = (Terrain(grid).locate("picks", self.points) * grid.spacing).T
        return Wavefronts.on(Grid(grid.shape, grid.spacing), x, self.t, self.p, self.m, z, error=error, steps=steps)


def starting_model(choices: Choices, read: Attributes) -> Model:
    """Knots that hold the points where straight rays put them, and a linear velocity."""
    velocity = read.velocity().clip(*np.quantile(read.velocity(), (0.02, 0.9)))
    sine = np.clip(-read.p * velocity, -0.95, 0.95)
    depth, reached = velocity * read.t * np.sqrt(1 - sine**2), read.points[:, 1] + velocity * read.t * sine
    top, ends = read.points[:, 0].min(), np.r_[read.points[:, 1], np.quantile(reached, (0.002, 0.998))]
    bottom, given = read.points[:, 0].max() + 1.25 * np.quantile(depth, 0.99), given_start(choices.config)
    if given is not None:
        bottom = max(bottom, given.grid.z[-1])
        require_within(read.points, given)
    left, right = ends.min() - 0.05 * (bottom - top), ends.max() + 0.05 * (bottom - top)
    step = tidy(max((bottom - top) / ROWS, ((bottom - top) * (right - left) / MOST_NODES / 1.5) ** 0.5))
    grid = choose_grid(choices, (top, bottom), (left, right), (step, 1.5 * step))
    surface = (
        ground_under([read.points], grid) if choices.config.data.topography and np.ptp(read.points[:, 0]) > 0 else None
    )
    return choose_start(choices, grid, surface, *linear_start(read.t, depth, velocity))


def wavefront_picks(model: Model, keys: Synthetic) -> dict[str, np.ndarray]:
    """The normal rays of facets, traced up to the grid's top, with their true points for scoring."""
    if isinstance(model.medium, TTI) or model.surface is not None:
        raise InputError("synthetic: wavefront attributes are made in isotropic models with a level top")
    (points, dips), (v, grid, _) = facets(model, keys), model
    random = np.random.default_rng(keys.seed + 1)
    # Half are diffractions, which send a ray in any direction.
    dips = np.where(random.random(len(dips)) < 0.5, dips, np.radians(random.uniform(-35, 35, len(dips))))
    t = (points[:, 0] - grid.z[0]) / v.max()
    for _ in range(8):
        rays = trace_rays(v, grid, points, np.pi - dips, t, steps=64)
        t = (t + np.asarray(rays.points[:, 0] - grid.z[0]) / (np.maximum(-np.cos(rays.angles), 0.3) * v.mean())).clip(
            1e-3
        )
    picks = Wavefronts.on(grid, points[:, 1], t, 0 * t, 1 / (t * v.mean() ** 2), steps=64)
    for _ in range(3):
        x, t, p, m = np.asarray(picks.predict(v, np.c_[points, dips]), np.float64).T
        settled, picks.values[:, 2] = abs(t - picks.values[:, 2]) < 1e-4, t.clip(1e-3)
    good = settled & (x > grid.x[0]) & (x < grid.x[-1]) & (abs(p) * v[0].max() < 0.85) & (m > 0)
    noise = random.standard_normal((3, len(t)))
    columns = {"x": x, "t": t + keys.noise * noise[0], "p": p + keys.slope_noise * noise[1]}
    columns |= {"m": m * (1 + keys.curvature_noise * noise[2]), "x_true": points[:, 1], "z_true": points[:, 0]}
    return {name: values[good] for name, values in columns.items()}
