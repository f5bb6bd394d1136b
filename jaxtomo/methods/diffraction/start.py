"""The section in which one-way times from buried sources are inverted."""

import numpy as np

from jaxtomo.config.choices import Choices
from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.methods.arrival_picks import Picks
from jaxtomo.methods.setting import choose_grid, choose_start, given_start, tidy
from jaxtomo.methods.survey import ground_points
from jaxtomo.model.medium import Model
from jaxtomo.model.surface import through

MOST_NODES = 12_000


def starting_section(table: Table, picks: Picks, choices: Choices) -> Model:
    """On the extent of ``start.model`` and the picks. Only receivers say where the ground is."""
    points, given = np.concatenate(picks.usable()[:2]), given_start(choices.config)
    ground = ground_points(picks.usable()[1])
    margin = 0.05 * np.ptp(points[:, 0])
    corners = points + [[[0, -margin]], [[margin, margin]]] if given is None else given.grid.nodes()
    ends = np.concatenate([points, corners.reshape(-1, 2)])
    (top, left), (bottom, right) = ends.min(axis=0), ends.max(axis=0)
    if given is not None and (ends.min(axis=0) < given.grid.origin)[0]:
        raise InputError(f"{table.path}: has points above start.model's top, z = {given.grid.z[0]:g} (z is down)")
    step = tidy(((bottom - top) * (right - left) / MOST_NODES) ** 0.5)
    spacing = (step, step) if given is None else np.maximum(given.grid.spacing, step)
    grid = choose_grid(choices, (top, bottom), (left, right), spacing)
    surface = None
    if given is not None and given.surface is not None:
        surface = np.interp(grid.x, given.grid.x, given.surface)
    elif choices.config.data.topography and np.ptp(ground[:, 0]) > 0 and ground[:, 0].max() < np.median(points[:, 0]):
        surface = through(ground, grid.x).clip(grid.z[0], grid.z[-1])
    sources, receivers, times = picks.usable()
    velocity = float(np.median(np.linalg.norm(sources - receivers, axis=1) / times))
    return choose_start(choices, grid, surface, velocity, 0.0)
