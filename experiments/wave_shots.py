"""Shot records by acoustic finite differences: ``wave_shots.py FOLDER [SURVEY]...``. It needs numba.

Each survey is written as ``SURVEY.sgy``, with its true model, smoothed over 75 m, as ``SURVEY_model.npz``. The records
hold the direct wave, refractions, diffractions, internal multiples and noise. The wavelet is zero-phase.
"""

import os
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import segyio
from scipy.ndimage import gaussian_filter
from segyio import TraceField as Word

CELL, STEP, INTERVAL = 12.5, 0.001, 0.004
# The cells of the absorbing rim, and those kept beside a spread.
RIM, BESIDE = 50, 80
LAPLACIAN = np.float32([-205 / 36, 8 / 5, -1 / 5, 8 / 315, -1 / 560])


class Survey(NamedTuple):
    """A velocity ``[z, x]``, and for each shot the nodes ``(row, column)`` of its source and then of its receivers."""

    velocity: np.ndarray
    spreads: list[np.ndarray]
    frequency: float
    duration: float
    free_surface: bool = False
    #: Whether the records get the faults of a land crew, and are written in feet.
    rough: bool = False


@numba.njit(fastmath=True)
def _propagate(
    courant: np.ndarray, damping: np.ndarray, wavelet: np.ndarray, nodes: np.ndarray, free_surface: bool
) -> np.ndarray:
    now, other = np.zeros_like(courant), np.zeros_like(courant)
    traces = np.zeros((len(nodes) - 1, len(wavelet)), np.float32)
    c0, c1, c2, c3, c4 = LAPLACIAN
    for step in range(len(wavelet)):
        for i in range(RIM + 1 if free_surface else 4, len(now) - 4):
            u, new, c, d = now[i], other[i], courant[i], damping[i]
            a1, a2, a3, a4 = now[i - 1], now[i - 2], now[i - 3], now[i - 4]
            b1, b2, b3, b4 = now[i + 1], now[i + 2], now[i + 3], now[i + 4]
            for k in range(len(u) - 8):
                j = k + 4
                near = c1 * (u[k + 3] + u[k + 5] + a1[j] + b1[j]) + c2 * (u[k + 2] + u[k + 6] + a2[j] + b2[j])
                far = c3 * (u[k + 1] + u[k + 7] + a3[j] + b3[j]) + c4 * (u[k] + u[k + 8] + a4[j] + b4[j])
                # The last term keeps the field out of denormal numbers, which are slow.
                new[j] = d[j] * (u[j] + u[j] - d[j] * new[j] + c[j] * (c0 * u[j] + near + far)) + np.float32(1e-20)
        other[nodes[0, 0], nodes[0, 1]] += wavelet[step]
        if free_surface:
            for k in range(1, 5):
                other[RIM - k] = -other[RIM + k]
        for k in range(1, len(nodes)):
            traces[k - 1, step] = now[nodes[k, 0], nodes[k, 1]]
        now, other = other, now
    return traces


def _ricker(t: np.ndarray, frequency: float) -> np.ndarray:
    return (1 - 2 * (np.pi * frequency * t) ** 2) * np.exp(-((np.pi * frequency * t) ** 2))


def _shot(survey: Survey, nodes: np.ndarray) -> np.ndarray:
    left = max(nodes[:, 1].min() - BESIDE, 0)
    velocity = np.pad(survey.velocity[:, left : nodes[:, 1].max() + BESIDE], RIM, mode="edge")
    down, across = (np.maximum(1 - np.minimum(np.arange(n), np.arange(n)[::-1]) / RIM, 0) for n in velocity.shape)
    damping = np.exp(-(down[:, None] ** 2 + across**2) * 12 * velocity * STEP / (RIM * CELL))
    every = round(INTERVAL / STEP)
    lead = every * round(2 / survey.frequency / INTERVAL)
    count = lead + round(survey.duration / STEP) + 1
    spectrum = np.fft.rfft(_ricker((np.arange(count) - lead) * STEP, survey.frequency), 2 * count)
    # A half-derivative undoes the 45 degrees that a line source adds.
    wavelet = np.fft.irfft(spectrum * np.sqrt(1j * np.fft.rfftfreq(2 * count)))[:count]
    arrays = (np.ascontiguousarray(each, "f4") for each in ((velocity * STEP / CELL) ** 2, damping, wavelet))
    return _propagate(*arrays, nodes + (RIM, RIM - left), survey.free_surface)[:, lead::every]


