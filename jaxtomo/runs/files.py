"""The commands on one file of any kind: info and convert."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxtomo.config.keys import FILE_KEYS, Config, only_keys
from jaxtomo.errors import InputError
from jaxtomo.io.inputs import write_picks
from jaxtomo.io.model_files import model_format, read_fields, write_fields
from jaxtomo.io.model_formats import Layout
from jaxtomo.io.model_units import is_velocity
from jaxtomo.io.models import grid_of, line_of, model_of, read_arrays
from jaxtomo.io.public import locate
from jaxtomo.io.reading import warn_unused
from jaxtomo.io.run_folder import spare
from jaxtomo.io.segy_layout import layout_of
from jaxtomo.io.segy_model import states_depth, states_interval
from jaxtomo.io.table import Table
from jaxtomo.methods.catalog import default_method, named
from jaxtomo.methods.setting import read_data, warn_of_keys
from jaxtomo.methods.shots import opened_traces
from jaxtomo.model.points import among, count_distinct
from jaxtomo.report.text import duration, positions, size_of, span, turn_of
from jaxtomo.runs.notes import say
from jaxtomo.runs.record_files import are_records, convert_records, describe_records


def _holds_only_traces(path: Path, config: Config) -> bool:
    """Whether a file is SEG-Y or Seismic Unix that neither it nor a key calls a model."""
    layout = Layout(**config.model_file.model_dump())
    is_segy = config.data.samples is None and model_format(path, layout) == ".sgy"
    return is_segy and layout.spacing is None and not states_depth(path)


def _opened(path: Path, config: Config) -> Table | dict[str, np.ndarray]:
    """Picks, or the arrays of a model or an image."""
    layout = Layout(**config.model_file.model_dump())
    kind = model_format(path, layout)
    section = config.data.samples is not None or kind == ".npz" and "z" not in read_arrays(path, ())
    if not section and kind != ".csv":
        warn_of_keys(config.data, (), f"{path.name} holds a model, for which there are the keys of model_file", say)
        return read_fields(path, layout, say=say)
    table = read_data(path, config.data, say, None, config.grid.dimensions)
    idle = [] if table.holds_rms else ["data.cmp_spacing", "data.one_way"]
    idle += ["data.cmp_spacing"] * (table.holds_rms and table.has("x"))
    warn_of_keys(config.data, sorted(set(FILE_KEYS) - set(idle)), f"{path.name} has no need of it", say)
    if table.holds_model:
        return read_fields(path, layout, table, say)
    _warn_of_model_keys(config, f"{path.name} holds no model")
    return table


def _warn_of_model_keys(config: Config, why: str) -> None:
    warn_unused([f"model_file.{key}" for key in config.model_file.model_dump(exclude_none=True)], why, say)


def info(names: Sequence[str], config: Config) -> None:
    """Say what a file holds, as the other commands would understand it."""
    only_keys(config, "info", FILE_KEYS)
    path, *others = map(locate, names)
    if are_records([path, *others], config):
        describe_records([path, *others], config)
    elif _holds_only_traces(path, config):
        _traces(path, config)
    elif isinstance(found := _opened(path, config), dict):
        _model(path, found)
    elif found.has("v") and not found.has("t") and not found.has("sx"):
        say(f"A layered start of {len(found)} layers.")
        say(span("Depth of their tops", found.numbers("z" if found.has("z") else "depth"), " m"))
        say(span("Velocity", found.numbers("v"), " m/s"))
    else:
        method = default_method(found)
        default = method + ", in 3-D" * (found.ndim == 3)
        say(f"{len(found)} rows with the columns {', '.join(found.columns)}. Method by default: {default}.")
        if {"shot", "receiver", "t"} <= set(found.columns) and not (found.has("sx") or found.has("rx")):
            _numbered(found)
        else:
            named(method).describe(found, config, say)


def convert(names: Sequence[str], out: Path, config: Config) -> None:
    """Write the same picks, model or records in the format of another name."""
    only_keys(config, "convert", FILE_KEYS)
    path, *others = map(locate, names)
    spare(out, path, *others)
    if are_records([path, *others], config):
        convert_records([path, *others], out, config)
        return
    if _holds_only_traces(path, config):
        raise InputError(
            f"{path}: holds traces, which are not converted; if it is a model, set model_file.spacing=[dz,dx]"
        )
    if isinstance(found := _opened(path, config), dict):
        write_fields(out, found, config.model_file.field, say)
    else:
        found = named(default_method(found)).standard(found, config)
        if found.positions is not None and out.suffix.lower() != ".sgt":
            used = among(found.positions, np.concatenate(found.ends()))
            if unused := count_distinct(found.positions[~used]):
                say(f"Not written: {unused} surveyed positions that no pick uses. Only .sgt holds them.")
        write_picks(out, found, say)
    say(f"Written: {out}")


def _numbered(table: Table) -> None:
    shots, receivers = (table.labels(name).max() + 1 for name in ("shot", "receiver"))
    say(f"Picks by station number: {shots} shots and {receivers} receivers.")
    say(span("Time", table.numbers("t"), " s"))
    say("It cannot be inverted until data.shots and data.receivers name tables id, x[, y], elevation.")


def _traces(path: Path, config: Config) -> None:
    _warn_of_model_keys(config, f"{path.name} is taken for traces unless model_file.spacing is set")
    if not states_interval(path):
        layout = layout_of(path)
        say(f"{layout.traces} traces of {layout.samples} samples. No header gives the sample interval.")
        say("It cannot be migrated. If it is a model, set model_file.spacing=[dz,dx].")
        return
    file = opened_traces(path, config.data, say)
    step = f" at {duration(file.t[1] - file.t[0])}" if len(file.t) > 1 else ""
    say(f"{len(file)} traces of {len(file.t)} samples{step}, from {file.t[0]:g} s.")
    if len(live := np.flatnonzero(file.live)):
        some = live[:: 1 + len(live) * len(file.t) // 2_000_000]
        say(span("Amplitude, in some traces", file.read(some, finite=False), ""))
    try:
        sources, receivers, note = file.ends()
    except InputError as error:
        say(f"It cannot be migrated. {error}.")
        return
    say(note or "The line runs along x.")
    say(positions(sources[live], receivers[live]))


def _model(path: Path, arrays: dict[str, np.ndarray]) -> None:
    grid = grid_of(path, arrays)
    say(f"{size_of(grid)}.")
    for name, axis in zip(("z (down)", *grid.names[1:]), grid.axes, strict=True):
        say(span(name, axis, " m"))
    if grid.rotation:
        say(turn_of(grid))
    if (line := line_of(arrays)) is not None:
        say(f"On the map, x starts at {line.east:.2f}, {line.north:.2f} and heads {line.azimuth:.1f} degrees.")
    if "image" not in arrays and (surface := model_of(path, arrays).surface) is not None:
        say(span("Ground z", surface, " m"))
    for name, values in arrays.items():
        if values.shape[-grid.ndim :] == grid.shape and np.isfinite(values).any():
            say(span(name, values[np.isfinite(values)], " m/s" * is_velocity(name)))
