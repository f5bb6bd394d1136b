"""Writing SEG-Y revision 1: big-endian IEEE floats, in metres."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import segyio
from segyio import TraceField as Field

from jaxtomo.errors import InputError
from jaxtomo.io.reading import Say
from jaxtomo.io.text import replacing
from jaxtomo.model.grid import Grid

#: Many programs take words of two bytes as signed.
LARGEST_WORD = 32767
#: For the sample interval of a section in depth, the usual one first.
DEPTH_UNITS = {"MM": 1e-3, "M": 1.0, "CM": 1e-2, "DM": 1e-1, "UM": 1e-6}


def write_traces(path: str | Path, sources: Any, receivers: Any, t: Any, traces: Any) -> None:
    """Write ``traces [n, t]`` at even times ``t`` in s, with their ends ``[n, 2]`` as ``(z, x)`` in metres."""
    sources, receivers, t = (np.asarray(array, np.float64) for array in (sources, receivers, t))
    if np.shape(traces) != (len(sources), len(t)) or sources.shape != receivers.shape or len(t) < 2:
        raise InputError("traces must have shape [n, t], and sources and receivers [n, 2]")
    step = 1e6 * (t[-1] - t[0]) / (len(t) - 1)
    if (
        abs(step - round(step)) > 1e-2
        or not 1 <= round(step) <= LARGEST_WORD
        or abs(1e3 * t[0] - round(1e3 * t[0])) > 1e-3
        or abs(1e3 * t[0]) > LARGEST_WORD
        or abs(1e6 * np.diff(t) - step).max() > 0.1 * step
    ):
        raise InputError(
            "SEG-Y needs an even time step of whole microseconds, up to 32 ms, and a start of whole milliseconds, "
            "up to 32 s"
        )
    (sz, sx), (rz, rx) = sources.T, receivers.T
    heights = {Field.SourceSurfaceElevation: -sz, Field.ReceiverGroupElevation: -rz}
    lengths = {Field.SourceX: sx, Field.GroupX: rx, Field.CDP_X: (sx + rx) / 2}
    headers = scaled(heights, Field.ElevationScalar) | scaled(lengths, Field.SourceGroupScalar)
    shot = np.cumsum(np.r_[1, np.diff(sx) != 0])
    headers |= {Field.offset: rx - sx, Field.FieldRecord: shot, Field.DelayRecordingTime: 1e3 * t[0]}
    write_segy(
        Path(path), [np.asarray(traces)], (len(sources), len(t)), round(step), headers, ["TRACES IN TWO-WAY TIME"]
    )


def write_section(path: Path, field: np.ndarray, grid: Grid, what: str, say: Say = lambda _: None) -> None:
    """A field ``[z, x]``, one trace per column. The text header holds the axes exactly."""
    (z0, _), (dz, _) = grid.origin, grid.spacing
    fitting = {unit: size for unit, size in DEPTH_UNITS.items() if 1 <= round(dz / size) <= LARGEST_WORD}
    if not fitting or abs(z0) > LARGEST_WORD:
        raise InputError(f"{path}: SEG-Y cannot hold a depth step of {dz:g} m from {z0:g} m; use .nc or .rsf")
    errors = {unit: abs(round(dz / size) * size / dz - 1) for unit, size in fitting.items()}
    unit = "MM" if errors.get("MM", 1) < 1e-3 else min(errors, key=lambda unit: round(errors[unit], 9))
    step = round(dz / fitting[unit])
    if unit != "MM" or errors[unit] > 1e-6:
        say(f"The sample interval of {path.name} is {step} in {unit.lower()}, as its text header says.")
    if z0 != round(z0):
        say(f"The delay word of {path.name} is {round(z0)} m; its text header has the exact top, {z0:g} m.")
    headers = scaled({Field.CDP_X: grid.x, Field.SourceX: grid.x, Field.GroupX: grid.x}, Field.SourceGroupScalar)
    headers |= {Field.CDP: np.arange(len(grid.x)) + 1, Field.DelayRecordingTime: z0}
    axes = zip(("Z0", "X0", "DZ", "DX"), (*grid.origin, *grid.spacing), strict=True)
    lines = [what.upper(), f"THE SAMPLE INTERVAL IS DEPTH IN {unit}, AND THE DELAY IN M. EXACTLY, IN METRES:"]
    lines += [f"{name}={value!r}" for name, value in axes]
    write_segy(path, [field.T], field.T.shape, step, headers, lines)


def scaled(words: dict[int, np.ndarray], scalar: int) -> dict[int, Any]:
    """With the finest scalar that four bytes allow."""
    largest = max(abs(values).max() for values in words.values())
    if not largest < 2**31:
        raise InputError(f"SEG-Y cannot hold a position of {largest:g} m")
    factor = next((f for f in (1000, 100, 10) if f * largest < 2**31), 1)
    return {word: factor * values for word, values in words.items()} | {scalar: -factor if factor > 1 else 1}


def write_segy(
    path: Path,
    blocks: Iterable[np.ndarray],
    shape: tuple[int, ...],
    step: int,
    headers: dict[int, Any],
    lines: Sequence[str],
    more: Mapping[int, bytes] | None = None,
) -> None:
    """Blocks of traces that add up to ``shape``. ``more`` is for the binary header, by the first byte of each part."""
    count, samples = shape
    if samples > LARGEST_WORD:
        raise InputError(f"{path}: SEG-Y holds at most {LARGEST_WORD} samples per trace, not {samples}")
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, np.arange(samples) * step / 1000, count
    headers |= {Field.TRACE_SAMPLE_COUNT: samples, Field.TRACE_SAMPLE_INTERVAL: step, Field.CoordinateUnits: 1}
    headers |= {Field.TRACE_SEQUENCE_LINE: np.arange(count) + 1, Field.TraceIdentificationCode: 1}
    words = np.stack([np.broadcast_to(np.round(values), count) for values in headers.values()], axis=1).astype(int)
    with replacing(path) as partial:
        with segyio.create(str(partial), spec) as file:
            file.text[0] = segyio.tools.create_text_header(dict(enumerate(["WRITTEN BY JAXTOMO", *lines], 1)))
            file.bin.update(hdt=step, dto=step, mfeet=1, rev=1, trflag=1, ntrpr=0, nart=0)
            file.trace = (trace for block in blocks for trace in np.ascontiguousarray(block, np.float32))
            file.header = (dict(zip(headers, row.tolist(), strict=True)) for row in words)
        with partial.open("rb+") as written:
            for byte, content in (more or {}).items():
                written.seek(byte - 1)
                written.write(content)
