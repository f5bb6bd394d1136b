"""A wavelet for made-up traces, and the drawing of what is migrated from them."""

from collections.abc import Sequence

import common  # noqa: F401
import numpy as np
from matplotlib.axes import Axes
from scipy.fft import next_fast_len

import jaxtomo as jt


def ricker(traces: np.ndarray, step: float, frequency: float) -> np.ndarray:
    """Traces with samples ``step`` seconds apart, convolved with a Ricker wavelet of this peak frequency."""
    count = traces.shape[-1]
    size = next_fast_len(count + int(2 / (frequency * step)), real=True)
    ratio = (np.fft.rfftfreq(size, step) / frequency) ** 2
    return np.fft.irfft(np.fft.rfft(traces, size) * ratio * np.exp(1 - ratio), size)[..., :count]


def draw_image(axes: Axes, image: np.ndarray, grid: jt.Grid) -> None:
    """In grey, with a gain that evens out the amplitude over depth."""
    draw_balanced(axes, image, (*grid.x[[0, -1]], *grid.z[[-1, 0]]))
    axes.set(xlabel="x (m)", ylabel="Depth (m)")


def draw_gathers(axes: Axes, gathers: np.ndarray, grid: jt.Grid, columns: Sequence[int]) -> None:
    """Some of the gathers ``[offset, z, x]`` side by side, each with offset growing to the right."""
    panels = np.hstack([gathers[:, :, column].T for column in columns])
    draw_balanced(axes, panels, (0, len(columns), *grid.z[[-1, 0]]))
    axes.vlines(np.arange(1, len(columns)), *grid.z[[0, -1]], linewidth=0.8)
    axes.set_xticks(np.arange(len(columns)) + 0.5, [f"{x:.0f}" for x in grid.x[columns]])
    axes.set(xlabel="x of the gather (m)", ylabel="Depth (m)")


def draw_balanced(axes: Axes, values: np.ndarray, extent: tuple[float, ...]) -> None:
    window = np.hanning(2 * (len(values) // 6) + 3)
    power = np.convolve(np.square(values, dtype=np.float64).mean(axis=1), window / window.sum(), "same")
    values = values / np.sqrt(power + 0.05 * power.mean())[:, None]
    clip = np.quantile(abs(values), 0.995)
    axes.imshow(values, "Greys", vmin=-clip, vmax=clip, aspect="auto", extent=extent)
