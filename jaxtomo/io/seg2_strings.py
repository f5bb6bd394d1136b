"""What the strings of a SEG-2 record say of its times, its traces and their positions."""

import math
import re

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.seg2 import Seg2
from jaxtomo.io.trace_geometry import Geometry
from jaxtomo.io.units import METRES, factor_of, spelt

_NOT_DATA = re.compile(r"DEAD|DUMMY|TEST|UPHOLE|AUX|TIME.?BREAK|TRIGGER|SWEEP|PILOT", re.IGNORECASE)
# In s and in m. A number beyond these is a damaged string.
_LONGEST, _FARTHEST = 1e5, 1e9


def live_traces(record: Seg2) -> tuple[np.ndarray, list[str]]:
    """Which traces are data, by ``TRACE_TYPE``; and what should be said of the others."""
    kinds = [trace.strings.get("TRACE_TYPE", "") for trace in record.traces]
    live = np.array([not _NOT_DATA.match(kind) for kind in kinds]) & [trace.samples > 0 for trace in record.traces]
    notes = []
    if not live.all():
        notes.append(f"{(~live).sum()} of {len(live)} traces are empty or marked as no seismic data, and are left out")
    if short := sum(0 < trace.samples < record.samples for trace in record.traces):
        notes.append(f"{short} of {len(live)} traces are shorter than the others, and are filled with zeros")
    return live, notes


def sample_interval(record: Seg2, live: np.ndarray) -> float:
    """In s. All live traces must share it."""
    intervals = _numbers(record, "SAMPLE_INTERVAL", 1, _LONGEST)[:, 0]
    if not len(rows := np.flatnonzero(live & (intervals > 1e-15))):
        raise InputError(f"{record.path}: no trace has a SAMPLE_INTERVAL")
    first = intervals[rows[0]]
    if len(others := rows[abs(intervals[rows] - first) > 1e-4 * first]):
        raise InputError(
            f"{record.path}: trace {rows[0] + 1} has a sample interval of {1e6 * first:g} µs and trace "
            f"{others[0] + 1} one of {1e6 * intervals[others[0]]:g}; resample them alike, or split the file"
        )
    return float(first)


def start_times(record: Seg2) -> np.ndarray:
    """The time of each trace's first sample after the shot, in s."""
    return _numbers(record, "DELAY", 1, _LONGEST)[:, 0]


def geometry(record: Seg2, live: np.ndarray, length_unit: str | None) -> Geometry:
    """A location is x, or x and y, or those and the elevation. ``length_unit`` overrules the record's ``UNITS``."""
    sources, receivers = (_numbers(record, f"{end}_LOCATION", 3, _FARTHEST) for end in ("SOURCE", "RECEIVER"))
    stated, notes = spelt(record.strings.get("UNITS", "").lower()), []
    if length_unit is not None:
        factor = factor_of(unit := spelt(length_unit), "length", "length_unit")
        if stated in METRES and stated != unit:
            notes.append(f"its UNITS are {stated}, but data.length_unit = {unit} is used")
    else:
        factor = METRES.get(stated, 1.0)
    scale = factor * np.array([1, 1, -1])
    problem = None
    if not live.any():
        problem = "holds no live seismic trace"
    elif not np.ptp(np.r_[sources[live], receivers[live]], axis=0).any():
        problem = "the traces have no positions: SOURCE_LOCATION and RECEIVER_LOCATION are missing, or all the same"
    return Geometry(sources * scale + 0.0, receivers * scale + 0.0, live, tuple(notes), problem)


def text(record: Seg2) -> str:
    """The record's own strings, and then those of its first trace."""
    strings = [*record.strings.items(), *record.traces[0].strings.items()]
    return "\n".join(f"{keyword} {value}" for keyword, value in strings)


def _numbers(record: Seg2, keyword: str, count: int, largest: float) -> np.ndarray:
    """The first numbers ``[n, count]`` of a string. A trace without it has the record's, or else zeros."""
    found = np.zeros((len(record.traces), count))
    for row, trace in enumerate(record.traces):
        string = trace.strings.get(keyword, record.strings.get(keyword, ""))
        # A comma is a decimal one, unless there are points or it stands apart.
        words = string.replace(",", " " if "." in string or ", " in string else ".").split()
        for k, word in enumerate(words[:count]):
            try:
                found[row, k] = float(word)
            except ValueError:
                found[row, k] = math.nan if k == 0 else 0.0  # a unit may follow the number
        if not (abs(found[row]) <= largest).all():
            if keyword.endswith("LOCATION"):
                return np.zeros_like(found)  # a table can still give the positions
            raise InputError(f"{record.path}: trace {row + 1} has {keyword} {string[:40]!r}, which is no time")
    return found
