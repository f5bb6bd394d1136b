"""Reading SEG-Y and Seismic Unix files. Headers are read at once, and samples as they are asked for."""

import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import segyio
from segyio import TraceField as Field

from jaxtomo.errors import InputError
from jaxtomo.model.line import project

FILE_HEADER, TEXT_HEADER, TRACE_HEADER = 3600, 3200, 240
#: Bytes per sample, by format code.
SAMPLE_BYTES = {1: 4, 2: 4, 3: 2, 5: 4, 6: 8, 8: 1, 9: 8, 10: 4, 11: 2, 12: 8, 16: 1}
IBM, IEEE, FOOT = 1, 5, 0.3048
SUFFIXES = (".sgy", ".segy", ".su")


class Layout(NamedTuple):
    """Where the samples are, and how they are stored."""

    order: str
    code: int
    samples: int
    #: The byte at which the first trace starts: 0 for Seismic Unix.
    start: int

    @property
    def stride(self) -> int:
        return TRACE_HEADER + self.samples * SAMPLE_BYTES[self.code]


@dataclass(frozen=True)
class SeismicFile:
    """A SEG-Y or Seismic Unix file of either byte order. Open it with ``SeismicFile.open``."""

    path: Path
    #: The times of the samples in s, from the first trace's delay; and what each trace adds to that.
    t: np.ndarray
    delays: np.ndarray
    #: How the headers contradict themselves, and what was believed.
    warnings: tuple[str, ...]
    #: The textual header.
    text: str
    _layout: Layout
    _mislabelled: bool
    _headers: dict[str, np.ndarray]

    @classmethod
    def open(cls, path: str | Path) -> "SeismicFile":
        """Read the headers. Dead traces are counted in ``warnings`` and read as zeros."""
        path = Path(path)
        layout, notes = _layout(path), []
        with _opened(path, layout) as file:
            headers = {name: file.attributes(int(field))[:].astype(np.float64) for name, field in _FIELDS.items()}
            binary = dict(file.bin) if layout.start else {}
            text = _text(path) if layout.start else ""
        count, steps = len(headers["delay"]), headers["step"][0] % 65536
        step = binary.get(segyio.BinField.Interval, 0) % 65536 or steps
        if not step:
            raise InputError(f"{path}: no header gives the sample interval")
        if steps not in (0, step):
            notes.append(
                f"trace headers give a sample interval of {steps:g}, the binary header {step:g}, which is used"
            )
        if (claimed := int(headers["samples"][0] % 65536)) not in (0, layout.samples):
            notes.append(
                f"trace headers claim {claimed} samples, but the binary header's {layout.samples} fit the file"
            )
        if (record := binary.get(segyio.BinField.Traces, 0)) > count:
            notes.append(f"the binary header counts {record} traces per record, but the file holds {count}")
        if mislabelled := layout.code == IBM and _unnormalised(path, layout, count):
            notes.append("the format code says IBM floats, but the samples are not valid ones; they are read as IEEE")
        if dead := int((headers["kind"] == 2).sum()):
            notes.append(f"{dead} of {count} traces are marked dead, and read as zeros")
        _scale(headers, FOOT if binary.get(segyio.BinField.MeasurementSystem) == 2 else 1.0, bool(layout.start))
        apart = np.hypot(headers["sx"] - headers["rx"], headers["sy"] - headers["ry"])
        if apart.any() and (wrong := abs(abs(headers["offset"]) - apart) > 1 + 0.02 * apart).any():
            k = int(wrong.argmax())
            notes.append(
                f"the offset word of trace {k + 1} is {headers['offset'][k]:g} m, but its coordinates are "
                f"{apart[k]:g} m apart; the coordinates are used"
            )
        t, delays = (
            headers["delay"][0] + 1e-6 * step * np.arange(layout.samples),
            headers["delay"] - headers["delay"][0],
        )
        return cls(
            path, t, delays, tuple(f"{path.name}: {note}." for note in notes), text, layout, mislabelled, headers
        )

    def __len__(self) -> int:
        return len(self.delays)

    def read(self, rows: slice = slice(None), *, finite: bool = True) -> np.ndarray:
        """Traces ``[n, t]`` in float32. A sample that is not finite is an error, unless ``finite`` is false."""
        numbers = np.arange(len(self))[rows]
        if self._mislabelled:
            traces = _raw(self.path, self._layout, len(self), "f4")[rows].astype(np.float32)
        else:
            with _opened(self.path, self._layout) as file:
                traces = file.trace.raw[rows].astype(np.float32).reshape(len(numbers), len(self.t))
        traces[self._headers["kind"][rows] == 2] = 0
        if finite and (bad := ~np.isfinite(traces).all(axis=1)).any():
            raise InputError(f"{self.path}: trace {numbers[bad][0] + 1} has samples that are not finite")
        return traces

    def ends(self) -> tuple[np.ndarray, np.ndarray, str | None]:
        """Sources and receivers ``[n, 2]`` as ``(z, x)`` in metres, and a note if x is distance along a slanted line.

        Raises unless the traces have coordinates and lie on one line. A stack may give only CDP coordinates.
        """
        h, count = self._headers, len(self)
        if np.isin(h["units"], (2, 3, 4)).any():
            raise InputError(f"{self.path}: coordinates are degrees or seconds of arc; project them to metres")
        points = np.concatenate([np.c_[h["sx"], h["sy"]], np.c_[h["rx"], h["ry"]]])
        if not np.ptp(points, axis=0).any() and np.ptp(h["x"]) + np.ptp(h["y"]) > 0:
            line = project(np.c_[h["x"], h["y"]])
            x = np.r_[line.along - h["offset"] / 2, line.along + h["offset"] / 2]
        elif not np.ptp(points, axis=0).any():
            raise InputError(
                f"{self.path}: the traces have no coordinates: source x (byte 73) and receiver x (byte 81) are "
                f"{points[0, 0]:g} throughout, and CDP x (byte 181) does not vary"
            )
        else:
            if not h["offset"].any() and not points[count:].any() and count > 1:  # a stack, placed by its source words
                points[count:] = points[:count]
            line = project(points)
            x = line.along
        if not line.is_line:
            raise InputError(
                f"{self.path}: is a 3-D volume: its positions span {np.ptp(line.along):.0f} by "
                f"{np.ptp(line.across):.0f} m. Extract one line"
            )
        return np.c_[h["sd"] - h["se"], x[:count]], np.c_[0.0 - h["re"], x[count:]], line.note


