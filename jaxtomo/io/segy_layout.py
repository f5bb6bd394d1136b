"""Where the traces of a SEG-Y or Seismic Unix file lie: the one layout with which its size and headers agree.

Bytes count from 1, as in the standard (SEG Technical Standards Committee, 2017).
"""

import itertools
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.seg2 import is_seg2
from jaxtomo.io.signatures import refuse_unread
from jaxtomo.io.text import read_bytes

FILE_HEADER, TEXT_HEADER, TRACE_HEADER, TAPE_LABEL = 3600, 3200, 240, 128
IBM, FIXED_WITH_GAIN, IEEE = 1, 4, 5
#: The kind of number and its bytes, by format code.
FORMATS = {1: "u4", 2: "i4", 3: "i2", 4: "i4", 5: "f4", 6: "f8", 7: "i3", 8: "i1"}
FORMATS |= {9: "i8", 10: "u4", 11: "u2", 12: "u8", 15: "u3", 16: "u1"}
SUFFIXES = (".sgy", ".segy", ".su")
# So many trace headers are asked whether a layout is right.
WITNESSES = 64


class FileHeader(NamedTuple):
    """The textual and the binary header, in one byte order."""

    raw: bytes
    order: str

    def word(self, byte: int, code: str) -> Any:
        return struct.unpack_from(self.order + code, self.raw, byte - 1)[0]

    @property
    def text(self) -> str:
        return _decoded(self.raw[:TEXT_HEADER])

    @property
    def revision(self) -> int:
        """Writers disagree on which of its two bytes comes first."""
        major, minor = self.raw[3500:3502]
        if major == 0 or (self.order, major, minor) == ("<", 1, 2):
            major, minor = minor, major
        return major if major <= 2 and minor <= 1 else 0

    def extended(self, byte: int, code: str) -> Any:
        """A word that only revision 2 assigns."""
        return self.word(byte, code) if self.revision == 2 else 0

    @property
    def interval(self) -> float:
        """In microseconds; zero if it is not given."""
        exact = self.extended(3273, "d")
        return exact if 1e-9 < exact < 1e12 else self.word(3217, "H")


class TraceLayout(NamedTuple):
    """Where the samples are, and how they are stored."""

    order: str
    code: int
    samples: int
    #: The bytes from ``start`` to ``end`` hold the traces.
    start: int
    end: int
    #: Further headers of 240 bytes before the samples of each trace.
    extra: int = 0
    #: Seismic Unix has none.
    header: FileHeader | None = None

    @property
    def sample_bytes(self) -> int:
        return int(FORMATS[self.code][1])

    @property
    def header_bytes(self) -> int:
        return TRACE_HEADER * (1 + self.extra)

    @property
    def stride(self) -> int:
        return self.header_bytes + self.samples * self.sample_bytes

    @property
    def traces(self) -> int:
        return max(self.end - self.start, 0) // self.stride

    @property
    def fits(self) -> bool:
        return self.traces > 0 and (self.end - self.start) % self.stride == 0


def holds_traces(path: Path) -> bool:
    """Whether a file is SEG-Y, Seismic Unix or SEG-2, by its name or else by its content."""
    if path.suffix.lower() in SUFFIXES or is_seg2(path):
        return True
    if path.suffix.lower() in (".bin", ".raw", ".rsf", ".npz", ".nc") or bytes(4) not in read_bytes(path, FILE_HEADER):
        return False
    try:
        layout = layout_of(path)
    except InputError:
        return False
    return layout.header is not None or layout.traces > 1 or layout.samples > WITNESSES


def layout_of(path: Path) -> TraceLayout:
    """The layout of a file, whatever its name; or an error that says why it has none."""
    head = read_bytes(path, TAPE_LABEL + FILE_HEADER)
    refuse_unread(path, head)
    size, is_su = path.stat().st_size, path.suffix.lower() == ".su"
    with path.open("rb") as file:
        standard, bare = list(_standard_layouts(file, head, size, path)), _bare_layouts(head, size)
        layouts = bare + standard if is_su else standard + bare
        votes = [_votes(file, layout) for layout in layouts]
        # SEG-Y's trace headers may all be silent or stale. Seismic Unix has nothing else to go by.
        possible = [
            (agree.mean(), layout)
            for layout, agree in zip(layouts, votes, strict=True)
            if layout.fits and (layout.header is not None or agree.mean() > 0.5)
        ]
        share, best = max(possible, key=lambda pair: pair[0], default=(0.0, None))
        if share < 1:
            _refuse_uneven(file, layouts, path)
    # A layout that many headers confirm, in a file too short for it, beats one that fits the size by chance.
    named = [pair for pair in zip(votes, layouts, strict=True) if is_su or pair[1].header or pair[0].sum() > 1]
    agree, cut = max(named, key=lambda pair: pair[0].sum(), default=(np.zeros(0), None))
    if best is not None and (share > 0.5 or agree.sum() < 2 or agree.mean() <= 0.5):
        if best.code == FIXED_WITH_GAIN:
            raise InputError(f"{path}: has samples in format 4, fixed point with gain, which is not supported")
        return best
    raise InputError(f"{path}: {_why_not(cut, head, size)}")


