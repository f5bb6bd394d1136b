"""The shot records of a survey, in one file or many, with their geometry. Samples are read one shot at a time."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.reading import Reading, Say
from jaxtomo.io.record_geometry import Traces, look_like_numbers, placed, require_sound
from jaxtomo.io.segy import SeismicFile, geometry_of
from jaxtomo.io.segy_layout import holds_traces
from jaxtomo.io.text import readable

# Of the things that would be listed one by one, so many are.
LISTED = 4


@dataclass(frozen=True)
class Records:
    """Every array has a row for each live trace that has a position. The rows of one shot are together."""

    #: What messages call the survey: its file or its folder.
    path: Path
    files: tuple[Path, ...]
    #: The number of each trace's shot and of its file, from 0; and its place in that file, from 1.
    shots: np.ndarray
    file_numbers: np.ndarray
    channels: np.ndarray
    #: ``[n, 3]`` of map x, map y and z, which points down, in metres.
    sources: np.ndarray
    receivers: np.ndarray
    #: The time of each trace's first sample after the shot, in s.
    starts: np.ndarray
    #: The sample interval of each file, in s.
    intervals: np.ndarray
    #: From the number of a file to the file. Only the last few stay open.
    opened: Callable[[int], SeismicFile]

    def __len__(self) -> int:
        return len(self.shots)

    @property
    def shot_count(self) -> int:
        return int(self.shots[-1]) + 1

    @property
    def offsets(self) -> np.ndarray:
        return np.linalg.norm(self.receivers - self.sources, axis=1)

    @property
    def names(self) -> np.ndarray:
        """The base name of each trace's file."""
        return np.array([readable(file.name) for file in self.files], object)[self.file_numbers]

    def rows(self, shot: int) -> slice:
        return slice(*np.searchsorted(self.shots, [shot, shot + 1]).tolist())

    def file_of(self, shot: int) -> int:
        return int(self.file_numbers[self.rows(shot).start])

    def interval(self, shot: int) -> float:
        return float(self.intervals[self.file_of(shot)])

    def read(self, shot: int) -> np.ndarray:
        """The traces ``[n, t]`` of one shot in float32. One with a sample that is not finite reads as zeros."""
        traces = self.opened(self.file_of(shot)).read(self.channels[self.rows(shot)] - 1, finite=False)
        traces[~np.isfinite(traces).all(axis=1)] = 0
        return traces

    def label(self, shot: int) -> str:
        """The name of a shot's file, and its number there if the file holds several."""
        file = self.file_of(shot)
        begin, end = np.searchsorted(self.file_numbers, [file, file + 1])
        first, last = self.shots[begin], self.shots[end - 1]
        return readable(self.files[file].name) + f", shot {shot - first + 1}" * bool(last > first)

    def columns(self, rows: np.ndarray | slice = slice(None)) -> dict[str, np.ndarray]:
        """``file``, ``channel`` and the positions of some traces. There is no y if it is zero throughout."""
        axes = "xyz" if self.sources[:, 1].any() or self.receivers[:, 1].any() else "xz"
        columns = {"file": self.names[rows], "channel": self.channels[rows].astype(float)}
        for end, points in (("s", self.sources), ("r", self.receivers)):
            columns |= {end + axis: points[rows, "xyz".index(axis)] for axis in axes}
        return columns