def _roughened(traces: np.ndarray, offsets: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """With dispersive ground roll as strong as the direct wave, and reversed, dead and noisy channels."""
    f, distance = np.fft.rfftfreq(8192, INTERVAL), abs(offsets)[:, None]
    spectrum = f**2 * np.exp(-((f / 9) ** 2) - 2j * np.pi * f * distance / (380 + 250 * np.exp(-f / 8)))
    roll = np.fft.irfft(spectrum)
    roll *= abs(traces).max(1, keepdims=True) / abs(roll).max(1, keepdims=True)
    traces, fault = traces + roll[:, : traces.shape[1]], random.random(len(traces))
    traces[fault < 0.05] *= -1
    traces[(fault > 0.05) & (fault < 0.08)] = 0
    traces[fault > 0.98] = traces.std() * random.normal(size=traces[fault > 0.98].shape)
    return traces


def write(folder: Path, name: str, survey: Survey) -> None:
    """The records, with noise of a fifth of their late amplitude, and the true model."""
    random, layout, done = np.random.default_rng(0), segyio.spec(), 0
    layout.format, layout.samples = 5, 1e3 * INTERVAL * np.arange(round(survey.duration / INTERVAL) + 1)
    layout.tracecount = sum(len(nodes) - 1 for nodes in survey.spreads)
    with segyio.create(folder / f"{name}.sgy", layout) as file:
        file.bin[segyio.BinField.MeasurementSystem] = 2 if survey.rough else 1
        for number, nodes in enumerate(survey.spreads, 1):
            traces = _shot(survey, nodes)
            hiss = gaussian_filter(random.normal(size=traces.shape), (0, 1.5))
            traces = traces + 0.2 * traces[:, 2 * traces.shape[1] // 3 :].std() * hiss / hiss.std()
            if survey.rough:
                traces = _roughened(traces, CELL * (nodes[1:, 1] - nodes[0, 1]), random)
            (sz, sx), *receivers = np.rint(10 * CELL * nodes / (0.3048 if survey.rough else 1)).astype(int).tolist()
            for channel, ((rz, rx), trace) in enumerate(zip(receivers, traces, strict=True), 1):
                words = {Word.FieldRecord: number, Word.TraceNumber: channel, Word.TraceIdentificationCode: 1}
                words |= {Word.SourceX: sx, Word.GroupX: rx, Word.SourceGroupScalar: -10, Word.offset: (rx - sx) // 10}
                words |= {Word.SourceSurfaceElevation: -sz, Word.ReceiverGroupElevation: -rz, Word.ElevationScalar: -10}
                file.header[done] = words | {Word.TRACE_SAMPLE_INTERVAL: 4000, Word.TRACE_SAMPLE_COUNT: len(trace)}
                file.trace[done], done = trace.astype("f4"), done + 1
    smooth = 1 / gaussian_filter(1 / survey.velocity, 75 / CELL, mode="nearest")[::2, ::2]
    z, x = (2 * CELL * np.arange(count) for count in smooth.shape)
    np.savez_compressed(folder / f"{name}_model.npz", v=smooth.astype("f4"), z=z, x=x)


def _streamer(every: int, row: int) -> list[np.ndarray]:
    """120 channels at 25 m, with offsets from 100 to 3075 m."""
    columns = (np.r_[shot, shot - 8 : max(shot - 248, -1) : -2] for shot in range(48, 737, every))
    return [np.c_[np.full(len(each), row), each] for each in columns]


def marmousi() -> Survey:
    """A streamer and a shot every 25 m. The top absorbs."""
    path = Path(os.environ["JAXTOMO_DATA"]) / "models/marmvz.bin"
    return Survey(np.fromfile(path, "<f4").reshape(737, 240).T.astype(float), _streamer(2, 0), 16, 2.8)


def water(free_surface: bool = False) -> Survey:
    """Marmousi under 200 m of water and with a hard sea floor; a shot every 50 m, towed at 12.5 m."""
    rock = marmousi().velocity[:200]
    rock = rock + 450 * np.exp(-np.arange(len(rock)) * CELL / 800)[:, None]
    return Survey(np.r_[np.full((16, 737), 1500.0), rock], _streamer(4, 1), 16, 2.8, free_surface)


def _folds() -> np.ndarray:
    """Folded and faulted layers over a gradient, with a slow and a fast lens: 2.2 by 6 km."""
    z, x = CELL * np.mgrid[:177, :481]
    level = z + np.clip(z / 900, 0, 1) * (110 * np.sin(x / 620) + 0.03 * x + 70 * (x > 3400 + 0.5 * z))
    random = np.random.default_rng(1)
    tops = np.cumsum(random.uniform(50, 160, 40))
    steps = np.diff(random.uniform(-0.06, 0.06, 40), prepend=0)
    layers = 1 + (steps * np.clip((level[..., None] - tops) / CELL + 0.5, 0, 1)).sum(-1)
    lenses = sum(
        size * np.exp(-(((z - depth) / 200) ** 2) - ((x - middle) / 550) ** 2)
        for size, depth, middle in ((-0.12, 600, 2100), (0.12, 950, 4100))
    )
    return (1850 + 0.7 * level) * layers * (1 + lenses)


def land() -> Survey:
    """A split spread to 2 km with receivers every 25 m, and a shot every 50 m on level ground."""
    columns = (np.r_[shot, max(shot - 160, 0) : min(shot + 161, 481) : 2] for shot in range(8, 474, 4))
    return Survey(_folds(), [np.c_[0 * each, each] for each in columns], 20, 2.2)


def rough() -> Survey:
    """The same earth under 75 m of relief. Shots are buried, about 150 m apart and uneven, and channels are missing."""
    random, spreads = np.random.default_rng(2), []
    ground = np.rint(3 + 3 * np.sin(np.arange(481) * CELL / 400)).astype(int)
    stations = np.flatnonzero(random.random(241) > 0.05) * 2
    for shot in np.arange(8, 474, 12) + random.integers(-3, 4, 39):
        near = stations[abs(stations - shot) <= 160]
        spreads.append(np.r_[[[ground[shot] + random.integers(1, 3), shot]], np.c_[ground[near], near]])
    return Survey(_folds(), spreads[:20] + spreads[21:], 20, 2.2, rough=True)


SURVEYS = {"marmousi": marmousi, "land": land, "rough": rough, "water": water, "multiples": lambda: water(True)}

if __name__ == "__main__":
    out = Path(sys.argv[1])
    out.mkdir(parents=True, exist_ok=True)
    for chosen in sys.argv[2:] or SURVEYS:
        write(out, chosen, SURVEYS[chosen]())
