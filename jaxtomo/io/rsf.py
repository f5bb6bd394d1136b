"""Madagascar's regularly sampled format: a header of ``key=value``, and samples after it or in another file."""

import contextlib
import math
import os
import re
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.limits import require_nodes
from jaxtomo.io.model_formats import by_columns
from jaxtomo.io.model_units import Stated, is_velocity
from jaxtomo.io.reading import Say
from jaxtomo.io.text import read_bytes, write_text
from jaxtomo.io.units import METRES, UNITS, kind_of, points_up, spelt, split_unit
from jaxtomo.model.grid import Grid, axis_names

END_OF_HEADER = b"\x0c\x0c\x04"
LONGEST_HEADER = 2**22
_TYPES = {"float": "f4", "double": "f8", "int": "i4", "short": "i2"}
_LABELS = {
    "time": r"time|twt|owt|t0?|tau",
    "z": r"z|depth|tvd|vertical|elev(?:ation)?|height|altitude",
    "x": r"[xy]|distance|lateral|horizontal|position|midpoint|offset|easting|northing|range|in-?line|cross-?line",
    "count": r"cmp|cdp|traces?",
}


class _Header(dict[str, str]):
    """The keys of a header. A later value replaces an earlier one."""

    def __init__(self, path: Path, text: str) -> None:
        pairs = re.findall(r"""(?<!\S)(\w+)=("[^"\n]*"|'[^'\n]*'|\S*)""", text)
        super().__init__({key: value.strip("\"'") for key, value in pairs})
        self.path = path

    def number(self, key: str, default: float | None = None) -> float:
        with contextlib.suppress(ValueError):
            found = float(self.get(key, str(default)))
            if math.isfinite(found) and (key[0] != "n" or found >= 1 and found % 1 == 0):
                return found
        raise InputError(f"{self.path}: the header needs a number for {key}, and has {self.get(key, 'none')}")

    def unit(self, axis: object = "") -> str:
        """From its own key, or else from a label such as ``Depth (km)``."""
        labelled = (spelt(unit) for _, unit in split_unit(self.get(f"label{axis}", "")))
        return spelt(self.get(f"unit{axis}", "")) or next(filter(kind_of, labelled), "")

    def role(self, axis: int) -> str | None:
        words = re.findall(r"[a-z0-9-]+", self.get(f"label{axis}", "").lower())
        return next((role for role, names in _LABELS.items() if any(re.fullmatch(names, w) for w in words)), None)


def read_rsf(path: Path, velocity_unit: str | None, say: Say) -> dict[str, Stated]:
    """The axes are z, x and in 3-D y, unless the labels say otherwise. Several fields lie along the last."""
    head, embedded, _ = read_bytes(path, LONGEST_HEADER).partition(END_OF_HEADER)
    keys = _Header(path, head.decode("utf-8", "replace"))
    names = keys.get("fields", "v").split()
    shape = [int(keys.number(f"n{k}", None if k < 3 else 1)) for k in range(1, 10)]
    # A section that was cut from a volume keeps an axis of one sample.
    long = [k for k, count in enumerate(shape, 1) if count > 1][: -1 if len(names) > 1 else None]
    axes = long if len(long) in (2, 3) else [1, 2]
    counts = [shape[k - 1] for k in axes]
    require_nodes(path, math.prod(counts), len(names))
    # Planes that are fields have no spacing.
    if math.prod(shape) != math.prod(counts) * len(names) or len(axes) == 3 and f"d{axes[2]}" not in keys:
        raise InputError(
            f"{path}: has a third axis without a spacing d3, or more axes than a model; "
            'if the last holds several fields, name them as fields="vp0 epsilon delta"'
        )
    planes = _samples(keys, len(head + embedded) if embedded else None, math.prod(shape)).reshape(-1, *counts[::-1])
    order = _order(keys, axes)
    unit = _velocity_unit(keys, velocity_unit, say) if any(map(is_velocity, names)) else ""
    fields = {
        name: Stated(plane.T.transpose([axes.index(k) for k in order]), unit * is_velocity(name))
        for name, plane in zip(names, planes, strict=True)
    }
    fields |= {name: _axis(keys, k, shape[k - 1], say) for name, k in zip(axis_names(len(axes)), order, strict=True)}
    if len(axes) == 3 and "rotation" in keys:
        fields["rotation"] = Stated(np.array(keys.number("rotation")))
        if "pivot_x" in keys:
            fields["pivot"] = Stated(np.array([keys.number("pivot_y"), keys.number("pivot_x")]))
    return fields


