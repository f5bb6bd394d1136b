"""Refraction records by acoustic finite differences, whose onsets are known, and the faults that field records have.

Every wavelet starts at time zero, so the onset of a trace is the time of its first arrival.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import segyio
from scipy.signal import butter, fftconvolve, lfilter, sosfilt

import jaxtomo as jt

GRID = jt.Grid((80, 301), 0.5, (0.0, -28.0))
STEP, STEPS, SAMPLE, SPONGE = 8e-5, 1750, 2.4e-4, 40
#: Samples before the shot.
LEAD = 125
GEOPHONES, SHOTS = np.arange(48) * 2.0, np.array([-5.0, 11, 29, 47, 65, 83, 99])

EARTHS = {
    "layers": lambda z, x: np.where(z < 4 + 4 * np.exp(-(((x - 55) / 14) ** 2)), 500 + 40 * z, 2400 + 15 * z),
    "gradient": lambda z, x: 450 + 2600 * (1 - np.exp(-z / (13 + 4 * np.sin(x / 15)))),
}
#: Of the time in periods. They start with a kink, smoothly, and so gently that the onset is a matter of noise.
WAVELETS = {
    "sharp": lambda u: np.sin(2 * np.pi * u) * np.exp(-2 * u),
    "smooth": lambda u: u * np.sin(2 * np.pi * u) * np.exp(-2.5 * u),
    "blunt": lambda u: u**2 * np.sin(2 * np.pi * u) * np.exp(-3 * u),
    "ricker": lambda u: (1 - 2 * (np.pi * (u - 1)) ** 2) * np.exp(-((np.pi * (u - 1)) ** 2)),
}


class Survey(NamedTuple):
    """``traces [shot, channel, t]`` from ``LEAD`` samples before the shot, and their ``onsets`` in s."""

    traces: np.ndarray
    onsets: np.ndarray

    @property
    def t(self) -> np.ndarray:
        return SAMPLE * (np.arange(self.traces.shape[2]) - LEAD)

    @property
    def offsets(self) -> np.ndarray:
        return abs(GEOPHONES - SHOTS[:, None])


def write(folder: Path, survey: Survey) -> Path:
    """One SEG-Y file for each shot, named by its number from 0."""
    folder.mkdir(parents=True, exist_ok=True)
    spec, field = segyio.spec(), segyio.TraceField
    spec.format, spec.samples, spec.tracecount = 5, 1e3 * survey.t, len(GEOPHONES)
    for number, (source, traces) in enumerate(zip(SHOTS, survey.traces, strict=True)):
        with segyio.create(folder / f"{number}.sgy", spec) as file:
            file.bin[segyio.BinField.Interval] = round(1e6 * SAMPLE)
            for k, receiver in enumerate(GEOPHONES):
                words = {field.SourceX: source, field.GroupX: receiver, field.DelayRecordingTime: 1e3 * survey.t[0]}
                words[field.offset] = receiver - source
                file.header[k] = {word: round(value) for word, value in words.items()}
                file.trace[k] = traces[k].astype(np.float32)
    return folder


def onsets_of(picks: dict[str, np.ndarray], survey: Survey) -> np.ndarray:
    """The true time of each row of picks on the files of ``write``; NaN where there is none."""
    return survey.onsets[[int(Path(name).stem) for name in picks["file"]], picks["channel"].astype(int) - 1]


def modelled(earth: str, wavelet: str, frequency: float) -> Survey:
    """A line of 48 geophones and 7 shots on level ground."""
    responses, onsets = _responses(earth)
    source = WAVELETS[wavelet](frequency * STEP * np.arange(STEPS))
    # A geophone senses the rate of change.
    traces = fftconvolve(responses, np.diff(source, prepend=0)[None, None])[..., : STEPS : round(SAMPLE / STEP)]
    return Survey(np.pad(traces, ((0, 0), (0, 0), (LEAD, 0))), onsets)


@cache
def _responses(earth: str) -> tuple[np.ndarray, np.ndarray]:
    """The traces of an impulse, and the times of their first arrivals."""
    v = EARTHS[earth](GRID.z[:, None], GRID.x) + np.zeros(GRID.shape)
    fine = jt.Grid((157, 601), 0.25, GRID.origin)
    # An interface acts midway between the two nodes on either side of it.
    sampled = jt.sample(v, GRID, np.stack(np.meshgrid(fine.z, fine.x, indexing="ij"), axis=-1))
    onsets = jt.traveltimes(sampled, fine, np.c_[0 * SHOTS, SHOTS], np.c_[0 * GEOPHONES, GEOPHONES])
    return np.array([_shot(v, x) for x in SHOTS]), np.asarray(onsets, np.float64)


def _shot(v: np.ndarray, x: float) -> np.ndarray:
    """Fourth order in space. The ground reflects, and the other sides absorb."""
    spacing, (rows, columns) = GRID.spacing[0], v.shape
    courant = ((v * STEP / spacing) ** 2 / 12).astype(np.float32)
    inside = np.minimum(np.arange(rows)[::-1, None], np.minimum(np.arange(columns), np.arange(columns)[::-1]))
    damping = np.exp(-((1 - inside / SPONGE).clip(0) ** 2) * 8 * v * STEP / (SPONGE * spacing)).astype(np.float32)
    now, old = np.zeros((2, rows + 4, columns + 4), np.float32)
    shot, *channels = np.round((np.r_[x, GEOPHONES] - GRID.x[0]) / spacing).astype(int) + 2
    traces = np.zeros((STEPS, len(channels)))
    for k in range(STEPS):
        traces[k] = now[2, channels]
        now[:2] = now[4:2:-1]
        near = now[1:-3, 2:-2] + now[3:-1, 2:-2] + now[2:-2, 1:-3] + now[2:-2, 3:-1]
        far = now[:-4, 2:-2] + now[4:, 2:-2] + now[2:-2, :-4] + now[2:-2, 4:]
        middle = now[2:-2, 2:-2]
        change = courant * (16 * near - far - 60 * middle) + 1e-20  # denormal numbers are slow
        old[2:-2, 2:-2] = damping * (2 * middle - damping * old[2:-2, 2:-2] + change)
        old[2, shot] += k == 0
        now, old = old, now
    return traces.T


def noisy(survey: Survey, ratio: float, seed: int = 0) -> Survey:
    """With noise of 10 to 300 Hz, at ``1 / ratio`` of the median peak in the first 10 ms of the far arrivals."""
    random, after = np.random.default_rng(seed), survey.t - survey.onsets[..., None]
    peaks = (abs(survey.traces) * (after < 0.01)).max(axis=2)
    level = np.median(peaks[survey.offsets > 50]) / ratio
    band = butter(2, (10, 300), "bandpass", fs=1 / SAMPLE, output="sos")
    noise = sosfilt(band, random.standard_normal((*peaks.shape, len(survey.t) + 400)))[..., 400:]
    noise *= level / noise.std() * random.lognormal(0, 0.3, (*peaks.shape, 1))
    return Survey(survey.traces + noise, survey.onsets)


def _pulse(t: np.ndarray, frequency: float) -> np.ndarray:
    return WAVELETS["sharp"](frequency * t.clip(0))


def _first_swings(survey: Survey) -> np.ndarray:
    return (abs(survey.traces) * (survey.t < survey.onsets[..., None] + 0.01)).max(axis=2, keepdims=True)


def bad_channels(survey: Survey) -> Survey:
    """Channel 6 is dead, 21 holds only noise, 14 and 34 are reversed, 40 hums, and all are clipped near the shot."""
    traces, onsets, size = survey.traces.copy(), survey.onsets.copy(), np.median(_first_swings(survey))
    traces[:, 5], traces[:, 20] = 0, 3 * size * np.random.default_rng(1).standard_normal(traces[:, 20].shape)
    onsets[:, [5, 20]] = np.nan
    traces[:, [13, 33]] *= -1
    traces[:, 39] += size * np.sin(2 * np.pi * 50 * survey.t + 1)
    limit = 0.1 * abs(traces).max()
    return Survey(traces.clip(-limit, limit) + size, onsets)


def air_wave(survey: Survey) -> Survey:
    """Over ground so slow that sound comes first near the shot. Times are doubled for that, and frequencies halved."""
    slow = np.apply_along_axis(lambda trace: np.interp(survey.t / 2, survey.t, trace), 2, survey.traces)
    survey = Survey(slow, 2 * survey.onsets)
    sound = _pulse(survey.t - survey.offsets[..., None] / 340, 400.0)
    return Survey(slow + 0.5 * _first_swings(survey) * sound, survey.onsets)


def crosstalk(survey: Survey) -> Survey:
    """The trigger's pulse on every channel, five times as large as a usual first arrival."""
    return Survey(survey.traces + 5 * np.median(_first_swings(survey)) * _pulse(survey.t, 500.0), survey.onsets)


