"""Madagascar's regularly sampled format: a header of ``key=value``, and samples after it or in another file."""

import contextlib
import math
import re
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.columns import METRES, UNITS
from jaxtomo.io.limits import require_nodes
from jaxtomo.io.text import read_bytes, write_text

END_OF_HEADER = b"\x0c\x0c\x04"
_TYPES = {"float": "f4", "double": "f8", "int": "i4", "short": "i2"}


def read_rsf(path: Path) -> tuple[dict[str, np.ndarray], str | None]:
    """Arrays in metres, and the unit of velocity if the header has one. Axis 1 is depth, unless its label says x."""
    head, embedded, samples = read_bytes(path).partition(END_OF_HEADER)
    pairs = re.findall(r"""(?<!\S)(\w+)=("[^"\n]*"|'[^'\n]*'|\S*)""", head.decode("utf-8", "replace"))
    keys = {key: value.strip("\"'") for key, value in pairs}  # a later value replaces an earlier one

    def value(key: str, default: float | None = None) -> float:
        with contextlib.suppress(ValueError):
            found = float(keys.get(key, str(default)))
            if math.isfinite(found) and (key[0] != "n" or found >= 1 and found % 1 == 0):
                return found
        raise InputError(f"{path}: the header needs a number for {key}, and has {keys.get(key, 'none')}")

    names, shape = keys.get("fields", "v").split(), [int(value(f"n{k}", None if k < 3 else 1)) for k in range(1, 10)]
    require_nodes(path, shape[0] * shape[1])
    if math.prod(shape[2:]) != len(names):
        raise InputError(f'{path}: has a third axis, but a model is 2-D; name its planes as fields="vp0 epsilon delta"')
    if not embedded:
        if "\0" in keys.get("in", "\0"):
            raise InputError(f"{path}: the header has no in= to name its samples")
        named = path.parent / keys["in"]
        samples = read_bytes(named if named.is_file() else path.parent / Path(keys["in"]).name)
    form, _, kind = keys.get("data_format", "native_float").partition("_")
    if form not in ("native", "xdr", "ascii") or kind not in _TYPES:
        raise InputError(f"{path}: data_format={keys['data_format']} is not native, xdr or ascii real numbers")
    try:
        dtype = ("<" if form == "native" else ">") + _TYPES[kind]
        values = np.array(samples.split(), float) if form == "ascii" else np.frombuffer(samples, dtype)
    except ValueError as error:
        raise InputError(f"{path}: its samples cannot be read as {form}_{kind}: {error}") from None
    if values.size != math.prod(shape):
        raise InputError(f"{path}: has {values.size} samples, but its header counts {math.prod(shape)}")
    axes = []
    for k in (1, 2):
        if (unit := keys.get(f"unit{k}", "m").lower() or "m") not in METRES:
            raise InputError(f"{path}: unit{k}={unit} is not a length; a model is in depth")
        axes.append(METRES[unit] * (value(f"o{k}", 0) + value(f"d{k}") * np.arange(shape[k - 1])))
    planes = values.astype(np.float64).reshape(len(names), shape[1], shape[0])
    if keys.get("label1", "").lower() in ("x", "distance", "lateral", "position"):
        planes, axes = planes.swapaxes(1, 2), axes[::-1]
    arrays = {name: plane.T for name, plane in zip(names, planes, strict=True)} | {"z": axes[0], "x": axes[1]}
    return arrays, unit if (unit := keys.get("unit", "").lower()) in UNITS["velocity"] else None


def write_rsf(path: Path, fields: dict[str, np.ndarray], z: np.ndarray, x: np.ndarray) -> None:
    """One file, with native floats after the header."""
    lines = [
        f'n{k}={len(axis)} o{k}={axis[0]} d{k}={np.ptp(axis) / (len(axis) - 1)} label{k}="{label}" unit{k}="m"'
        for k, (axis, label) in enumerate(((z, "Depth"), (x, "Distance")), 1)
    ]
    lines += [f'n3={len(fields)} fields="{" ".join(fields)}" unit="m/s" data_format="native_float" esize=4 in="stdin"']
    samples = np.stack([field.T for field in fields.values()]).astype("<f4").tobytes()
    write_text(path, "\n".join(["jaxtomo", *lines, "", ""]).encode() + END_OF_HEADER + samples)
