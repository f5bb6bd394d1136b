"""True models, surveys and noise for synthetic runs."""

from collections.abc import Callable
from functools import partial

import numpy as np

from jaxtomo.config.keys import Synthetic
from jaxtomo.errors import InputError
from jaxtomo.io.inputs import read_picks
from jaxtomo.io.model_files import load_model
from jaxtomo.io.public import locate, marmousi, marmousi_vti
from jaxtomo.model import examples
from jaxtomo.model.anisotropy import speed
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model, resample
from jaxtomo.model.sampling import sample

STEEPEST_DIP = np.radians(40)


def true_model(keys: Synthetic) -> Model:
    """The model in which the picks are made."""
    if (keys.model is None) == (keys.file is None):
        raise InputError("synthetic: give either synthetic.model or synthetic.file")
    if keys.file is not None:
        return load_model(locate(keys.file))
    if keys.model in ("marmousi", "marmousi-vti"):
        return (marmousi if keys.model == "marmousi" else marmousi_vti)(keys.smoothing)
    return getattr(examples, str(keys.model))()


def reflectivity_of(model: Model, grid: Grid) -> np.ndarray:
    """Half the change of log velocity from row to row of a finer grid."""
    return 0.5 * np.gradient(np.log(resample(speed(model.medium), model.grid.axes, grid.axes)), axis=0)


def true_reflectivity(model: Model, keys: Synthetic) -> Callable[[Grid], np.ndarray]:
    """On any grid: equally strong lines where an example has horizons, and otherwise the model's contrasts."""
    if keys.model not in examples.HORIZONS:
        return partial(reflectivity_of, model)

    def lines(grid: Grid) -> np.ndarray:
        horizons = examples.HORIZONS[str(keys.model)](grid.x)
        slant = np.hypot(1, np.gradient(horizons, grid.x, axis=1))
        across = (grid.z[:, None] - horizons[:, None]) / (grid.spacing[0] * slant[:, None] ** 2)
        return (np.maximum(1 - abs(across), 0) / slant[:, None]).sum(0)

    return lines


def on_ground(model: Model, x: np.ndarray) -> np.ndarray:
    """Points ``(z, x)`` on a model's surface."""
    z = np.full(x.shape, model.grid.z[0]) if model.surface is None else np.interp(x, model.grid.x, model.surface)
    return np.stack([z, x], axis=-1)


def spread(model: Model, keys: Synthetic) -> tuple[np.ndarray, np.ndarray]:
    """The source and receiver of each trace, for evenly spread shots into a fixed line or well."""
    if model.grid.ndim == 3:
        return _patch(model, keys)
    left, right = model.grid.x[[0, -1]]
    step = keys.receiver_spacing or (right - left) / 60
    first, last = keys.shot_range or (left, right)
    positions = np.linspace(first, last, keys.shots)
    if keys.well is not None:
        top, bottom = keys.well_depths or (model.grid.z[0] + step, model.grid.z[-1])
        shots, depths = (
            each.ravel() for each in np.meshgrid(positions, np.arange(top, bottom + 1e-6, step), indexing="ij")
        )
        return on_ground(model, shots), np.c_[depths, 0 * depths + keys.well]
    shots, line = np.meshgrid(positions, np.arange(left, right + 1e-6, step), indexing="ij")
    heard = (abs(shots - line) > 1e-6) & (abs(shots - line) <= (keys.max_offset or np.inf) + 1e-6)
    heard &= (line > shots) | (not keys.one_sided)
    if not heard.any():
        raise InputError("synthetic.max_offset: no receiver is that near a shot")
    return on_ground(model, shots[heard]), on_ground(model, line[heard])


def _patch(model: Model, keys: Synthetic) -> tuple[np.ndarray, np.ndarray]:
    """Shots that are spread evenly over a volume's ground, into a square pattern of receivers."""
    for name in ("well", "well_depths", "shot_range", "one_sided"):
        if getattr(keys, name) is not None and getattr(keys, name) is not False:
            raise InputError(f"synthetic.{name}: is for 2-D models only, and the true model is 3-D")
    grid, count = model.grid, np.arange(keys.shots)
    step = keys.receiver_spacing or max(grid.extent[1:]) / 12
    # A Fibonacci lattice is even for any number of points.
    shots = np.c_[(0.5 + count * (5**0.5 - 1) / 2) % 1, (0.5 + count) / keys.shots] * grid.extent[1:]
    lines = np.meshgrid(*(np.arange(0, length + 1e-6, step) for length in grid.extent[1:]), indexing="ij")
    ends = []
    for places in (shots, np.stack(lines, axis=-1).reshape(-1, 2)):
        points = grid.place(np.c_[np.zeros(len(places)), places] / grid.spacing)
        ends.append(np.c_[model.ground_at(points), points[:, 1:]])
    offsets = np.linalg.norm((ends[0][:, None] - ends[1])[..., 1:], axis=-1)
    shot, receiver = np.nonzero((offsets > 1e-6) & (offsets <= (keys.max_offset or np.inf) + 1e-6))
    if not len(shot):
        raise InputError("synthetic.max_offset: no receiver is that near a shot")
    return ends[0][shot], ends[1][receiver]


def add_noise(times: np.ndarray, keys: Synthetic) -> np.ndarray:
    """Gaussian noise on all times, and errors of ``spike_size`` on a share of them, early or late."""
    random = np.random.default_rng(keys.seed)
    noise = keys.noise * random.standard_normal(len(times))
    hit = random.random(len(times)) < keys.spikes
    size = random.uniform(min(keys.spike_size), max(keys.spike_size), len(times))
    early = (random.random(len(times)) < 0.5) & (size < times)
    return times + noise + hit * np.where(early, -size, size)


def facets(model: Model, keys: Synthetic) -> tuple[np.ndarray, np.ndarray]:
    """Points and dips: those of ``synthetic.reflectors``, or random points on the model's contours of velocity."""
    grid, random = model.grid, np.random.default_rng(keys.seed)
    if keys.reflectors is not None:
        table = read_picks(locate(keys.reflectors))
        rows = np.arange(max(keys.picks, len(table))) % len(table)
        return table.points("")[rows], np.radians(table.numbers("dip"))[rows]
    from scipy.ndimage import gaussian_filter

    top, bottom = (
        (0.08, 0.92) if keys.scatterer_depths is None else (np.sort(keys.scatterer_depths) - grid.z[0]) / grid.extent[0]
    )
    points = grid.origin + random.uniform((top, 0.02), (bottom, 0.98), (keys.picks, 2)) * grid.extent
    points = points[points[:, 0] > on_ground(model, points[:, 1])[:, 0] + 0.05 * grid.extent[0]]
    dz, dx = np.gradient(speed(model.medium), *grid.spacing)
    zz, zx, xx = (np.asarray(sample(gaussian_filter(part, 3), grid, points)) for part in (dz * dz, dz * dx, dx * dx))
    return points, np.clip(-0.5 * np.arctan2(2 * zx, zz - xx), -STEEPEST_DIP, STEEPEST_DIP)