def early_events(survey: Survey) -> Survey:
    """A footstep beside the line before every other shot."""
    steps = _pulse(survey.t + 0.028 - abs(GEOPHONES[:, None] - 30) / 3000, 90.0)
    steps = 2 * np.median(_first_swings(survey)) * steps / (1 + abs(GEOPHONES[:, None] - 30) / 20)
    return Survey(survey.traces + steps * (np.arange(len(SHOTS)) % 2)[:, None, None], survey.onsets)


def mistriggered(survey: Survey) -> Survey:
    """The arrivals of the third shot are 12 ms late, and those of the sixth 6 ms early."""
    traces, onsets = survey.traces.copy(), survey.onsets.copy()
    for shot, samples in ((2, 50), (5, -25)):
        traces[shot] = [np.interp(survey.t - samples * SAMPLE, survey.t, trace) for trace in traces[shot]]
        onsets[shot] += samples * SAMPLE
    return Survey(traces, onsets)


def reversed_shot(survey: Survey) -> Survey:
    """The second shot has the opposite first motion, as when a shear plank is struck from its other end."""
    return Survey(survey.traces * np.where(np.arange(len(SHOTS)) == 1, -1, 1)[:, None, None], survey.onsets)


def absorbed(survey: Survey) -> Survey:
    """The high frequencies fade with the time of travel, as in soil with a quality factor of about 15."""
    traces = np.empty_like(survey.traces)
    for at in np.ndindex(survey.onsets.shape):
        keep = np.exp(-SAMPLE * 15 / survey.onsets[at])
        traces[at] = lfilter([1 - keep], [1, -keep], survey.traces[at])
    return Survey(traces, survey.onsets)


FAULTS: dict[str, Callable[[Survey], Survey]] = {
    fault.__name__.replace("_", " "): fault
    for fault in (absorbed, bad_channels, air_wave, crosstalk, early_events, mistriggered, reversed_shot)
}