def _order(keys: _Header, axes: list[int]) -> list[int]:
    """The file's axes in the order of a model's."""
    roles = [keys.role(k) for k in axes]
    if roles.count("z") > 1 or roles.count("x") == len(axes):
        labels = " and ".join(keys.get(f"label{k}", "") for k in axes)
        raise InputError(f"{keys.path}: its axes are {labels}, but a model has one of depth, and distance on the rest")
    likelihood = {"z": 0, "time": 1, None: 2}
    depth = min(axes, key=lambda k: likelihood.get(keys.role(k), 3))
    across = [k for k in axes if k != depth][::-1]
    labels_of_x = [re.match(r"(?i)\s*(x|east\w*)\b", keys.get(f"label{k}", "")) for k in across]
    labels_of_y = [re.match(r"(?i)\s*(y|north\w*)\b", keys.get(f"label{k}", "")) for k in across]
    return [depth, *across[:: -1 if labels_of_x[0] or labels_of_y[-1] else 1]]


def _axis(keys: _Header, k: int, count: int, say: Say) -> Stated:
    unit, role, label = keys.unit(k), keys.role(k), keys.get(f"label{k}", "")
    if kind_of(unit) == "time" or role == "time" and not unit:
        key = f"unit{k}={keys[f'unit{k}']}" if keys.get(f"unit{k}") else f"label{k}={label}"
        raise InputError(f"{keys.path}: {key} is not a length but a time; a model is in depth")
    if unit and unit not in METRES:
        raise InputError(f"{keys.path}: unit{k}={unit} is not a known length; use one such as m, km or ft")
    if role == "time":
        say(f"Warning: {keys.path.name}: label{k} says {label}, but the axis is in {unit} and is taken for depth.")
    if role == "count" and not unit:
        say(f"Warning: {keys.path.name}: axis {k}, {label}, has no unit. Its numbers are taken for distances.")
    values = keys.number(f"o{k}", 0) + keys.number(f"d{k}") * np.arange(count)
    return Stated(values, unit, points_up(f"{label} {keys.get(f'unit{k}', '')}"))


def _velocity_unit(keys: _Header, given: str | None, say: Say) -> str:
    unit, label = keys.unit(), keys.get("label", "")
    if kind_of(unit) == "slope" or "slowness" in label.lower():
        raise InputError(f"{keys.path}: holds slowness ({label or unit}), but a model is velocity")
    if not unit or unit in UNITS["velocity"]:
        return unit
    if given is None:
        raise InputError(f"{keys.path}: unit={unit} is not a known unit of velocity; set model_file.velocity_unit")
    say(f"Warning: {keys.path.name}: unit={unit} is not understood, so model_file.velocity_unit is used.")
    return ""


def _samples(keys: _Header, start: int | None, count: int) -> np.ndarray:
    """Those from a byte of the header's own file, or else those of the file that it names."""
    path = source = keys.path
    if start is None:
        if "\0" in keys.get("in", "\0"):
            raise InputError(f"{path}: the header has no in= to name its samples")
        named = path.parent / keys["in"]
        source = named if os.path.isfile(named) else path.parent / Path(keys["in"]).name
    form, _, kind = keys.get("data_format", "native_float").lower().partition("_")
    if form not in ("native", "xdr", "ascii") or kind not in _TYPES:
        raise InputError(f"{path}: data_format={keys['data_format']} is not native, xdr or ascii real numbers")
    read_bytes(source, 0)
    dtype = np.dtype(("<" if form == "native" else ">") + _TYPES[kind])
    if form != "ascii" and (size := source.stat().st_size - (start or 0)) != count * dtype.itemsize:
        raise InputError(f"{path}: has {size / dtype.itemsize:.12g} samples, but its header counts {count}")
    samples = read_bytes(source, growth=30 if form == "ascii" else 3)[start:]
    try:
        values = np.array(samples.split(), float) if form == "ascii" else np.frombuffer(samples, dtype)
    except ValueError as error:
        raise InputError(f"{path}: its samples cannot be read as {form}_{kind}: {error}") from None
    if values.size != count:
        raise InputError(f"{path}: has {values.size} samples, but its header counts {count}")
    with np.errstate(invalid="ignore"):
        return values.astype(np.float64)


def write_rsf(path: Path, fields: dict[str, np.ndarray], grid: Grid) -> None:
    """One file, with native floats after the header."""
    labels = {0: "Depth", 1: "Distance"} if grid.ndim == 2 else {0: "Depth", 2: "X", 1: "Y"}
    lines = [
        f'n{k}={grid.shape[axis]} o{k}={grid.origin[axis]} d{k}={grid.spacing[axis]} label{k}="{label}" unit{k}="m"'
        for k, (axis, label) in enumerate(labels.items(), 1)
    ]
    if grid.rotation:
        lines += [f"rotation={grid.rotation} pivot_y={grid.origin[1]} pivot_x={grid.origin[2]}"]
    content = f'n{grid.ndim + 1}={len(fields)} fields="{" ".join(fields)}"' + ' unit="m/s"' * any(
        map(is_velocity, fields)
    )
    lines += [f'{content} data_format="native_float" esize=4 in="stdin"']
    samples = np.stack([by_columns(field) for field in fields.values()]).astype("<f4").tobytes()
    write_text(path, "\n".join(["jaxtomo", *lines, "", ""]).encode() + END_OF_HEADER + samples)
