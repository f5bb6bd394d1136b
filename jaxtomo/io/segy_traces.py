"""The header words and the samples of traces, once their layout is known.

They are read with NumPy, since segyio cannot open revision 2's extra headers or an unstated count of text headers.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.limits import require_memory
from jaxtomo.io.segy_layout import FORMATS, IBM, IEEE, TRACE_HEADER, TraceLayout, is_extension
from jaxtomo.io.units import METRES

Headers = dict[str, np.ndarray]
# At most about this much of a file is mapped at a time, so that its size does not count against ``ulimit -v``.
WINDOW = 2**26
SAMPLE_FORMATS = {"ibm": IBM, "ieee": IEEE}

# The first byte and the type of each word that is read.
_WORDS = {
    "record": (9, "i4"),
    "cdp": (21, "i4"),
    "kind": (29, "i2"),
    "offset": (37, "i4"),
    "relev": (41, "i4"),
    "selev": (45, "i4"),
    "sdepth": (49, "i4"),
    "height_scalar": (69, "i2"),
    "length_scalar": (71, "i2"),
    "sx": (73, "i4"),
    "sy": (77, "i4"),
    "rx": (81, "i4"),
    "ry": (85, "i4"),
    "units": (89, "i2"),
    "delay": (109, "i2"),
    "samples": (115, "u2"),
    "interval": (117, "u2"),
}
_SEGY_WORDS = {"x": (181, "i4"), "y": (185, "i4"), "time_scalar": (215, "i2")}
_SU_WORDS = {"d1": (181, "f4"), "f1": (185, "f4"), "d2": (189, "f4"), "f2": (193, "f4")}
# Revision 2's first extension holds doubles, which need no scalar and overrule the words above unless they are zero.
_EXTENSION = {"relev": 33, "rdepth": 41, "selev": 49, "sdepth": 57, "sx": 97, "sy": 105, "rx": 113, "ry": 121}
_EXTENSION |= {"offset": 129, "interval": 145, "x": 161, "y": 169}
_HEIGHTS, _COORDINATES = ("relev", "selev", "sdepth", "rdepth"), ("sx", "sy", "rx", "ry", "x", "y")

DEAD = 2
_AUXILIARY = {3: "dummy", 4: "time break", 5: "uphole", 6: "sweep", 7: "timing", 8: "water break"}
_AUXILIARY |= dict.fromkeys((9, 10), "gun signature") | dict.fromkeys(range(18, 23), "vibrator")
_COMPONENTS = {11: "pressure", 12: "vertical", 13: "cross-line", 14: "in-line"}
_COMPONENTS |= {15: "rotated vertical", 16: "transverse", 17: "radial"}


def read_headers(path: Path, layout: TraceLayout, unit: str) -> Headers:
    """The words of all traces. Lengths are in metres, from ``unit``; the delay is in ms and the interval in µs."""
    words = _WORDS | (_SU_WORDS if layout.header is None else _SEGY_WORDS)
    first = next(_bytes_of(path, layout, np.arange(1), 0, layout.header_bytes))[0]
    extended = _EXTENSION if layout.extra and is_extension(first[472:480].tobytes()) else {}
    words = words | {f"exact {name}": (TRACE_HEADER + byte, "f8") for name, byte in extended.items()}
    require_memory(path, 24 * len(words) * layout.traces)
    parts: dict[str, list[np.ndarray]] = {name: [] for name in words}
    for block in _bytes_of(path, layout, np.arange(layout.traces), 0, TRACE_HEADER * (1 + bool(extended))):
        for name, (byte, kind) in words.items():
            parts[name].append(block[:, byte - 1 : byte - 1 + int(kind[1])].copy().view(layout.order + kind)[:, 0])
    with np.errstate(invalid="ignore"):
        found = {
            name: np.nan_to_num(np.concatenate(part).astype(float), posinf=0, neginf=0) for name, part in parts.items()
        }
    headers = dict.fromkeys([*_SEGY_WORDS, *_SU_WORDS, "rdepth"], np.zeros(layout.traces)) | found
    times = headers["time_scalar"] * np.isin(abs(headers["time_scalar"]), (10, 100, 1000, 10000))
    scalars = dict.fromkeys(_HEIGHTS, headers["height_scalar"]) | dict.fromkeys(_COORDINATES, headers["length_scalar"])
    for name, scalar in (scalars | {"delay": times}).items():
        headers[name] = headers[name] * np.maximum(scalar, 1) / np.maximum(-scalar, 1)
    for name in extended:
        exact = headers.pop(f"exact {name}")
        headers[name] = np.where((exact != 0) & (abs(exact) < 1e12), exact, headers[name])
    return headers | {name: METRES[unit] * headers[name] for name in (*scalars, "offset")}


def stated_unit(layout: TraceLayout) -> str | None:
    """The unit of length in bytes 3255-3256."""
    return None if layout.header is None else {1: "m", 2: "ft"}.get(layout.header.word(3255, "H"))


def live_traces(kinds: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Which traces are data, by their identification codes; and what should be said of the codes."""
    seismic, count, notes = np.isin(kinds, (0, 1, *_COMPONENTS)), len(kinds), []
    others = ~seismic & ~np.isin(kinds, (DEAD, *_AUXILIARY))
    # Programs make up codes of their own. Beside seismic traces they mark something else; alone, they are the data.
    live = seismic if seismic.any() else others
    if others.any() and not seismic.any():
        notes.append(f"the traces have the code {kinds[others][0]:g} (bytes 29-30), not that of seismic data in time")
    if dead := int((kinds == DEAD).sum()):
        notes.append(f"{dead} of {count} traces are marked dead, and are left out")
    if (rest := kinds[~live & (kinds != DEAD)].astype(int)).size:
        names = dict.fromkeys(_AUXILIARY.get(code, f"code {code}") for code in np.unique(rest)[:8].tolist())
        notes.append(f"{len(rest)} of {count} traces are dummy or auxiliary ({', '.join(names)}), and are left out")
    codes = np.unique(np.maximum(kinds[seismic], 1)).astype(int).tolist()
    if len(codes) > 1:
        names = dict.fromkeys(_COMPONENTS.get(code, "unspecified") for code in codes)
        notes.append(f"the traces mix components ({', '.join(names)}), and all are used; extract one of them")
    return live, notes