_FIELDS = {
    "kind": Field.TraceIdentificationCode,
    "offset": Field.offset,
    "re": Field.ReceiverGroupElevation,
    "se": Field.SourceSurfaceElevation,
    "sd": Field.SourceDepth,
    "heights": Field.ElevationScalar,
    "lengths": Field.SourceGroupScalar,
    "sx": Field.SourceX,
    "sy": Field.SourceY,
    "rx": Field.GroupX,
    "ry": Field.GroupY,
    "units": Field.CoordinateUnits,
    "delay": Field.DelayRecordingTime,
    "samples": Field.TRACE_SAMPLE_COUNT,
    "step": Field.TRACE_SAMPLE_INTERVAL,
    "x": Field.CDP_X,
    "y": Field.CDP_Y,
    "times": Field.ScalarTraceHeader,
}


def _scale(headers: dict[str, np.ndarray], unit: float, standard: bool) -> None:
    """To metres and seconds. Seismic Unix keeps other things after byte 180."""

    def scaled(name: str, scalar: np.ndarray) -> np.ndarray:
        return headers[name] * np.maximum(scalar, 1) / np.maximum(-scalar, 1)

    for names, scalar in (("re se sd", "heights"), ("sx sy rx ry x y", "lengths")):
        headers.update({name: unit * scaled(name, headers[scalar]) for name in names.split()})
    valid = standard & np.isin(abs(headers["times"]), (10, 100, 1000, 10000))
    headers.update(offset=unit * headers["offset"], delay=1e-3 * scaled("delay", valid * headers["times"]))
    headers.update({name: standard * headers[name] for name in "xy"})


def _layout(path: Path) -> Layout:
    """The layout that fits the file's size, whatever its name."""
    try:
        with path.open("rb") as file:
            head, size = file.read(FILE_HEADER), path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    standard, bare = [], []
    for order in "><":
        if size >= FILE_HEADER:
            samples, _, code = struct.unpack_from(f"{order}3H", head, 3220)
            extended = struct.unpack_from(f"{order}h", head, 3504)[0]
            if code in SAMPLE_BYTES and samples:
                standard.append(Layout(order, code, samples, FILE_HEADER + TEXT_HEADER * max(extended, 0)))
        if size >= TRACE_HEADER and all(sampling := struct.unpack_from(f"{order}2H", head, 114)):
            bare.append(Layout(order, IEEE, sampling[0], 0))
    is_su = path.suffix.lower() == ".su"
    likely = sorted(bare, key=lambda layout: -_plausibility(head, layout))
    for layout in likely + standard if is_su else standard or likely:
        if size > layout.start and (size - layout.start) % layout.stride == 0:
            return layout
    if not (layouts := likely if is_su else standard):
        raise InputError(f"{path}: is not a SEG-Y or Seismic Unix file, or is cut off within its headers")
    whole = max(size - layouts[0].start, 0) // layouts[0].stride
    raise InputError(
        f"{path}: is truncated: it ends within trace {whole + 1}, at {layouts[0].samples} samples per trace"
    )


def _plausibility(head: bytes, layout: Layout) -> float:
    """The share of the first samples that are of an ordinary size. Swapped bytes give wild exponents."""
    count = min(layout.samples, (len(head) - TRACE_HEADER) // 4)
    with np.errstate(invalid="ignore"):
        size = abs(np.frombuffer(head, f"{layout.order}f4", count, TRACE_HEADER))
        ordinary = np.mean((size == 0) | ((size > 1e-12) & (size < 1e12))) if count else 0.0
    return float(ordinary) + 0.01 * (struct.unpack_from(f"{layout.order}H", head, 116)[0] % 25 == 0)


@contextmanager
def _opened(path: Path, layout: Layout) -> Iterator[Any]:
    opener, endian = segyio.open if layout.start else segyio.su.open, "big" if layout.order == ">" else "little"
    try:
        with warnings.catch_warnings(action="ignore"):
            file = opener(str(path), ignore_geometry=True, endian=endian)
        with file:
            yield file
    except (OSError, RuntimeError, IndexError) as error:
        raise InputError(f"{path}: cannot be read as traces: {error}") from None


def _text(path: Path) -> str:
    with path.open("rb") as file:
        raw = file.read(TEXT_HEADER)
    return raw.decode("cp037" if raw.count(0x40) > raw.count(0x20) else "latin-1")


def _raw(path: Path, layout: Layout, count: int, kind: str) -> np.ndarray:
    trace = np.dtype([("header", "V240"), ("samples", layout.order + kind, (layout.samples,))])
    return np.memmap(path, trace, "r", layout.start, (count,))["samples"]


def _unnormalised(path: Path, layout: Layout, count: int) -> bool:
    """Whether many mantissas start with a zero digit, which no IBM float does and one IEEE float in 16 does."""
    mantissas = _raw(path, layout, count, "u4")[:: 1 + count // 50] & 0xFFFFFF
    return bool(((mantissas > 0) & (mantissas < 0x100000)).sum() > 2 + 0.01 * (mantissas > 0).sum())