def open_records(paths: Sequence[Path], reading: Reading, say: Say, positioned: bool = True) -> Records:
    """Read the headers of files and folders. Unless ``positioned`` is false, the geometry must make sense."""
    files = record_files(paths, say)
    path = paths[0] if len(paths) == 1 else paths[0].resolve().parent
    by_table = reading.geometry is not None or reading.shots is not None and reading.receivers is not None

    @lru_cache(maxsize=2)
    def opened(number: int) -> SeismicFile:
        unit = None if by_table else reading.length_unit
        return SeismicFile.open(files[number], length_unit=unit, sample_format=reading.sample_format)

    parts, intervals, problems, warnings = [], [], [], dict[str, list[str]]()
    for number, file in enumerate(map(opened, range(len(files)))):
        if len(file.t) < 2:
            raise InputError(f"{file.path}: its traces have only one sample")
        live, ends = np.flatnonzero(file.live), geometry_of(file)
        starts = file.t[0] + file.delays[live]
        parts.append((np.full(len(live), number), live + 1, ends.sources[live], ends.receivers[live], starts))
        intervals.append((file.t[-1] - file.t[0]) / (len(file.t) - 1))
        problems += [f"{file.path}: {ends.problem}"] * (ends.problem is not None and len(live) > 0)
        for warning in file.warnings:
            note = warning.removeprefix(f"{file.path.name}: ")
            if not (by_table and note[:-1] in ends.notes):
                warnings.setdefault(re.sub(r"[\d.]+", "", note), []).append(warning)
    for first, *others in warnings.values():
        say(f"Warning: {first}" + f" The like holds for {len(others)} more files." * bool(others))
    traces = Traces(*map(np.concatenate, zip(*parts, strict=True)))
    if not len(traces.channels):
        raise InputError(f"{path}: holds no live seismic trace")
    traces = placed(traces, files, reading, say)
    if positioned:
        from_headers = reading.geometry is None and reading.shots is None and reading.receivers is None
        require_sound(traces, files, path, problems[0] if problems and from_headers else None, say)
        if from_headers and look_like_numbers(traces):
            say(
                "Warning: the headers put the receivers one unit apart, so theirs may be station numbers. Unless they "
                "stand 1 m apart, give their positions in data.geometry; convert writes such a table to edit."
            )
    if reading.start_time is not None:
        traces = traces._replace(starts=np.full(len(traces.starts), reading.start_time))
    shots = _shot_numbers(traces)
    order = np.argsort(shots, kind="stable")
    numbers, channels, sources, receivers, starts = (column[order] for column in traces)
    return Records(
        path, tuple(files), shots[order], numbers, channels, sources, receivers, starts, np.array(intervals), opened
    )


def record_files(paths: Sequence[Path], say: Say) -> list[Path]:
    """The files as they are given, and in place of a folder those of its files that hold traces."""
    files = []
    for path in paths:
        if path.is_dir():
            files += _in_folder(path, say)
        elif holds_traces(path):
            files.append(path)
        else:
            raise InputError(f"{path}: is no record: not SEG-2, SEG-Y or Seismic Unix")
    if not files:
        raise InputError("no records are given")
    if twice := [name for name, count in Counter(file.name for file in files).items() if count > 1]:
        first, second, *_ = (file for file in files if file.name == twice[0])
        if first.resolve() == second.resolve():
            raise InputError(f"{first}: is given twice")
        raise InputError(f"{second}: has the same name as {first}, and picks know a record by its name; rename one")
    return files


def _in_folder(folder: Path, say: Say) -> list[Path]:
    try:
        found = sorted((each for each in folder.iterdir() if each.is_file() and each.name[0] != "."), key=_naturally)
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    files = list(filter(holds_traces, found))
    if not files:
        raise InputError(f"{folder}: is a folder with no SEG-2, SEG-Y or Seismic Unix file in it")
    endings = {file.suffix.lower() for file in files}
    if others := [each.name for each in found if each.suffix.lower() in endings and each not in files]:
        say(f"Warning: left out, as no record though named like one: {listed(others)}.")
    return files


def _naturally(path: Path) -> list[str]:
    """So that ``9.dat`` comes before ``10.dat``."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)] + [path.name]


def _shot_numbers(traces: Traces) -> np.ndarray:
    """A shot is a source position in a file. Where most receivers recur, the shot was repeated."""
    shots = _in_order(np.c_[traces.file_numbers, traces.sources])
    pairs = _in_order(np.c_[shots, traces.receivers])
    counts, repeats = np.bincount(pairs), np.empty_like(pairs)
    repeats[np.argsort(pairs, kind="stable")] = np.arange(len(pairs)) - np.repeat(np.cumsum(counts) - counts, counts)
    receivers = np.bincount(shots, repeats == 0)
    repeated = (receivers > 1) & (np.bincount(shots) >= 1.5 * receivers)
    return _in_order(np.c_[shots, repeats * repeated[shots]])


def _in_order(keys: np.ndarray) -> np.ndarray:
    """Number the distinct rows as they first appear."""
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse.ravel()]


def listed(names: Sequence[str]) -> str:
    """The first few names, and the number of the others."""
    return ", ".join(names[:LISTED]) + f" and {len(names) - LISTED} more" * (len(names) > LISTED)
