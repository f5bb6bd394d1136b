"""The commands on one file of any kind: info and convert."""

from pathlib import Path

import numpy as np

from jaxtomo.config.keys import FILE_KEYS, Config, only_keys
from jaxtomo.errors import InputError
from jaxtomo.io.inputs import write_picks
from jaxtomo.io.model_files import model_format, read_fields, write_fields
from jaxtomo.io.model_formats import Layout, stated_axes
from jaxtomo.io.models import grid_of, model_of, read_arrays
from jaxtomo.io.public import locate
from jaxtomo.io.run_folder import spare
from jaxtomo.io.segy import SeismicFile
from jaxtomo.io.table import Table
from jaxtomo.methods.catalog import default_method, named
from jaxtomo.methods.setting import read_data
from jaxtomo.report.text import duration, positions, span
from jaxtomo.runs.notes import say


def _opened(path: Path, config: Config) -> Table | SeismicFile | dict[str, np.ndarray]:
    """Picks, traces, or the arrays of a model or an image."""
    layout = Layout(**config.model_file.model_dump())
    kind = model_format(path, layout)
    if kind == ".sgy" and layout.spacing is None and not stated_axes(file := SeismicFile.open(path)):
        return file
    section = config.data.samples is not None or kind == ".npz" and "z" not in read_arrays(path, ())
    if section or kind == ".csv":
        table = read_data(path, config.data, say)
        if table.has("t") or not (table.has("x", "z", "v") or table.has("x", "z", "vp0")):
            return table
        return read_fields(path, layout, table)
    return read_fields(path, layout)


def info(name: str, config: Config) -> None:
    """Say what a file holds, as the other commands would understand it."""
    only_keys(config, "info", FILE_KEYS)
    found = _opened(path := locate(name), config)
    if isinstance(found, SeismicFile):
        _traces(found)
    elif isinstance(found, dict):
        _model(path, found)
    else:
        if found.has("v") and not found.has("t") and not found.has("sx"):
            say(f"A layered start of {len(found)} layers.")
            say(span("Depth of their tops", found.numbers("z" if found.has("z") else "depth"), " m"))
            say(span("Velocity", found.numbers("v"), " m/s"))
            return
        method = default_method(found)
        say(f"{len(found)} rows with the columns {', '.join(found.columns)}. Method by default: {method}.")
        named(method).describe(found, config, say)


def convert(name: str, out: Path, config: Config) -> None:
    """Write the same picks or model in the format of another name."""
    only_keys(config, "convert", FILE_KEYS)
    spare(out, path := locate(name))
    found = _opened(path, config)
    if isinstance(found, SeismicFile):
        raise InputError(
            f"{path}: holds traces, which are not converted; if it is a model, set model_file.spacing=[dz,dx]"
        )
    if isinstance(found, dict):
        write_fields(out, found, config.model_file.field, say)
    else:
        found = named(default_method(found)).standard(found, config)
        if found.positions is not None and out.suffix.lower() != ".sgt":
            used = np.concatenate(found.ends()) @ (1, 1j)
            if unused := len(np.setdiff1d(found.positions @ (1, 1j), used)):
                say(f"Not written: {unused} surveyed positions that no pick uses. Only .sgt holds them.")
        write_picks(out, found)
    say(f"Written: {out}")


def _traces(file: SeismicFile) -> None:
    say(f"{len(file)} traces of {len(file.t)} samples at {duration(file.t[1] - file.t[0])}, from {file.t[0]:g} s.")
    for warning in file.warnings:
        say(f"Warning: {warning}")
    say(span("Amplitude, in some traces", file.read(slice(None, None, 1 + len(file) // 1000), finite=False), ""))
    try:
        sources, receivers, note = file.ends()
    except InputError as error:
        say(f"It cannot be migrated. {error}.")
        return
    say(note or "The line runs along x.")
    say(positions(sources, receivers))


def _model(path: Path, arrays: dict[str, np.ndarray]) -> None:
    grid = grid_of(path, arrays)
    say(f"{grid.shape[0]} x {grid.shape[1]} nodes at {grid.spacing[0]:g} x {grid.spacing[1]:g} m (z, x).")
    say(span("z (down)", grid.z, " m"))
    say(span("x", grid.x, " m"))
    if "image" not in arrays and (surface := model_of(path, arrays).surface) is not None:
        say(span("Ground z", surface, " m"))
    for name, values in arrays.items():
        if values.shape[-2:] == grid.shape and np.isfinite(values).any():
            say(span(name, values[np.isfinite(values)], " m/s" * name.startswith("v") * (name != "valid")))
