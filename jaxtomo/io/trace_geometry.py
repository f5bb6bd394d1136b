"""Where the sources and receivers of traces stand, by whichever header words are filled in."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.on_map import project_line, shrinkage_warning
from jaxtomo.io.segy_traces import DEAD, Headers
from jaxtomo.model.line import Line, project

# Sorting codes, in bytes 3229-3230 of SEG-Y.
STACKED, BY_RECEIVER = 4, 6


class Geometry(NamedTuple):
    """The ends of all traces, as ``[n, 3]`` of map x, map y and depth in metres."""

    sources: np.ndarray
    receivers: np.ndarray
    #: The traces that give geometry.
    live: np.ndarray
    #: How the words were understood, where that is not plain.
    notes: tuple[str, ...] = ()
    #: Why the positions cannot be used, if they cannot.
    problem: str | None = None

    @classmethod
    def of(cls, headers: Headers, live: np.ndarray, sorting: int) -> "Geometry":
        """From the words of SEG-Y or Seismic Unix."""
        own = np.stack(_as_given(headers))
        if not live.any():
            return cls(own[0], own[1], live, problem="holds no live seismic trace")
        found = {name: values[live] for name, values in headers.items()}
        sources, receivers, notes = _understood(found, np.flatnonzero(live) + 1, sorting)
        # A dead trace keeps a position that lies among the live ones. Any other borrows that of a live neighbour.
        ends = np.stack([sources, receivers])[:, np.maximum(np.cumsum(live) - 1, 0)]
        low, high = ends.min(axis=(0, 1)), ends.max(axis=(0, 1))
        slack = 0.1 * (high - low).max()
        near = ((own >= low - slack) & (own <= high + slack)).all(axis=(0, 2)) & own[..., :2].any(axis=(0, 2))
        keeps = near & (headers["kind"] == DEAD) & np.array_equal(own[:, live], ends[:, live])
        ends[:, keeps] = own[:, keeps]
        return cls(ends[0], ends[1], live, tuple(notes), _problem(found, sources, receivers, np.flatnonzero(live) + 1))

    def on_line(self, path: Path, shared: Line | None) -> tuple[np.ndarray, np.ndarray, str | None, Line]:
        """Sources and receivers as ``(z, x)``, what should be said of their projection, and its line."""
        if self.problem is not None:
            raise InputError(f"{path}: {self.problem}")
        points = np.concatenate([self.sources[self.live], self.receivers[self.live]])
        projection = project_line(points[:, :2], path, shared, "volume")
        sources, receivers = (np.c_[end[:, 2], projection.line.turned(end[:, :2])[0]] for end in self[:2])
        true, projected = (np.linalg.norm(a - b, axis=1)[self.live] for a, b in (self[:2], (sources, receivers)))
        notes = [shrinkage_warning(path, true, projected, "traces"), projection.note]
        return sources, receivers, "\n".join(filter(None, notes)) or None, projection.line


def _as_given(headers: Headers) -> tuple[np.ndarray, np.ndarray]:
    sources, receivers = (
        np.c_[headers[f"{end}x"], headers[f"{end}y"], headers[f"{end}depth"] - headers[f"{end}elev"]] for end in "sr"
    )
    return sources, receivers


def _understood(headers: Headers, numbers: np.ndarray, sorting: int) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """A word that is zero may be a position, or may never have been filled in."""
    sources, receivers = _as_given(headers)
    s, r, middle, offsets = sources[:, :2], receivers[:, :2], np.c_[headers["x"], headers["y"]], headers["offset"]
    apart, notes = np.linalg.norm(s - r, axis=1), []
    wrong = abs(abs(offsets) - apart) > 1 + 0.02 * apart
    given, empty, names = (s, r, ("source", "receiver")) if s.any() else (r, s, ("receiver", "source"))
    one_sided = wrong.any() and not empty.any() and (_varies(given) or given.any() and np.ptp(offsets) > 0)
    if not _varies(np.r_[s, r]) and _varies(middle):
        half = offsets[:, None] / 2 * _heading(middle)
        s[:], r[:] = middle - half, middle + half
    elif one_sided and not offsets.any() and _is_stack(headers, given, given is s, sorting):
        empty[:] = given
        notes.append(f"no {names[1]} or offset word is set, so the traces are taken for a stack at the {names[0]}s")
    elif one_sided and not offsets.any() and given is s:
        notes.append(
            "no receiver or offset word is set, so the traces are taken for those of one receiver at x = 0. "
            "If they are a stack, copy source x to receiver x (byte 81)"
        )
    elif one_sided and offsets.any() and (_is_far(given) or len(np.unique(given, axis=0)) <= len(given) / 2):
        empty[:] = given + (1 if given is s else -1) * offsets[:, None] * _heading(given)
        notes.append(f"no {names[1]} has coordinates, so they are placed by the offset words")
    elif wrong.any() and _varies(np.r_[s, r]):
        k = int(wrong.argmax())
        notes.append(
            f"the offset word of trace {numbers[k]} is {offsets[k]:g} m, but its coordinates are "
            f"{apart[k]:g} m apart; the coordinates are used"
        )
    if np.array_equal(s, r) and _varies(s) and not headers["sdepth"].any():
        # A stack has one height for each trace, in the word of either end.
        for end, other in ((sources, receivers), (receivers, sources)):
            if not end[:, 2].any():
                end[:, 2] = other[:, 2]
    return sources, receivers, notes


def _is_stack(headers: Headers, points: np.ndarray, are_sources: bool, sorting: int) -> bool:
    """Whether traces with one end at zero are a stack, and not the gather of a station that stands at zero."""
    if sorting in (STACKED, BY_RECEIVER):
        return sorting == STACKED
    if headers["x"].any():
        return bool(np.allclose(headers["x"], points[:, 0]))
    if not are_sources:
        return False
    one_each = len(np.unique(headers["cdp"])) == len(points) and not _varies(headers["record"])
    only_source_heights = headers["selev"].any() and not headers["relev"].any()
    starts_at_zero = not points[0].any() and not _varies(headers["record"])
    return bool(one_each or only_source_heights or starts_at_zero or _is_far(points))


def _varies(points: np.ndarray) -> bool:
    return bool(np.ptp(points, axis=0).any())


def _is_far(points: np.ndarray, lengths: float = 1.0) -> bool:
    """Whether the map's origin lies further from some points than so many times their own extent."""
    return bool(np.linalg.norm(points, axis=1).min() > lengths * np.linalg.norm(np.ptp(points, axis=0)))


def _heading(points: np.ndarray) -> np.ndarray:
    azimuth = np.radians(project(points).line.azimuth)
    return np.array([np.sin(azimuth), np.cos(azimuth)]).round(15)


def _problem(headers: Headers, sources: np.ndarray, receivers: np.ndarray, numbers: np.ndarray) -> str | None:
    if np.isin(headers["units"], (2, 3, 4)).any():
        return "coordinates are degrees or seconds of arc; project them to metres"
    points = np.concatenate([sources, receivers])[:, :2]
    if not _varies(points):
        return (
            f"the traces have no coordinates: source x (byte 73) and receiver x (byte 81) are "
            f"{points[0, 0]:g} throughout, and CDP x (byte 181) does not vary"
        )
    missing = ~points.any(axis=1)
    if missing.any() and _varies(points[~missing]) and _is_far(points[~missing], 20):
        return (
            f"trace {np.tile(numbers, 2)[missing].min()} is live but has an end at (0, 0), far from the others; "
            "give it coordinates, or mark it dead (code 2 in bytes 29-30)"
        )
    return None
