"""Models as SEG-Y or Seismic Unix, with a trace for each column."""

import re
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.limits import require_nodes
from jaxtomo.io.model_formats import Layout
from jaxtomo.io.model_units import Stated
from jaxtomo.io.reading import Say
from jaxtomo.io.segy_layout import TraceLayout, layout_of
from jaxtomo.io.segy_out import DEPTH_UNITS, LARGEST_WORD
from jaxtomo.io.segy_traces import DEAD, Headers, live_traces, read_headers, read_samples, stated_unit, with_true_format
from jaxtomo.io.units import METRES
from jaxtomo.model.line import project

#: The identification codes with which Seismic Unix marks traces in depth.
SU_DEPTH = (30, 130)


def states_depth(path: Path) -> bool:
    """Whether a file says that it is a section in depth, and at what step."""
    layout = layout_of(path)
    if layout.header is not None:
        return bool(_written_axes(layout))
    first = read_headers(path, layout._replace(end=layout.stride), "m")
    return bool(first["d1"][0] > 0 and (first["kind"][0] in SU_DEPTH or first["interval"][0] == 0))


def states_interval(path: Path) -> bool:
    """Whether any header gives a sample interval, as one of traces in time must."""
    layout = layout_of(path)
    return bool(layout.header and layout.header.interval or read_headers(path, layout, "m")["interval"].any())


def read_segy(path: Path, keys: Layout, say: Say) -> dict[str, Stated]:
    """The keys overrule the trace headers, and those overrule a text header that they have outdated."""
    if any(np.size(given) > 2 for given in (keys.spacing, keys.origin) if given is not None):
        raise InputError(f"{path}: a model in SEG-Y is 2-D, so model_file.spacing and model_file.origin are [z, x]")
    layout = layout_of(path)
    require_nodes(path, layout.traces * layout.samples, 1)
    unit = stated_unit(layout) or "m"
    headers = read_headers(path, layout, unit)
    live, notes = live_traces(np.where(np.isin(headers["kind"], SU_DEPTH), 1, headers["kind"]))
    if not live.any() or (headers["kind"] == DEAD).any():
        raise InputError(f"{path}: trace {np.argmax(~live) + 1} is marked dead or auxiliary, so a column has no values")
    layout, format_notes = with_true_format(path, layout, live, keys.sample_format, "model_file.sample_format")
    for note in (*notes, *format_notes):
        say(f"Warning: {path.name}: {note}.")
    headers = {name: values[live] for name, values in headers.items()}
    spacing = (None, None) if keys.spacing is None else np.broadcast_to(keys.spacing, 2).tolist()
    origin = keys.origin or (None, None)
    z0, dz = _depth_axis(path, layout, headers, unit, say if keys.origin is None else lambda _: None)
    if not (dz := spacing[0] or dz):
        raise InputError(f"{path}: SEG-Y has no standard unit of depth; set model_file.spacing=[dz,dx] in metres")
    x, line = _lateral_axis(path, layout, headers, origin[1], spacing[1], say)
    z = (z0 if origin[0] is None else origin[0]) + dz * np.arange(layout.samples)
    v = read_samples(path, layout, np.flatnonzero(live)).T.astype(np.float64)
    return {"v": Stated(v), "z": Stated(z, "m", False, was=unit), "x": Stated(x, "m")} | line


def _written_axes(layout: TraceLayout) -> dict[str, float]:
    """The axes in the text header of a section that ``write_section`` wrote; none for any other."""
    text = layout.header.text if layout.header else ""
    found = dict(re.findall(r"\b(Z0|X0|DZ|DX)=(-?\d+\.?\d*(?:e[-+]?\d+)?)", text))
    return {name: float(value) for name, value in found.items()} if len(found) == 4 else {}


