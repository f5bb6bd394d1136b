"""True models, surveys and noise for synthetic runs."""

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.models import load_model
from jaxtomo.io.public import locate, marmousi
from jaxtomo.model import examples
from jaxtomo.model.medium import Model
from jaxtomo.workflows.config import Synthetic


def true_model(keys: Synthetic) -> Model:
    """The model in which the picks are made."""
    if (keys.model is None) == (keys.file is None):
        raise InputError("synthetic: give either synthetic.model or synthetic.file")
    if keys.file is not None:
        return load_model(locate(keys.file))
    return marmousi(keys.smoothing) if keys.model == "marmousi" else getattr(examples, str(keys.model))()


def on_ground(model: Model, x: np.ndarray) -> np.ndarray:
    """Points ``(z, x)`` on a model's surface."""
    z = np.full(x.shape, model.grid.z[0]) if model.surface is None else np.interp(x, model.grid.x, model.surface)
    return np.stack([z, x], axis=-1)


def spread(model: Model, keys: Synthetic) -> tuple[np.ndarray, np.ndarray]:
    """The source and receiver of each trace, for evenly spread shots into a fixed line of receivers."""
    left, right = model.grid.x[[0, -1]]
    step = keys.receiver_spacing or (right - left) / 60
    shots, line = np.meshgrid(np.linspace(left, right, keys.shots), np.arange(left, right + 1e-6, step), indexing="ij")
    heard = (abs(shots - line) > 1e-6) & (abs(shots - line) <= (keys.max_offset or np.inf) + 1e-6)
    if not heard.any():
        raise InputError("synthetic.max_offset: no receiver is that near a shot")
    return on_ground(model, shots[heard]), on_ground(model, line[heard])


def add_noise(times: np.ndarray, keys: Synthetic) -> np.ndarray:
    """Gaussian noise on all times, and delays of ``spike_size`` on a share of them."""
    random = np.random.default_rng(keys.seed)
    noise = keys.noise * random.standard_normal(len(times))
    return times + noise + (random.random(len(times)) < keys.spikes) * random.uniform(*sorted(keys.spike_size), len(times))
