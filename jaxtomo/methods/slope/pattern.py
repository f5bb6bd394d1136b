"""The layering that the lowest frequencies of the records show, which is too thin for slopes alone to resolve.

A reflection comes from the change of log velocity with depth, so the image of the traces' integral has the shape of the
layers. Neither its size nor its sign is known. The picks decide both, as one more unknown of the inversion.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter, uniform_filter1d

from jaxtomo.config.choices import Choices
from jaxtomo.imaging.kirchhoff import Kirchhoff
from jaxtomo.io.model_files import load_section
from jaxtomo.io.models import save_image
from jaxtomo.io.public import locate
from jaxtomo.io.run_folder import PATTERN
from jaxtomo.methods.base import Outcome
from jaxtomo.methods.setting import require_section
from jaxtomo.methods.shots import Shots
from jaxtomo.methods.slope.config import PickingKeys, SlopeKeys
from jaxtomo.model.anisotropy import speed
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model, resample
from jaxtomo.model.surface import below_ground
from jaxtomo.picking.slopes.events import Settings, scales_of

# The band ends at this share of the dominant frequency, or where half a wavelength is so many cells; and is so wide.
HIGHEST, CELLS, RATIO = 0.4, 3, 6
# The spectrum of the result falls with frequency to this power, as that of a velocity log does.
REDNESS = 1.2
# Traces are taken this share of the shortest wavelength apart, and used up to an offset of so many depths.
APART, MUTE = 0.2, 2.5


def pattern_source(choices: Choices, shots: Shots | None) -> Callable[[Model], np.ndarray] | None:
    """The image that ``slope.pattern`` names, or else that of the traces."""
    given, keys = SlopeKeys.of(choices.config).pattern, PickingKeys.of(choices.config)
    if given:
        image, grid = load_section(locate(given))
        require_section(Model(image, grid), "slope.pattern", "slope tomography")
        return lambda model: resample(np.nan_to_num(image), grid.axes, model.grid.axes).astype(np.float32)
    if given is False or shots is None:
        return None
    band, surface = scales_of(shots.traces(), Settings(keys.frequency, keys.velocity))
    return lambda model: layering(shots.within(model), model, band.frequency, surface.velocity)


def add_pattern(outcome: Outcome, grid: Grid, pattern: np.ndarray, size: float) -> None:
    """Keep the pattern, with which a config repeats the run; and say how much of it the model holds."""
    outcome.files[PATTERN] = partial(save_image, image=pattern, grid=grid)
    outcome.summary["pattern"] = size * float(pattern.std())
    outcome.findings.append(
        f"Thin layers, shaped by the image of the lowest frequencies and scaled by the picks, change velocity by "
        f"{100 * abs(outcome.summary['pattern']):.1f} % RMS. slope.pattern=false leaves them out."
    )


def layering(shots: Shots, model: Model, frequency: float, velocity: float) -> np.ndarray:
    """A field on the model's grid with an RMS of one, or zero. ``velocity`` is that of the direct wave."""
    grid, interval = model.grid, shots.traces().interval
    highest = min(HIGHEST * frequency, float(np.median(speed(model.medium))) / (2 * CELLS * grid.spacing[0]))
    squares = np.floor(np.c_[shots.sources[:, 1], shots.receivers[:, 1]] / (APART * velocity / highest))
    shots = shots.take(np.sort(np.unique(squares, axis=0, return_index=True)[1]))
    traces, every = shots.traces(), max(math.floor(1 / (10 * highest * interval)), 1)
    count = fft.next_fast_len(math.ceil(1.4 * traces.samples / every), real=True)

    def spectra(rows: np.ndarray) -> np.ndarray:
        t = (traces.starts[rows, None] + interval * np.arange(traces.samples)).astype(np.float32)
        # A sharp mute would add low frequencies of its own.
        after = _smoothstep(((t - abs(traces.offsets[rows, None]) / velocity) * frequency - 1.25) / 4)
        values = traces.scaled(rows) * t * after * _smoothstep((t[:, -1:] - t) * frequency / 3)
        values /= values.std(axis=1, keepdims=True) + 1e-30
        return fft.rfft(values, count * every)[:, : count // 2 + 1]

    f = fft.rfftfreq(count, every * interval) / highest
    amplitude = np.sqrt(uniform_filter1d(np.mean(abs(spectra(traces.some(500))) ** 2, axis=0), 3))
    wanted = (1 - np.exp(-((RATIO * f) ** 4))) * np.exp(-(f**2)) * f.clip(1e-3) ** -REDNESS
    integral = -1j * wanted / (amplitude + 0.01 * amplitude.max() + 1e-30)
    t, numbers = shots.t[::every], np.arange(len(shots.sources))

    def read(rows: slice) -> np.ndarray:
        parts = np.array_split(numbers[rows], every)
        return np.concatenate([fft.irfft(spectra(part) * integral, count)[:, : len(t)] for part in parts if len(part)])

    fine = Grid((2 * grid.shape[0] - 1, grid.shape[1]), (grid.spacing[0] / 2, grid.spacing[1]), grid.origin)
    options: dict[str, Any] = {"image": fine, "mute": MUTE, "antialias": False, "surface": model.surface}
    options |= {"aperture": 0.65 * grid.extent[0], "angle": math.radians(60), "delays": shots.delays}
    image = Kirchhoff.on(grid, shots.sources, shots.receivers, t, **options).stream(model.medium, read)
    image = gaussian_filter(np.asarray(image), (2, 1))[::2] * below_ground(grid, model.surface)
    return np.nan_to_num(image / (image.std() + 1e-30)).astype(np.float32)


def _smoothstep(share: np.ndarray) -> np.ndarray:
    share = share.clip(0, 1)
    return share**2 * (3 - 2 * share)
