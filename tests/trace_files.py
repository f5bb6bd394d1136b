"""SEG-Y, Seismic Unix and SEG-2 files, written byte by byte from their standards and not by the package."""

import struct

import numpy as np

WORDS = {"cdp": (21, "i"), "trid": (29, "h"), "offset": (37, "i"), "gelev": (41, "i"), "selev": (45, "i")}
WORDS |= {"scalco": (71, "h"), "sx": (73, "i"), "sy": (77, "i"), "gx": (81, "i"), "gy": (85, "i"), "units": (89, "h")}
WORDS |= {"delay": (109, "h"), "ns": (115, "H"), "dt": (117, "H"), "cdpx": (181, "i"), "cdpy": (185, "i")}
WORDS |= {"d1": (181, "f"), "f1": (185, "f"), "d2": (189, "f"), "f2": (193, "f")}
REVISION_2 = [(3501, "B", 2), (3297, "I", 16909060)]


def packed(size, order, words):
    """A header from triples of first byte, struct code and value."""
    raw = bytearray(size)
    for byte, code, value in words:
        struct.pack_into(order + code, raw, byte - 1, value)
    return raw


def stanza(text, encoding="cp037"):
    return text.ljust(3200).encode(encoding)


def write(path, traces, order=">", binary=(), text="C 1", between=b"", extra=b"", after=b"", kind="f4", **words):
    """Traces may be rows of numbers of any lengths, or their bytes. ``extra`` follows each trace header."""
    body = b""
    for k, trace in enumerate(traces):
        own = {"trid": 1, "ns": len(trace) % 2**16, "dt": 2000} | words
        header = packed(240, order, [(*WORDS[w], np.broadcast_to(v, len(traces))[k].item()) for w, v in own.items()])
        body += (
            header + extra + (trace if isinstance(trace, bytes) else np.asarray(trace).astype(order + kind).tobytes())
        )
    usual = [(3217, "H", 2000), (3221, "H", len(traces[0]) % 2**16), (3225, "H", 5), (3501, "B", 1)]
    head = stanza(text) + packed(3600, order, [*usual, *binary])[3200:]
    path.write_bytes(body if path.suffix == ".su" else head + between + body + after)
    return path


def seg2_strings(strings, order):
    raw = b""
    for keyword, value in strings.items():
        text = f"{keyword} {value}".encode("latin-1") + b"\0"
        raw += struct.pack(order + "H", len(text) + 2) + text
    return (raw + bytes(2)).ljust(-(-(len(raw) + 2) // 4) * 4, b"\0")


def write_seg2(path, traces, order="<", code=4, file_strings=None, **strings):
    """Traces are rows of numbers, or pairs of a count and bytes. A string that is a list has a value for each."""
    strings = {"SAMPLE_INTERVAL": 0.00025} | strings
    text, blocks = seg2_strings(file_strings or {}, order), []
    for k, trace in enumerate(traces):
        if not isinstance(trace, tuple):
            trace = len(trace), np.asarray(trace).astype(order + {1: "i2", 2: "i4", 4: "f4", 5: "f8"}[code]).tobytes()
        own = seg2_strings({name: v[k] if np.ndim(v) else v for name, v in strings.items()}, order)
        fixed = struct.pack(order + "2H2IB19x", 0x4422, 32 + len(own), len(trace[1]), trace[0], code)
        blocks.append(fixed + own + trace[1])
    pointers = 32 + 4 * len(blocks) + len(text) + np.cumsum([0, *map(len, blocks[:-1])])
    head = struct.pack(order + "4H6B18x", 0x3A55, 1, 4 * len(blocks), len(blocks), 1, 0, 0, 1, 10, 0)
    path.write_bytes(head + pointers.astype(order + "u4").tobytes() + text + b"".join(blocks))
    return path