def _depth_axis(path: Path, layout: TraceLayout, headers: Headers, unit: str, say: Say) -> tuple[float, float | None]:
    """The top, and the step if the file states it."""
    delay = float(headers["delay"][0])
    if np.ptp(headers["delay"]) > 0:
        raise InputError(f"{path}: its traces start at different depths (bytes 109-110); shift them to one datum")
    if layout.header is None and (headers["d1"][0] > 0 or headers["f1"][0]):
        return float(headers["f1"][0]), float(headers["d1"][0]) if states_depth(path) else None
    if layout.header is None or not (written := _written_axes(layout)):
        if delay:
            say(f"The delay word puts the top at z = {delay:g} {unit}; model_file.origin overrules that.")
        return delay * METRES[unit], None
    named = re.search(r"DEPTH IN ([A-Z]+),", layout.header.text)
    size = DEPTH_UNITS.get(named[1] if named else "MM", 1e-3)
    z0, dz, step = written["Z0"], written["DZ"], headers["interval"][0] or layout.header.interval
    # Version 0.1.0 clipped both words.
    if abs(np.clip(z0, -LARGEST_WORD, LARGEST_WORD) - delay) > 0.51:
        say(f"Warning: {path.name}: the text header puts the top at {z0:g} m, but the traces' {delay:g} m is used.")
        z0 = delay
    if step and abs(np.clip(dz / size, 1, LARGEST_WORD) - step) > 0.51:
        say(f"Warning: {path.name}: the text header has a step of {dz:g} m, but the traces' {step * size:g} m is used.")
        dz = step * size
    return z0, dz


def _lateral_axis(
    path: Path, layout: TraceLayout, headers: Headers, x0: float | None, dx: float | None, say: Say
) -> tuple[np.ndarray, dict[str, Stated]]:
    """The x of each trace, which may fall; and the line on the map, if x is measured along one."""
    columns, written, line = np.arange(len(headers["x"])), _written_axes(layout), {}
    own = written["X0"] + written["DX"] * columns if written else None
    if headers["d2"][0] > 0:
        own = headers["f2"][0] + headers["d2"][0] * columns
    words = (np.c_[headers[f"{end}x"], headers[f"{end}y"]] for end in ("", "r", "s"))
    points = next((points for points in words if np.ptp(points, axis=0).any()), None)
    if points is not None and not np.isin(headers["units"], (2, 3, 4)).any():
        projection = project(points)
        if not projection.is_line:
            raise InputError(f"{path}: is a 3-D volume, since its traces lie on no line; extract one")
        along, rounding = projection.along, 0.75 / max(-headers["length_scalar"][0], 1)
        if own is None or abs(own - along).max() > rounding:
            even = np.linspace(along[0], along[-1], len(along))
            off, step = abs(along - even).max(), abs(even[1] - even[0])
            if off > max(0.25 * step, 2 * rounding) or step == 0:
                if dx is None:
                    raise InputError(
                        f"{path}: its traces are not evenly spaced; to take them so, set model_file.spacing"
                    )
                say(f"Warning: {path.name}: its traces lie up to {off:.3g} m from even steps, and are taken as even.")
            if written:
                say(f"Warning: {path.name}: the trace headers give another x than the text header, and are used.")
            own = even if step else own
            if projection.note is not None and x0 is None:
                say(projection.note)
                line = {"line": Stated(np.array(projection.line))}
    if own is None:
        if dx is None:
            raise InputError(f"{path}: its traces have no coordinates; set model_file.spacing=[dz,dx] in metres")
        return (x0 or 0.0) + dx * columns, line
    step, span = np.ptp(own) / max(len(own) - 1, 1), np.ptp(own)
    if dx is not None and abs(dx * (len(own) - 1) - span) > max(0.5 * step, 0.002 * span):
        say(f"Warning: {path.name}: its traces are {step:.6g} m apart, but model_file.spacing's {dx:g} m is used.")
    if x0 is None and dx is None:
        return own, line
    return (own.min() if x0 is None else x0) + (dx or step) * (columns if own[0] <= own[-1] else columns[::-1]), line