def _why_not(layout: TraceLayout | None, head: bytes, size: int) -> str:
    if layout is not None:
        if layout.header is not None and layout.header.extended(3529, "i") < 0:
            return "ends in an unstated number of trailer records, which is not supported"
        return f"is truncated: it ends within trace {layout.traces + 1}, at {layout.samples} samples per trace"
    if size >= FILE_HEADER and _decoded(head[:TEXT_HEADER]).lstrip().startswith("C") and b"\0" in head[3200:3600]:
        code = min(struct.unpack_from(order + "H", head, 3224)[0] for order in "<>")
        if code not in FORMATS:
            return f"has the sample format {code} (bytes 3225-3226), which SEG-Y does not define"
        return "no header gives the number of samples"
    return "is not a SEG-Y or Seismic Unix file, or is cut off within its headers"


def _standard_layouts(file: BinaryIO, head: bytes, size: int, path: Path) -> Iterator[TraceLayout]:
    """What the binary header says, and then the ways in which it is often wrong."""
    label = TAPE_LABEL if _decoded(head[:TAPE_LABEL])[4:9] in ("SY1.0", "SY2.0", "SY2.1") else 0
    if size < label + FILE_HEADER:
        return
    if head[label + 3296 : label + 3300] == b"\x02\x01\x04\x03":
        raise InputError(f"{path}: has its bytes swapped in pairs (bytes 3297-3300), which is not supported")
    for order in "><":
        header = FileHeader(head[label : label + FILE_HEADER], order)
        if (code := header.word(3225, "H")) not in FORMATS:
            continue
        # Revision 2.0 counts the extra trace headers in four bytes, and 2.1 in two.
        extras = [n for n in (header.extended(3507, "I"), header.extended(3507, "H")) if 0 < n < 1000]
        for start, extra in itertools.product(_starts(file, header, label), dict.fromkeys([*extras, 0])):
            counts = (header.extended(3269, "I"), header.word(3221, "H"), _stated_count(file, start, order, extra))
            for samples in filter(None, dict.fromkeys(counts)):
                layout = TraceLayout(order, code, samples, start, size, extra, header)
                trailers, traces = header.extended(3529, "i"), header.extended(3513, "Q")
                if trailers > 0:
                    yield layout._replace(end=size - TEXT_HEADER * trailers)
                elif trailers < 0:
                    yield layout._replace(end=_trailer_start(file, layout, traces))
                yield layout


def _starts(file: BinaryIO, header: FileHeader, label: int) -> list[int]:
    """Where the first trace may lie, the likeliest place first."""
    plain, count = label + FILE_HEADER, header.word(3505, "h")
    counted = plain + TEXT_HEADER * max(count, 0)
    file.seek(found := plain)
    while _is_text(record := file.read(TEXT_HEADER)):
        found += TEXT_HEADER
        if "((seg:endtext))" in _decoded(record).lower().replace(" ", ""):
            break
    offset = header.extended(3521, "Q")
    stated = [label + offset] if FILE_HEADER <= offset < 2**40 else []
    # Revision 0 does not assign the count, so it may hold anything.
    return list(dict.fromkeys([*stated, *([counted] if header.revision and count >= 0 else []), found, counted, plain]))


def _trailer_start(file: BinaryIO, layout: TraceLayout, traces: int) -> int:
    """The end of the counted traces, or else the place where text records follow whole traces."""
    if 0 < traces <= layout.traces:
        return layout.start + traces * layout.stride
    for end in range(layout.end - TEXT_HEADER, max(layout.start, layout.end - 1000 * TEXT_HEADER), -TEXT_HEADER):
        file.seek(end)
        if layout._replace(end=end).fits and _decoded(file.read(TEXT_HEADER)).startswith("(("):
            return end
    return layout.end


