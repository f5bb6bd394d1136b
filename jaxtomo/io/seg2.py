"""SEG-2 records (Pullan, 1990): their blocks, strings and samples, in either byte order."""

import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from jaxtomo.errors import InputError

ORDERS = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
TRACE_MARK, FIXED_PART = 0x4422, 32
PACKED = 3
#: The type of a stored word, by format code. Code 3 packs four samples of 20 bits into five words.
WORDS = {1: "i2", 2: "i4", PACKED: "i2", 4: "f4", 5: "f8"}
# The file's own strings are sought in no more than this.
_MOST_TEXT = 2**20

Strings = dict[str, str]


class Trace(NamedTuple):
    """Where one trace's samples are, and what its strings say."""

    #: The byte at which the samples start.
    start: int
    samples: int
    code: int
    strings: Strings

    @property
    def size(self) -> int:
        """Of the samples, in bytes."""
        return 10 * -(-self.samples // 4) if self.code == PACKED else self.samples * int(WORDS[self.code][1])


class Seg2(NamedTuple):
    """A record without its samples."""

    path: Path
    order: str
    strings: Strings
    traces: list[Trace]

    @property
    def samples(self) -> int:
        """Those of the longest trace."""
        return max(trace.samples for trace in self.traces)

    def read(self, rows: np.ndarray) -> np.ndarray:
        """The traces with these numbers as ``[n, t]`` in float32, as stored. Short ones end in zeros."""
        found = np.zeros((len(rows), self.samples), np.float32)
        with _opened(self.path) as file, np.errstate(over="ignore", invalid="ignore"):
            for row, number in zip(found, rows, strict=True):
                trace = self.traces[number]
                stored = _block(file, self.path, trace.start, trace.size, f"trace {number + 1}")
                words = np.frombuffer(stored, self.order + WORDS[trace.code])
                row[: trace.samples] = _unpacked(words)[: trace.samples] if trace.code == PACKED else words
        return found


def is_seg2(path: Path) -> bool:
    """Whether a file starts as a SEG-2 record does, whatever its name."""
    try:
        if not path.is_file():  # a pipe would be waited on
            return False
        with path.open("rb") as file:
            head = file.read(4)
    except (OSError, ValueError):
        return False
    # Text may start with the same two letters, but not go on with so small a revision number.
    return len(head) == 4 and head[:2] in ORDERS and struct.unpack(f"{ORDERS[head[:2]]}H", head[2:])[0] < 0x200


def read_seg2(path: Path) -> Seg2:
    """Read the descriptor blocks, and check that the file holds all that they promise."""
    with _opened(path) as file:
        head, size = _block(file, path, 0, FIXED_PART, "its first block"), path.stat().st_size
        if (order := ORDERS.get(head[:2])) is None:
            raise InputError(f"{path}: is not a SEG-2 record")
        room, count = struct.unpack_from(f"{order}2H", head, 4)
        if not count:
            raise InputError(f"{path}: is a SEG-2 record with no traces")
        pointers = struct.unpack(f"{order}{count}I", _block(file, path, FIXED_PART, 4 * count, "its list of traces"))
        ends = head[9 : 9 + min(head[8], 2)] or b"\0"
        traces = [_trace(file, path, order, ends, at, number) for number, at in enumerate(pointers, 1)]
        for number, trace in enumerate(traces, 1):
            if trace.start + trace.size > size:
                raise InputError(f"{path}: is truncated: it ends within trace {number} of {count}")
        if not any(trace.samples for trace in traces):
            raise InputError(f"{path}: its traces hold no samples")
        if count * max(trace.samples for trace in traces) > 16 * size:
            raise InputError(f"{path}: is damaged: its traces overlap, or differ absurdly in length")
        start = file.seek(FIXED_PART + max(room, 4 * count))
        text = file.read(min(max(min(pointers) - start, 0), _MOST_TEXT))
    return Seg2(path, order, _strings(text, order, ends), traces)


def _trace(file: BinaryIO, path: Path, order: str, ends: bytes, at: int, number: int) -> Trace:
    fixed = _block(file, path, at, FIXED_PART, f"trace {number}")
    mark, length, _, samples, code = struct.unpack_from(f"{order}2H2IB", fixed)
    if mark != TRACE_MARK or length < FIXED_PART:
        raise InputError(f"{path}: is damaged: trace {number} is not at byte {at}, where the list of traces puts it")
    if code not in WORDS:
        raise InputError(f"{path}: trace {number} has the sample format {code}, but SEG-2 knows only 1 to 5")
    text = _block(file, path, at + FIXED_PART, length - FIXED_PART, f"trace {number}")
    return Trace(at + length, samples, code, _strings(text, order, ends))


def _strings(text: bytes, order: str, ends: bytes) -> Strings:
    """Each string is its own length, a keyword and a value. A length of zero ends the list."""
    found: Strings = {}
    at = 0
    while at + 2 <= len(text) and (length := struct.unpack_from(f"{order}H", text, at)[0]) >= 2:
        words = text[at + 2 : at + length].split(ends)[0].replace(b"\0", b" ").decode("latin-1").split()
        if words:
            found.setdefault(words[0].upper(), " ".join(words[1:]))
        at += length
    return found


def _unpacked(words: np.ndarray) -> np.ndarray:
    """A word of four exponents, lowest bits first, precedes four mantissas in one's complement."""
    groups = words.reshape(-1, 5).astype(np.int64)
    exponents, mantissas = groups[:, :1] >> np.arange(0, 16, 4) & 15, groups[:, 1:]
    return ((mantissas + (mantissas < 0)) * 2**exponents).ravel()


def _opened(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _block(file: BinaryIO, path: Path, start: int, size: int, what: str) -> bytes:
    file.seek(start)
    if len(found := file.read(size)) < size:
        raise InputError(f"{path}: is truncated: it ends within {what}")
    return found
