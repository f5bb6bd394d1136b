"""The layers that a config asks for, and the horizons between them."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxtomo.config.choices import Choices
from jaxtomo.errors import InputError
from jaxtomo.imaging.tracking import from_the_top
from jaxtomo.io.inputs import read_picks
from jaxtomo.io.public import locate
from jaxtomo.model.grid import Grid
from jaxtomo.model.layers import smooth_horizon
from jaxtomo.optimize.layered import LayeredSpace
from jaxtomo.optimize.media import MediumSpace

LAYER_KEYS = ("horizons", "boundaries", "layer_gradients", "isotropic_layers")


def layered(choices: Choices, plain: MediumSpace, horizons: Any) -> MediumSpace:
    """A space in layers, if the config asks for them. Without ``horizons`` they are ``model.horizons``."""
    keys = choices.config.model
    if keys.layering is None:
        if given := [key for key in LAYER_KEYS if getattr(keys, key) is not None]:
            raise InputError(f"model.{given[0]}: applies only with model.layering")
        return plain
    if set(plain.names) - {"vp0", "epsilon", "delta"}:
        raise InputError("model.parameters: with model.layering, choose among vp0, epsilon and delta")
    if horizons is None:
        if keys.horizons is None:
            raise InputError("model.layering: needs model.horizons, a table horizon, x, z")
        horizons = given_horizons(keys.horizons, plain.space.grid)[0]
    keys = choices.fill("model", boundaries=list(range(1, len(horizons) + 1)))
    boundaries = sorted(set(keys.boundaries or ()))
    for key, most in (("boundaries", len(horizons)), ("isotropic_layers", len(boundaries) + 1)):
        if max(getattr(keys, key) or [0]) > most:
            raise InputError(f"model.{key}: counts from 1 at the top to {most}, got {getattr(keys, key)}")
    free = np.tile(
        [float(name in plain.names) for name in (*["vp0"] * 3, "epsilon", "delta")], (len(boundaries) + 1, 1)
    )
    free[np.array(keys.isotropic_layers or [], int) - 1, 3:] = 0
    free[:, 1:3] *= _with_gradients(choices, boundaries, len(horizons))[:, None]
    gridded = {"factorized": (), "gridded-vp0": ("vp0",) * ("vp0" in plain.names)}.get(str(keys.layering), plain.names)
    detailed = choices.config.start.model is not None and keys.layering != "factorized"
    choices.say(
        f"Layers: {len(free)}, {keys.layering}, between the horizons {', '.join(map(str, boundaries)) or 'none'}."
    )
    space = LayeredSpace.of(replace(plain, names=gridded), horizons, [k - 1 for k in boundaries], free, detailed)
    space.values[np.array(keys.isotropic_layers or [], int) - 1, 3:] = 0
    return space


def _with_gradients(choices: Choices, boundaries: list[int], horizons: int) -> np.ndarray:
    """Whether each layer's gradients are inverted. The moveout of one reflector cannot tell them from the rest."""
    asked = choices.config.model.layer_gradients
    if asked != "auto":
        return np.full(len(boundaries) + 1, asked is not False)
    told = np.diff([0, *boundaries, horizons]) >= 2
    layers = ", ".join(map(str, np.flatnonzero(told) + 1)) or "none"
    choices.say(f"Gradients are inverted in the layers that have two reflectors or more: {layers}.")
    return told


def given_horizons(name: str, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Those of a table ``horizon, x, z``: their depths at each column, and the columns that the table spans."""
    table = read_picks(locate(name))
    try:
        return horizons_of(table.labels("horizon"), table.points(""), grid)[:2]
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None


def horizons_of(labels: np.ndarray, points: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Curves through labelled points, from the top down; where each is known; and the place of each point's curve."""
    from scipy.interpolate import Akima1DInterpolator

    labels, curves = np.unique(labels, return_inverse=True)[1], []
    for label in range(labels.max() + 1):
        x, first = np.unique(points[labels == label, 1], return_index=True)
        z = points[labels == label, 0][first]
        curve = Akima1DInterpolator(x, z)(grid.x) if len(x) > 2 else np.interp(grid.x, x, z, np.nan, np.nan)
        if not ((curve >= grid.z[0]) & (curve <= grid.z[-1])).sum() > 1:
            raise InputError(f"horizon {label + 1} spans no two columns within the grid (z points down)")
        curves.append(curve)
    order = from_the_top(known := np.array(curves))
    filled = np.array([smooth_horizon(z, np.ones(len(z)), 0.5) for z in known[order]])
    return filled, np.isfinite(known[order]), np.argsort(order)[labels]


def describe_layers(space: LayeredSpace, coefficients: Any) -> tuple[list[dict[str, float]], list[str]]:
    """Each layer's own values, without any gridded change: vp0 is that at its top, in the middle of the line."""
    grid, table = space.space.grid, np.asarray(space.table(space.settled(coefficients)), np.float64)
    middle, horizons = grid.x.mean(), np.asarray(space.moved(coefficients))[list(space.boundaries)]
    tops = np.clip([grid.z[0], *(np.interp(middle, grid.x, z) for z in horizons)], grid.z[0], grid.z[-1])
    table[:, 0] += table[:, 1] * (tops - space.centres[:, 0]) + table[:, 2] * (middle - space.centres[:, 1])
    names = ("top", "vp0", "kz", "kx", "epsilon", "delta")
    layers = [dict(zip(names, row, strict=True)) for row in np.c_[tops, table].tolist()]
    sentence = (
        "Layer {}: vp0 {vp0:.0f} m/s at its top, z = {top:.0f} m at x = {middle:.0f} m; gradients {kz:.3f} in z and "
        "{kx:.3f} in x per second; epsilon {epsilon:.3f}, delta {delta:.3f}."
    )
    return layers, [sentence.format(k, middle=middle, **layer) for k, layer in enumerate(layers, 1)]