def _bare_layouts(head: bytes, size: int) -> list[TraceLayout]:
    """Those of Seismic Unix, the one with more ordinary samples first."""
    counts = {order: struct.unpack_from(f"{order}H", head, 114)[0] for order in "><" if size >= TRACE_HEADER}
    layouts = [TraceLayout(order, IEEE, count, 0, size) for order, count in counts.items() if count]
    return sorted(layouts, key=lambda layout: -_plausibility(head, layout))


def _plausibility(head: bytes, layout: TraceLayout) -> float:
    """The share of the first samples that are of an ordinary size. Swapped bytes give wild exponents."""
    count = min(layout.samples, (len(head) - TRACE_HEADER) // 4)
    with np.errstate(invalid="ignore"):
        size = abs(np.frombuffer(head, f"{layout.order}f4", count, TRACE_HEADER))
        ordinary = np.mean((size == 0) | ((size > 1e-12) & (size < 1e12))) if count else 0.0
    number, kind, interval = struct.unpack_from(f"{layout.order}I24xH86xH", head)
    # The header's own words decide where the samples cannot, as when the trace starts with silence.
    return float(ordinary) + 0.1 * ((0 < number < 2**16) + (0 < kind < 256)) + 0.01 * (interval % 25 == 0)


def _stated_count(file: BinaryIO, at: int, order: str, extra: int) -> int:
    """The samples that the trace header at a place counts, or its first extension; zero past the file's end."""
    file.seek(at)
    raw = file.read(2 * TRACE_HEADER).ljust(2 * TRACE_HEADER, b"\0")
    extended = struct.unpack_from(f"{order}I", raw, TRACE_HEADER + 136)[0] if extra and is_extension(raw[-8:]) else 0
    return extended or struct.unpack_from(f"{order}H", raw, 114)[0]


def _votes(file: BinaryIO, layout: TraceLayout) -> np.ndarray:
    """Whether each of some trace headers, the first ones and others from all along the file, repeats the count."""
    last = max(layout.end - layout.start - TRACE_HEADER, 0) // layout.stride
    rows = np.unique(np.r_[: min(last + 1, WITNESSES // 2), np.linspace(0, last, WITNESSES // 2).astype(int)])
    counts = [_stated_count(file, layout.start + int(k) * layout.stride, layout.order, layout.extra) for k in rows]
    return np.array([count in (layout.samples, layout.samples % 2**16) for count in counts])


def _refuse_uneven(file: BinaryIO, layouts: list[TraceLayout], path: Path) -> None:
    """Raise if the traces, each taken at its own length, lead exactly to the file's end."""
    for layout in {each._replace(samples=0): None for each in layouts}:
        at, lengths, extras = layout.start, dict[int, int](), set()
        for trace in itertools.count(1):
            if at >= layout.end or not (count := _stated_count(file, at, layout.order, layout.extra)):
                break
            extra = layout.extra and _own_extra(file, at, layout)
            lengths.setdefault(count, trace)
            extras.add(extra)
            at += TRACE_HEADER * (1 + extra) + count * layout.sample_bytes
        if at == layout.end and len(lengths) > 1:
            (first, _), (other, trace) = list(lengths.items())[:2]
            raise InputError(
                f"{path}: trace 1 has {first} samples and trace {trace} has {other}; "
                "traces of different lengths are not supported"
            )
        if at == layout.end and len(extras) > 1:
            raise InputError(f"{path}: its traces have different numbers of extra headers, which is not supported")


def _own_extra(file: BinaryIO, at: int, layout: TraceLayout) -> int:
    file.seek(at + TRACE_HEADER)
    raw = file.read(TRACE_HEADER)
    return (is_extension(raw[232:]) and struct.unpack_from(f"{layout.order}H", raw, 156)[0]) or layout.extra


def is_extension(name: bytes) -> bool:
    """Whether the last eight bytes of an extra trace header name the standard's own extension."""
    return name in (b"SEG00001", "SEG00001".encode("cp037"))


def _decoded(raw: bytes) -> str:
    """Text in EBCDIC or in ASCII."""
    ebcdic = raw.count(0x40) + len(raw.translate(None, bytes(range(0x80)))) > raw.count(0x20)
    return raw.decode("cp037" if ebcdic else "latin-1")


def _is_text(record: bytes) -> bool:
    """Whether 3200 bytes are an extended textual header. A trace header has zeros among its first bytes."""
    if len(record) != TEXT_HEADER or b"\0" in record[:8]:
        return False
    text = _decoded(record).rstrip("\0")
    plain = sum(letter.isascii() and (letter.isprintable() or letter.isspace()) for letter in text)
    return len(text) > 8 and plain >= math.ceil(0.95 * len(text))
