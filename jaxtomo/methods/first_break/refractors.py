"""Sharp refractors: where a smooth tomogram suggests them, and what there is to say of them in the end."""

from functools import partial
from typing import Any

import numpy as np

from jaxtomo.io.table import write_table
from jaxtomo.methods.base import Outcome
from jaxtomo.methods.first_break.linearised import groups_of, with_gains
from jaxtomo.methods.first_break.weighing import DECISIVE, EXPECTED, State, Weighed
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model
from jaxtomo.optimize.refractors import RefractorSpace

# The logarithm of a first thickness is trusted to this much in each column.
ROUGHLY = 0.5
# In this upper share of the top layer, the smooth model is not yet blurred by the interface.
COVER = 0.6
# An interface is a refractor if the velocity under it is so many times that above it.
LEAST_CONTRAST = 1.3
# A step of this ratio need raise the logarithm of the evidence by only so much. Weaker ones can pass for a gradient.
STRONG, WORTHWHILE = 2.0, 3.0
# A layer is seen if this share of the picks have their deepest stretch in it, which takes this share of their time.
LEAST_SEEN, STRETCH = 0.03, 0.05


def laid(smooth: State, model: Model, coverage: np.ndarray, count: int, gains: np.ndarray) -> State:
    """Layers with the velocities at which the rays of a smooth model travel, and interfaces along its contours."""
    grid, depth = model.grid, model.depth()
    velocity = np.where(np.isnan(model.masked()), 0, model.medium)
    speeds = _clusters(model.medium, coverage / model.medium, count + 1)
    reached = np.maximum.accumulate(velocity, axis=0)
    tops = np.array([((reached < level) & (velocity > 0)).sum(0) for level in (speeds[1:] + speeds[:-1]) / 2])
    thickness = np.diff(tops * grid.spacing[0], axis=0, prepend=0).clip(grid.spacing[0], depth.max() / 2)
    trust = coverage.sum(0) / coverage.sum()
    usual = np.exp(np.log(thickness) @ trust)
    space = smooth.space.with_layers(speeds, usual)
    space = with_gains(space, np.r_[EXPECTED * gains, space.gains])
    curves = space.fitted(np.log(thickness / usual[:, None]), np.sqrt(trust * np.sqrt(len(trust))) / ROUGHLY)
    # The picks can take a gradient away, but cannot find one in which no ray dives yet.
    cover = (velocity > 0) & (depth < np.maximum(COVER * thickness[0], 2.5 * grid.spacing[0]))
    space, curves = space.with_cover(curves, model.medium, cover * (coverage + 1e-6 * coverage.max()))
    return State(space, [*space.zeros()[:-1], curves], smooth.held)


def _clusters(values: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The centres, in logarithms, of so many groups of weighted values (Lloyd's iteration)."""
    logs, weights = np.log(values.ravel()), weights.ravel()
    least, most = np.quantile(logs, (0.05, 0.9), weights=weights, method="inverted_cdf")
    centres = np.linspace(least, most, count)
    for _ in range(20):
        nearest = abs(logs[:, None] - centres).argmin(1)
        mass = np.bincount(nearest, weights, count)
        centres = np.where(mass > 0, np.bincount(nearest, weights * logs, count) / np.maximum(mass, 1e-30), centres)
    return np.exp(centres)


def described(state: State, weighed: Weighed) -> dict[str, np.ndarray]:
    """The columns of ``refractors.csv``, each as an array ``[refractor, x]``."""
    space: RefractorSpace = state.space
    grid, count, term = space.space.grid, int(space.present), state.coefficients[-1]
    depths, velocities = np.asarray(space.depths(term))[:count], np.asarray(space.velocities(state.coefficients))
    by_changes = space.depth_derivatives(term)[:count].reshape(depths.size, -1)
    before, after = len(groups_of(space)) - by_changes.shape[1], len(state.held.unknowns)
    std = weighed.linear.deviations(np.pad(by_changes, ((0, 0), (before, after))), weighed.sizes, weighed.noise)
    z, columns = space.ground + depths, np.arange(grid.shape[1])
    rows = np.round((z - grid.origin[0]) / grid.spacing[0]).astype(int).clip(0, grid.shape[0] - 1)
    layers = np.arange(count)[:, None]
    found: dict[str, Any] = {
        "refractor": layers + 1,
        "x": grid.x,
        "elevation": -z,
        "depth": depths,
        "v_above": velocities[layers, rows, columns],
        "v_below": velocities[layers + 1, rows, columns],
        "depth_std": std.reshape(depths.shape),
    }
    return {name: np.broadcast_to(values, depths.shape) for name, values in found.items()}


def price(state: State, weighed: Weighed) -> float:
    """By how much such layers must raise the logarithm of the evidence; infinite if first breaks cannot tell of them.

    The evidence alone may favour weak steps, which only bend a smooth gradient, or a layer that no first arrival
    runs along, which only rounds off the interface under it.
    """
    found, space = described(state, weighed), state.space
    contrasts = np.median(found["v_below"] / found["v_above"], axis=1)
    # The derivative of a time by a layer's mean log velocity is the time that its ray spends in that layer.
    first = len(groups_of(space)) - len(space.groups)
    spent = abs(weighed.linear.matrix[:, first + space.curves.shape[1] * np.arange(space.present + 1)])
    reached = (spent > STRETCH * spent.sum(axis=1, keepdims=True)) * np.arange(space.present + 1)
    seen = np.bincount(reached.max(axis=1), minlength=space.present + 1)[1:] / len(spent)
    if contrasts.min() < LEAST_CONTRAST or seen.min() < LEAST_SEEN:
        return np.inf
    return float(np.where(contrasts < STRONG, DECISIVE, WORTHWHILE).sum())


def add_to(outcome: Outcome, memory: dict[str, Any], grid: Grid, sensors: np.ndarray) -> None:
    """The arrays, the table and the sentences of any refractors, along the stretch that has sensors."""
    found, scores = memory.get("refractors"), memory["scores"] - memory["scores"][:1]
    count = outcome.summary["refractors"] = 0 if found is None else len(found["x"])
    if len(scores) > 1:
        outcome.summary["refractor_evidence"] = scores.tolist()
        gains = " and ".join(f"{score:+.0f} with {k}" for k, score in enumerate(scores[1:], 1))
        unseen = " or ".join(str(k) for k in np.flatnonzero(np.isinf(memory["prices"])))
        doubt = f" With {unseen}, a step is weak or no first arrival runs along it." * bool(unseen)
        outcome.findings.append(
            f"Refractors: {count or 'none'}. They change the logarithm of the evidence by {gains}.{doubt}"
        )
    if found is None:
        return
    half = grid.spacing[1] / 2
    along = (grid.x >= sensors[:, 1].min() - half) & (grid.x <= sensors[:, 1].max() + half)
    outcome.arrays |= {"refractors": np.where(along, -found["elevation"], np.nan), "refractors_std": found["depth_std"]}
    found = {name: values[:, along] for name, values in found.items()}
    outcome.files["refractors.csv"] = partial(write_table, columns={name: each.ravel() for name, each in found.items()})
    for k, depths in enumerate(found["depth"]):
        above, below, std = (np.median(found[name][k]) for name in ("v_above", "v_below", "depth_std"))
        outcome.findings.append(
            f"Refractor {k + 1}: {depths.min():.3g} to {depths.max():.3g} m deep, to about {std:.2g} m; "
            f"{above:.0f} m/s above it and {below:.0f} m/s below."
        )
