"""Recorded traces, read from a file or made in a true model, and placed in a model."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxtomo.config.keys import TRACE_KEYS, Data, Synthetic
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.errors import InputError
from jaxtomo.imaging.filters import ricker
from jaxtomo.imaging.kirchhoff import Kirchhoff
from jaxtomo.io.on_map import project_line, shrinkage_warning
from jaxtomo.io.records import Records
from jaxtomo.io.segy import SeismicFile, ends_on
from jaxtomo.io.segy_out import write_traces
from jaxtomo.methods.setting import warn_of_keys
from jaxtomo.methods.synthetic import on_ground, spread
from jaxtomo.model.anisotropy import speed
from jaxtomo.model.grid import Grid
from jaxtomo.model.line import Line
from jaxtomo.model.medium import Model
from jaxtomo.picking.slopes.first_arrivals import muted
from jaxtomo.picking.slopes.signals import Traces


def opened_traces(path: Path, keys: Data, say: Callable[[str], None]) -> SeismicFile:
    """A file of traces, read as the ``data`` keys say, with its warnings said."""
    warn_of_keys(keys, TRACE_KEYS, f"{path.name} holds traces", say)
    file = SeismicFile.open(path, length_unit=keys.length_unit, sample_format=keys.sample_format)
    for warning in file.warnings:
        say(f"Warning: {warning}")
    return file


class Shots(NamedTuple):
    """The geometry of traces, and a way to get their samples."""

    path: Path
    sources: np.ndarray
    receivers: np.ndarray
    t: np.ndarray
    delays: np.ndarray
    read: Callable[[slice | np.ndarray], np.ndarray]
    #: The line on the map along which x is measured.
    line: Line | None = None

    @classmethod
    def of(cls, path: Path, keys: Data, say: Callable[[str], None], line: Line | None = None) -> "Shots":
        """The live traces of SEG-Y or Seismic Unix, on the line of a model if there is one."""
        file = opened_traces(path, keys, say)
        if len(file.t) < 2:
            raise InputError(f"{path}: its traces have only one sample")
        sources, receivers, note, line = ends_on(file, line)
        for text in note.splitlines() if note else ():
            say(text)
        live = np.flatnonzero(file.live)
        sources, receivers = sources[live], receivers[live]
        shots = cls(path, sources, receivers, file.t, file.delays[live], lambda rows: file.read(live[rows]), line)
        say(
            f"Traces: {len(live)} from {len(np.unique(sources, axis=0))} shots, offsets {shots.offsets.min():g} to "
            f"{shots.offsets.max():g} m; {len(file.t)} samples at {1e3 * (file.t[1] - file.t[0]):g} ms."
        )
        return shots

    @classmethod
    def of_records(cls, records: Records, say: Callable[[str], None], line: Line | None = None) -> "Shots":
        """The traces of records in any number of files, in their order. Short ones are made up with zeros."""
        if np.ptp(records.intervals) > 1e-6 * records.intervals[0]:
            other = records.files[int(np.argmax(abs(records.intervals - records.intervals[0])))]
            raise InputError(f"{other}: has another sample interval than {records.files[0].name}; resample them alike")
        ends = records.sources, records.receivers
        line = project_line(np.concatenate(ends)[:, :2], records.path, line).line
        sources, receivers = (np.c_[end[:, 2], line.turned(end[:, :2])[0]] for end in ends)
        if warning := shrinkage_warning(records.path, records.offsets, np.hypot(*(sources - receivers).T), "traces"):
            say(warning)
        samples = max(len(records.opened(number).t) for number in range(len(records.files)))

        def read(rows: slice | np.ndarray) -> np.ndarray:
            numbers, channels = records.file_numbers[rows], records.channels[rows]
            traces = np.zeros((len(numbers), samples), np.float32)
            for number in np.unique(numbers).tolist():
                own = records.opened(number).read(channels[numbers == number] - 1, finite=False)
                traces[numbers == number, : own.shape[1]] = np.where(np.isfinite(own).all(1, keepdims=True), own, 0)
            return traces

        first = records.starts.min()
        t = first + records.intervals[0] * np.arange(samples)
        return cls(records.path, sources, receivers, t, records.starts - first, read, line)

    def take(self, rows: np.ndarray) -> "Shots":
        """Some of the traces."""
        ends = self.sources[rows], self.receivers[rows]
        return Shots(self.path, *ends, self.t, self.delays[rows], lambda some: self.read(rows[some]), self.line)

    def within(self, model: Model) -> "Shots":
        """The traces that a model covers. Its ground may follow only some sensors, so the others are put on it."""
        x = np.c_[self.sources[:, 1], self.receivers[:, 1]]
        shots = self.take(np.flatnonzero(((x >= model.grid.x[0]) & (x <= model.grid.x[-1])).all(axis=1)))
        ends = [np.maximum(end, on_ground(model, end[:, 1])) for end in (shots.sources, shots.receivers)]
        return shots._replace(sources=ends[0], receivers=ends[1])

    def traces(self) -> Traces:
        """As the slope picker takes them."""
        step = float(self.t[-1] - self.t[0]) / (len(self.t) - 1)
        return Traces(self.sources, self.receivers, self.t[0] + self.delays, step, len(self.t), self.read)

    def without_first_arrivals(
        self, say: Callable[[str], None], frequency: float | None = None, velocity: float | None = None
    ) -> "Shots":
        """Muted and balanced if the traces hold a direct wave, which would drown the reflections; else as they are."""
        if (found := muted(self.traces(), frequency, velocity)) is None:
            return self
        say(f"Muted: the first arrivals, down to the direct wave at {found[1]:.0f} m/s. Amplitudes are evened out.")
        return self._replace(read=lambda rows: found[0](np.arange(len(self.delays))[rows]))

    @property
    def offsets(self) -> np.ndarray:
        return abs(self.sources - self.receivers)[:, 1]

    def write(self, path: Path) -> None:
        """As SEG-Y. The traces must have no delays of their own."""
        write_traces(path, self.sources, self.receivers, self.t, self.read(slice(None)))

    def holding(self, traces: np.ndarray) -> "Shots":
        """With these samples, in memory."""
        return self._replace(read=traces.__getitem__)

    def placed(self, model: Model, say: Callable[[str], None]) -> "Shots":
        """Checked against a model. Traces with no elevations stand on its ground."""
        sources, receivers = self.sources, self.receivers
        if not (sources[:, 0].any() or receivers[:, 0].any()) and (model.surface is not None or model.grid.z[0] > 0):
            say("The traces have no elevations, so they are put on the model's ground.")
            sources, receivers = (on_ground(model, end[:, 1]) for end in (sources, receivers))
        for name, points in (("sources", sources), ("receivers", receivers)):
            try:
                Terrain.of(model.grid, model.surface).locate(name, points)
            except InputError as error:
                raise InputError(f"{self.path}: {error}") from None
        return self._replace(sources=sources, receivers=receivers)

    def highest_frequency(self) -> float:
        """In Hz: that below which lies 95 % of the energy of some traces from all along the file."""
        some = self.read(slice(None, None, 1 + len(self.sources) // 200))
        energy = np.cumsum(np.mean(abs(np.fft.rfft(some)) ** 2, axis=0, dtype=np.float64))
        found = np.searchsorted(energy, 0.95 * energy[-1])
        return float(np.fft.rfftfreq(len(self.t), self.t[1] - self.t[0])[max(found, 1)])


def modelled(
    model: Model, keys: Synthetic, reflectivity: Callable[[Grid], np.ndarray], say: Callable[[str], None]
) -> Shots:
    """Primary reflections by Kirchhoff modelling, with a Ricker wavelet and noise."""
    slowest, (depth, _) = float(speed(model.medium).min()), model.grid.extent
    frequency = keys.frequency or slowest / (4 * min(model.grid.spacing))
    # Two samples per period of the wavelet's highest frequency, in two-way time and along the steepest ray.
    counts = np.ceil(np.array(model.grid.extent) * (10, 6) * frequency / slowest).astype(int)
    fine = Grid(counts + 1, model.grid.extent / counts, model.grid.origin)
    sources, receivers = spread(model, keys)
    longest = np.hypot(2 * depth, abs(sources - receivers).max()) * np.mean(1 / speed(model.medium))
    step = max(round(1e4 / (12 * frequency)), 1) / 1e4
    t = np.arange(0, keys.duration or 1.05 * longest, step)
    options = {"image": fine, "angle": np.radians(80), "antialias": False, "surface": model.surface}
    survey = Kirchhoff.on(model.grid, sources, receivers, t, **options)  # type: ignore[arg-type]
    traces = ricker(np.asarray(survey.model(model.medium, reflectivity(fine))), step, frequency)
    if keys.trace_noise:
        noise = ricker(np.random.default_rng(keys.seed).standard_normal(traces.shape, np.float32), step, frequency)
        traces += keys.trace_noise * traces.std() / noise.std() * noise
    say(
        f"Modelled {len(traces)} traces of {len(t)} samples at {1e3 * step:g} ms, with a wavelet of {frequency:.3g} Hz."
    )
    return Shots(Path("shots.sgy"), sources, receivers, t, np.zeros(len(traces)), traces.astype(np.float32).__getitem__)
