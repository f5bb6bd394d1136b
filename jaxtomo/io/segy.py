"""Reading SEG-Y, Seismic Unix and SEG-2 files. Headers are read at once, and samples as they are asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io import seg2_strings
from jaxtomo.io.seg2 import is_seg2, read_seg2
from jaxtomo.io.segy_layout import TraceLayout, layout_of
from jaxtomo.io.segy_traces import Headers, live_traces, read_headers, read_samples, stated_unit, with_true_format
from jaxtomo.io.trace_geometry import Geometry
from jaxtomo.io.units import factor_of, spelt
from jaxtomo.model.line import Line


@dataclass(frozen=True)
class SeismicFile:
    """A SEG-Y, Seismic Unix or SEG-2 file of either byte order. Open it with ``SeismicFile.open``.

    Every array has a row for each trace, in the file's order. ``live`` says which of them are data.
    """

    path: Path
    #: The times of the samples in s, from the first live trace's delay; and what each trace adds to that.
    t: np.ndarray
    delays: np.ndarray
    #: What is left out, how the headers contradict themselves, and what was believed.
    warnings: tuple[str, ...]
    #: The textual header; of SEG-2, the strings of the file and of its first trace.
    text: str
    _geometry: Geometry
    #: From the numbers of traces, counted from 0, to their samples.
    _samples: Callable[[np.ndarray], np.ndarray]

    @classmethod
    def open(
        cls, path: str | Path, *, length_unit: str | None = None, sample_format: str | None = None
    ) -> "SeismicFile":
        """Read the headers. Dead, dummy and auxiliary traces are counted in ``warnings`` and read as zeros.

        ``length_unit``, such as ``"ft"``, is that of the positions. ``sample_format``, ``"ibm"`` or ``"ieee"``, is
        that of floats of four bytes. Each overrules the headers.
        """
        path = Path(path)
        if is_seg2(path):
            return cls._of_seg2(path, length_unit, sample_format)
        layout = layout_of(path)
        unit, unit_notes = _length_unit(layout, length_unit)
        headers = read_headers(path, layout, unit)
        live, kind_notes = live_traces(headers["kind"])
        believed = live if live.any() else ~live
        interval, notes = _sampling(path, layout, headers, believed)
        layout, format_notes = with_true_format(path, layout, live, sample_format, "data.sample_format")
        geometry = Geometry.of(headers, live, layout.header.word(3229, "h") if layout.header else 0)
        notes += [*format_notes, *kind_notes, *unit_notes, *geometry.notes]
        start = 1e-3 * headers["delay"][believed][0]
        return cls(
            path,
            start + 1e-6 * interval * np.arange(layout.samples),
            np.where(live, 1e-3 * headers["delay"] - start, 0.0),
            tuple(f"{path.name}: {note}." for note in notes),
            layout.header.text if layout.header else "",
            geometry,
            partial(read_samples, path, layout),
        )

    @classmethod
    def _of_seg2(cls, path: Path, length_unit: str | None, sample_format: str | None) -> "SeismicFile":
        record = read_seg2(path)
        live, notes = seg2_strings.live_traces(record)
        believed = live if live.any() else ~live
        starts, geometry = seg2_strings.start_times(record), seg2_strings.geometry(record, live, length_unit)
        notes += ["data.sample_format is not used, since SEG-2 has no IBM floats"] * (sample_format is not None)
        start = starts[believed][0]
        return cls(
            path,
            start + seg2_strings.sample_interval(record, believed) * np.arange(record.samples),
            np.where(live, starts - start, 0.0),
            tuple(f"{path.name}: {note}." for note in [*notes, *geometry.notes]),
            seg2_strings.text(record),
            geometry,
            record.read,
        )

    def __len__(self) -> int:
        return len(self.delays)

    @property
    def live(self) -> np.ndarray:
        """Whether each trace is seismic data, and not dead, a dummy or auxiliary."""
        return self._geometry.live

    def read(self, rows: slice | np.ndarray = slice(None), *, finite: bool = True) -> np.ndarray:
        """Traces ``[n, t]`` in float32. A sample that is not finite is an error, unless ``finite`` is false."""
        numbers = np.atleast_1d(np.arange(len(self))[rows])
        traces = self._samples(numbers)
        traces[~self.live[numbers]] = 0
        if finite and (bad := ~np.isfinite(traces).all(axis=1)).any():
            raise InputError(f"{self.path}: trace {numbers[bad][0] + 1} has samples that are not finite")
        return traces

    def ends(self) -> tuple[np.ndarray, np.ndarray, str | None]:
        """Sources and receivers ``[n, 2]`` as ``(z, x)`` in metres, and a note if x is distance along a slanted line.

        Raises unless the live traces have coordinates and lie on one line. A stack may give only CDP coordinates.
        A trace that is not live, and has no place on that line, is put where a live neighbour is.
        """
        return self._geometry.on_line(self.path, None)[:3]


def ends_on(file: SeismicFile, shared: Line | None) -> tuple[np.ndarray, np.ndarray, str | None, Line]:
    """``file.ends()`` on the line of a model or of other data, if there is one; and the line that was used."""
    return file._geometry.on_line(file.path, shared)


def geometry_of(file: SeismicFile) -> Geometry:
    """The ends of a file's traces on the map, whether or not they lie on a line."""
    return file._geometry


