"""Shot records as one SEG-Y file, with their geometry in its headers."""

import struct
from pathlib import Path

import numpy as np
from segyio import TraceField as Field

from jaxtomo.errors import InputError
from jaxtomo.io.records import Records
from jaxtomo.io.segy_out import LARGEST_WORD, scaled, write_segy


def write_records(path: Path, records: Records) -> None:
    """One field record for each shot, with the channel as its trace number. Short traces end in zeros."""
    step = 1e6 * float(records.intervals[0])
    if len(odd := np.flatnonzero(abs(1e6 * records.intervals / step - 1) > 1e-4)):
        raise InputError(f"{records.files[odd[0]]}: has another sample interval than {records.files[0].name}")
    if not 1 <= round(step) <= LARGEST_WORD or abs(records.starts).max() > LARGEST_WORD / 1e3:
        raise InputError(f"{path}: SEG-Y holds only sample intervals of 1 µs to 32 ms, and delays of up to 32 s")
    (sx, sy, sz), (rx, ry, rz) = records.sources.T, records.receivers.T
    lengths = {Field.SourceX: sx, Field.SourceY: sy, Field.GroupX: rx, Field.GroupY: ry}
    heights = {Field.SourceSurfaceElevation: -sz, Field.ReceiverGroupElevation: -rz}
    headers = scaled(lengths, Field.SourceGroupScalar) | scaled(heights, Field.ElevationScalar)
    headers |= {Field.FieldRecord: records.shots + 1, Field.TraceNumber: records.channels}
    headers |= {Field.offset: np.copysign(np.hypot(rx - sx, ry - sy), rx - sx)} | _delay_words(1e3 * records.starts)
    samples = max(len(records.opened(number).t) for number in range(len(records.files)))
    gathers = map(records.read, range(records.shot_count))
    padded = (np.pad(traces, ((0, 0), (0, samples - traces.shape[1]))) for traces in gathers)
    # Only revision 2 can state a fraction of a microsecond.
    exact = {3273: struct.pack(">d", step), 3501: b"\2\0"} if abs(step - round(step)) > 1e-6 * step else {}
    write_segy(path, padded, (len(records), samples), round(step), headers, ["SHOT RECORDS"], exact)


def _delay_words(delays: np.ndarray) -> dict[int, np.ndarray | int]:
    """From ms. The scalar for times is used only where whole milliseconds will not do."""
    if abs(delays - delays.round()).max() < 1e-6:
        return {Field.DelayRecordingTime: delays}
    factor = next(each for each in (1000, 100, 10, 1) if each * abs(delays).max() <= LARGEST_WORD)
    return {Field.DelayRecordingTime: factor * delays, Field.ScalarTraceHeader: -factor}