def with_true_format(
    path: Path, layout: TraceLayout, live: np.ndarray, given: str | None, key: str
) -> tuple[TraceLayout, list[str]]:
    """The layout with the kind of float that the user names or the samples show, and what should be said of that."""
    if given is not None:
        if given not in SAMPLE_FORMATS:
            raise InputError(f"{key}: must be ibm or ieee, got '{given}'")
        if layout.code not in (IBM, IEEE):
            return layout, [f"{key} is not used, since the samples are not floats of four bytes"]
        return layout._replace(code=SAMPLE_FORMATS[given]), []
    if layout.code == IBM and live.any() and _look_like_ieee(path, layout, np.flatnonzero(live)):
        note = "the format code says IBM floats, but the samples are not valid ones; they are read as IEEE"
        return layout._replace(code=IEEE), [f"{note}. To overrule that, set {key}=ibm"]
    return layout, []


def _look_like_ieee(path: Path, layout: TraceLayout, rows: np.ndarray) -> bool:
    """Whether many mantissas start with a zero digit, as no normalised IBM float does and one IEEE float in 16 does."""
    stop = layout.header_bytes + 4 * min(layout.samples, 2**16)
    blocks = _bytes_of(path, layout, rows[:: 1 + len(rows) // 50], layout.header_bytes, stop)
    words = np.concatenate(list(blocks)).view(layout.order + "u4")
    mantissas = words & 0xFFFFFF
    filled = words[mantissas > 0]
    # Some recorders keep one exponent throughout. IEEE floats cannot do that and pass through zero.
    if len(np.unique(filled >> 24 & 0x7F)) == 1 and len(np.unique(filled >> 31)) == 2:
        return False
    return bool(((mantissas > 0) & (mantissas < 0x100000)).sum() > 2 + 0.01 * len(filled))


def read_samples(path: Path, layout: TraceLayout, rows: np.ndarray) -> np.ndarray:
    """The traces with these numbers as ``[n, t]``, in float32."""
    require_memory(path, 4 * len(rows) * layout.samples)
    traces, done = np.empty((len(rows), layout.samples), np.float32), 0
    for block in _bytes_of(path, layout, rows, layout.header_bytes, layout.stride):
        with np.errstate(over="ignore", invalid="ignore"):
            traces[done : done + len(block)] = _numbers(block, layout)
        done += len(block)
    return traces


def _numbers(block: np.ndarray, layout: TraceLayout) -> np.ndarray:
    kind = FORMATS[layout.code]
    if layout.sample_bytes == 3:
        digits = block.reshape(len(block), -1, 3).astype(np.int32)
        values = digits @ np.array([2**16, 2**8, 1] if layout.order == ">" else [1, 2**8, 2**16], np.int32)
        return values - 2**24 * (values >= 2**23) if kind == "i3" else values
    values = block.view(layout.order + kind)
    if layout.code != IBM:
        return values
    # A sign, a power of 16 that is offset by 64, and a fraction of 24 bits.
    powers = np.ldexp(1.0, 4 * (np.arange(128) - 64) - 24)
    return (values & 0xFFFFFF) * np.r_[powers, -powers][values >> 24]


def _bytes_of(path: Path, layout: TraceLayout, rows: np.ndarray, start: int, stop: int) -> Iterator[np.ndarray]:
    """The bytes from ``start`` to ``stop`` of some traces, as blocks ``[n, byte]``."""
    if not len(rows):
        return
    for part in np.split(rows, np.flatnonzero(np.diff(rows // max(WINDOW // layout.stride, 1))) + 1):
        first, shape = int(part.min()), (int(np.ptp(part)) + 1, layout.stride)
        try:
            window = np.memmap(path, np.uint8, "r", layout.start + first * layout.stride, shape)
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
        yield np.ascontiguousarray(window[part - first, start:stop])