def _length_unit(layout: TraceLayout, given: str | None) -> tuple[str, list[str]]:
    stated = stated_unit(layout)
    if given is None:
        return stated or "m", []
    factor_of(unit := spelt(given), "length", "length_unit")
    differs = stated not in (None, unit)
    return unit, [f"bytes 3255-3256 give lengths in {stated}, but data.length_unit = {unit} is used"] * differs


def _sampling(path: Path, layout: TraceLayout, headers: Headers, live: np.ndarray) -> tuple[float, list[str]]:
    """The sample interval in microseconds, and the ways in which the headers disagree."""
    rows, notes = np.flatnonzero(live & (headers["interval"] > 0)), []
    intervals = headers["interval"][rows]
    if len(rows) and (differs := abs(intervals - intervals[0]) >= min(1, 0.02 * intervals[0])).any():
        raise InputError(
            f"{path}: trace {rows[0] + 1} has a sample interval of {intervals[0]:g} µs and trace "
            f"{rows[differs][0] + 1} one of {intervals[differs][0]:g}; resample them alike, or split the file"
        )
    own, binary = intervals[0] if len(rows) else 0.0, layout.header.interval if layout.header else 0.0
    if not (own or binary):
        raise InputError(f"{path}: no header gives the sample interval; if it is a model, set model_file.spacing")
    if own and binary and abs(own - binary) >= 1 and binary < 2**16:
        notes.append(f"trace headers give a sample interval of {own:g}, the binary header {binary:g}, which is used")
    claimed = headers["samples"][live]
    if layout.samples < 2**16 and (wrong := claimed[(claimed != 0) & (claimed != layout.samples)]).size:
        notes.append(f"trace headers claim {wrong[0]:g} samples, but {layout.samples} fit the file")
    if layout.header is not None:
        counted = layout.header.extended(3269, "I") or layout.header.word(3221, "H")
        if counted not in (0, layout.samples):
            notes.append(f"the binary header claims {counted} samples, but the traces' {layout.samples} fit the file")
        if (record := layout.header.word(3213, "h")) > layout.traces:
            notes.append(f"the binary header counts {record} traces per record, but the file holds {layout.traces}")
        if (total := layout.header.extended(3513, "Q")) not in (0, layout.traces):
            notes.append(f"the binary header counts {total} traces, but the file holds {layout.traces}")
    # Only revision 2 can state a fraction of a microsecond, which the older words then round.
    return float(own if own % 1 and abs(own - binary) < 1 else binary or own), notes
