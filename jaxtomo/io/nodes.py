"""From a list of a model's nodes, in any order, to the axes of its grid."""

from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.limits import require_nodes
from jaxtomo.io.model_units import Stated
from jaxtomo.model.grid import axis_names, turned
from jaxtomo.model.points import tightest_rotation

# Coordinates that differ by less than this share of the largest step are one, and angles below this many degrees none.
SAME, STRAIGHT = 1e-3, 1e-6


def lattice(path: Path, points: np.ndarray, fields: int) -> tuple[dict[str, Stated], tuple[np.ndarray, ...]]:
    """The axes, with any ``rotation``, on which points ``[n, ndim]`` in metres lie; and each point's index on each."""
    if not np.isfinite(points).all():
        raise InputError(f"{path}: the position of a node is not finite")
    # Nodes in the air may be left out, so the outline is that of the deeper half.
    rotation = tightest_rotation(points[points[:, 0] >= np.median(points[:, 0])]) if points.shape[1] == 3 else 0.0
    rotation = round(rotation, 9) if abs(rotation) > STRAIGHT else 0.0
    axes, indices = zip(*map(_levels, turned(points, -rotation).T), strict=True)
    require_nodes(path, int(np.prod([len(axis) for axis in axes], dtype=float)), fields)
    first = np.array([axis[0] for axis in axes])
    shifts = zip(axis_names(len(axes)), axes, turned(first, rotation) - first, strict=True)
    arrays = {name: Stated(axis + shift, "m") for name, axis, shift in shifts}
    return arrays | ({"rotation": Stated(np.array(rotation))} if rotation else {}), indices


def _levels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct, index = np.unique(values, return_inverse=True)
    steps = np.diff(distinct)
    new = np.r_[True, steps > SAME * steps.max(initial=0)]
    return distinct[new], (np.cumsum(new) - 1)[index]


def first_of_each(indices: tuple[np.ndarray, ...]) -> np.ndarray:
    """Whether each point is the first at its node."""
    places = np.ravel_multi_index(indices, [index.max() + 1 for index in indices])
    first = np.zeros(len(places), bool)
    first[np.unique(places, return_index=True)[1]] = True
    return first


def placed(values: np.ndarray, indices: tuple[np.ndarray, ...]) -> np.ndarray:
    """The field that has these values at these nodes, and NaN at any other."""
    field = np.full([index.max() + 1 for index in indices], np.nan)
    field[indices] = values
    return field
