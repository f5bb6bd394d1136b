"""Refraction lines with a known answer, beside pyGIMLi: ``near_surface.py [SITE...]``.

Each line has 48 geophones 2 m apart and a shot every 6 m. Its times come from eikonalfm on cells of 0.1 m, with 0.5 ms
of noise; in a second copy the shots are also late by 1.5 ms RMS. A model's score is its mean |ln(v / true)| in per
cent, from 0.3 to 12 m under the ground and 10 m inside the spread. The truth is smoothed over 0.5 m for that.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import eikonalfm
import numpy as np
from scipy.interpolate import NearestNDInterpolator, RegularGridInterpolator
from scipy.ndimage import gaussian_filter

import jaxtomo as jt

CELL, NOISE, DELAYS, AIR = 0.1, 5e-4, 1.5e-3, 200.0
FINE = jt.Grid((460, 1110), CELL, -8.0)
GEOPHONES, SHOTS = np.arange(0.0, 96, 2), np.arange(-5.0, 100, 6)
Picks = dict[str, np.ndarray]


class Site(NamedTuple):
    """The elevation of the ground at x, and the velocity at x and a depth under it."""

    ground: Callable[[np.ndarray], np.ndarray]
    velocity: Callable[[np.ndarray, np.ndarray], np.ndarray]


def channel(x: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Soil that fills a hollow in the rock."""
    in_soil = depth < 4 + 5 * np.exp(-(((x - 55) / 12) ** 2))
    return np.where(in_soil, 500 + 40 * depth, 2600 + 15 * depth)


def fault(x: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """A step in the rock, beside a dipping zone that is broken."""
    broken = abs(x - 42 - 0.3 * depth) < 4
    in_soil = depth < np.where(x > 46, 6.5, 3)
    return np.where(in_soil, 450 + 90 * depth, np.where(broken, 1500, 3200) + 10 * depth)


def water_table(x: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Dry soil, wet soil and rock."""
    soil = np.where(depth < 2.5 - 0.01 * x, 380, 1500) + 10 * depth
    return np.where(depth < 9 + 2 * np.sin(x / 14), soil, 3400)


def weathered(x: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Rock that gets sound with depth, with no step."""
    return 3350 - 3000 * np.exp(-depth / (11 + 4 * np.sin(x / 15)))


SITES = {
    "channel": Site(lambda x: 0.02 * x, channel),
    "fault": Site(lambda x: 1.5 * np.sin(x / 18), fault),
    "water_table": Site(lambda x: -0.06 * x, water_table),
    "weathered": Site(lambda x: 5 * np.exp(-(((x - 45) / 30) ** 2)), weathered),
}


class Line:
    """The truth and the picks of a site."""

    def __init__(self, site: Site) -> None:
        depth, random = FINE.z[:, None] + site.ground(FINE.x), np.random.default_rng(0)
        velocity = site.velocity(FINE.x, depth.clip(0))
        scored = (depth > 0.3) & (depth < 12) & (FINE.x > 10) & (FINE.x < 84)
        self.points, self.truth = FINE.nodes()[scored], gaussian_filter(np.log(velocity), 0.5 / CELL)[scored]

        def node(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            column = np.round((x - FINE.x[0]) / CELL).astype(int)
            return np.argmax(depth[:, column] > -1e-9, axis=0), column

        times, in_air = [], np.where(depth > -1e-9, velocity, AIR)
        for source in zip(*node(SHOTS), strict=True):
            factor = eikonalfm.factored_fast_marching(in_air, source, FINE.spacing, 2)
            times.append(
                (factor * eikonalfm.distance(FINE.shape, FINE.spacing, source, indexing="ij"))[node(GEOPHONES)]
            )
        sx, rx = (x.ravel() for x in np.meshgrid(SHOTS, GEOPHONES, indexing="ij"))
        t = np.ravel(times) + random.normal(0, NOISE, len(sx))
        self.picks = {"sx": sx, "sz": -site.ground(sx), "rx": rx, "rz": -site.ground(rx), "t": t}
        self.delays = random.normal(0, DELAYS, len(SHOTS))

    def delayed(self) -> Picks:
        t = self.picks["t"] + np.repeat(self.delays, len(GEOPHONES))
        return {name: values[t > 0] for name, values in (self.picks | {"t": t}).items()}

    def score(self, velocity: Callable[[np.ndarray], np.ndarray]) -> float:
        return 100 * float(np.mean(abs(np.log(velocity(self.points)) - self.truth)))


def ours(line: Line, picks: Picks, refractors: int | str) -> str:
    run = jt.invert(picks, config={"data.error": NOISE, "model.refractors": refractors})
    words = f"{line.score(RegularGridInterpolator(run.grid.axes, run.medium)):.1f}"
    if refractors:
        evidence = np.round(run.summary["refractor_evidence"])
        words += f" with {run.summary['refractors']} refractors (evidence {evidence})"
    if run.summary["shot_delays"]:
        found = run.arrays["shot_delays"][np.argsort(run.arrays["shot_positions"][:, 1])]
        words += f", delays to {1e3 * np.sqrt(np.mean((found - line.delays) ** 2)):.2f} ms"
    return words


def peer(line: Line, picks: Picks) -> str:
    import pygimli
    from pygimli.physics import traveltime

    ends = np.r_[np.c_[picks["sx"], -picks["sz"]], np.c_[picks["rx"], -picks["rz"]]]
    sensors, which = np.unique(ends, axis=0, return_inverse=True)
    data = traveltime.DataContainerTT()
    data.setSensors([pygimli.Pos(*sensor) for sensor in sensors])
    data.resize(len(picks["t"]))
    data["s"], data["g"] = which.reshape(2, -1).astype(float)
    data["t"], data["err"], data["valid"] = picks["t"], np.full(data.size(), NOISE), np.ones(data.size())
    manager = traveltime.TravelTimeManager(data)
    velocity = np.array(manager.invert(secNodes=3, verbose=False))
    x, elevation = np.array(manager.paraDomain.cellCenters())[:, :2].T
    return f"{line.score(NearestNDInterpolator(np.c_[-elevation, x], velocity)):.1f}"


if __name__ == "__main__":
    for name in sys.argv[1:] or SITES:
        line = Line(SITES[name])
        for label, picks in (("on time", line.picks), ("delayed", line.delayed())):
            scores = f"pyGIMLi {peer(line, picks)}; smooth {ours(line, picks, 0)}; auto {ours(line, picks, 'auto')}"
            print(f"{name}, {label}: {scores}", flush=True)
