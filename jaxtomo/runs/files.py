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
from jaxtomo.methods.arrivals import Picks, check_units
from jaxtomo.methods.catalog import default_method
from jaxtomo.methods.setting import read_data
from jaxtomo.methods.slope.survey import SlopeTable
from jaxtomo.methods.survey import reciprocal_errors
from jaxtomo.methods.time_to_depth.section import Velocities
from jaxtomo.methods.wavefront.survey import Attributes
from jaxtomo.report.page import duration


def _opened(path: Path, config: Config) -> Table | SeismicFile | dict[str, np.ndarray]:
    """Picks, traces, or the arrays of a model or an image."""
    layout = Layout(**config.model_file.model_dump())
    kind = model_format(path, layout)
    if kind == ".sgy" and layout.spacing is None and not stated_axes(file := SeismicFile.open(path)):
        return file
    section = config.data.samples is not None or kind == ".npz" and "z" not in read_arrays(path, ())
    if section or kind == ".csv":
        table = read_data(path, config.data, print)
        if table.has("t") or not (table.has("x", "z", "v") or table.has("x", "z", "vp0")):
            return table
        return read_fields(path, layout, table)
    return read_fields(path, layout)


def info(name: str, config: Config) -> None:
    """Print what a file holds, as the other commands would understand it."""
    only_keys(config, "info", FILE_KEYS)
    found = _opened(path := locate(name), config)
    if isinstance(found, SeismicFile):
        _traces(found)
    elif isinstance(found, dict):
        _model(path, found)
    else:
        if found.has("v") and not found.has("t") and not found.has("sx"):
            print(f"A layered start of {len(found)} layers.")
            _span("Depth of their tops", found.numbers("z" if found.has("z") else "depth"), " m")
            return _span("Velocity", found.numbers("v"), " m/s")
        method = default_method(found)
        print(f"{len(found)} rows with the columns {', '.join(found.columns)}. Method by default: {method}.")
        describe = {
            "first-break": _first_breaks,
            "past": _slopes,
            "focusing": _wavefronts,
            "time-to-depth": _velocities,
        }
        describe.get(method, _moveout)(found, config)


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
        write_fields(out, found, config.model_file.field, print)
    else:
        method = default_method(found)
        if method == "first-break" and found.has("sx", "rx", "t"):
            check_units(found, Picks.of(found, lambda _: None), config)
        elif method == "time-to-depth" and found.has("t"):
            rows = Velocities.of(found, config.data)
            others = {key: values for key, values in found.columns.items() if key not in ("x", "t", "v")}
            found = Table(path, {"x": rows.x, "t": rows.t, "v": rows.v} | others, found.lines)
        if found.positions is not None and out.suffix.lower() != ".sgt":
            used = np.concatenate(found.ends()) @ (1, 1j)
            if unused := len(np.setdiff1d(found.positions @ (1, 1j), used)):
                print(f"Not written: {unused} surveyed positions that no pick uses. Only .sgt holds them.")
        write_picks(out, found)
    print(f"Written: {out}")


def _span(name: str, values: np.ndarray, unit: str) -> None:
    print(
        f"{name}: {np.min(values) + 0.0:.7g} to {np.max(values) + 0.0:.7g}{unit}, median {np.median(values) + 0.0:.7g}."
    )


def _ends(sources: np.ndarray, receivers: np.ndarray) -> None:
    counts = [len(np.unique(end @ (1, 1j))) for end in (sources, receivers)]
    print(f"Positions: {counts[0]} of sources, {counts[1]} of receivers.")
    _span("x", np.r_[sources[:, 1], receivers[:, 1]], " m")
    _span("z (down, so minus elevation)", np.r_[sources[:, 0], receivers[:, 0]], " m")
    _span("Distance", np.linalg.norm(sources - receivers, axis=1), " m")


def _first_breaks(table: Table, config: Config) -> None:
    check_units(table, picks := Picks.of(table, print), config)
    sources, receivers, times = picks.usable()
    print(f"Usable: {len(times)} first breaks.")
    _ends(sources, receivers)
    _span("Time", times, " s")
    _span("Apparent velocity", np.linalg.norm(sources - receivers, axis=1) / times, " m/s")
    if table.has("err"):
        _span("Stated error", table.numbers("err"), " s")
    for name, apart in zip(
        ("Reciprocal pairs", "Repeated pairs"), reciprocal_errors(sources, receivers, times), strict=True
    ):
        sizes = (
            f", {duration(np.sqrt(np.mean(apart**2)))} RMS apart and {duration(abs(apart).max())} at most"
            if len(apart)
            else ""
        )
        print(f"{name}: {len(apart)}{sizes}.")


def _slopes(table: Table, config: Config) -> None:
    read = SlopeTable.of(table, print)
    print(f"Usable: {len(read.values)} slope picks.")
    _ends(read.sources, read.receivers)
    _span("Two-way time", read.values[:, 0], " s")
    _span("Slopes", read.values[:, 1:], " s/m")
    _span("Apparent velocity", read.velocity, " m/s")


def _wavefronts(table: Table, config: Config) -> None:
    read = Attributes.of(table, config.wavefront, print)
    print(f"Usable: {len(read.t)} wavefronts.")
    _span("x", read.points[:, 1], " m")
    _span("One-way time", read.t, " s")
    _span("Apparent velocity", read.velocity(), " m/s")


def _velocities(table: Table, config: Config) -> None:
    try:
        rows, units = list(Velocities.of(table, config.data)[:3]), [" m", " s two-way", " m/s"]
    except InputError as error:
        print(f"{error}. Until then, in the file's own units:")
        across = next((name for name in ("cmp", "cdp") if table.has(name)), "x")
        rows, units = [table.numbers(name) for name in (across, "t", "v")], [""] * 3
    print(f"Velocity functions: {len(np.unique(rows[0]))}.")
    for name, values, unit in zip(("Position", "Time", "RMS velocity"), rows, units, strict=True):
        _span(name, values, unit)


def _moveout(table: Table, config: Config) -> None:
    print(f"Horizons: {table.labels('horizon').max() + 1}.")
    for name in ("x", "offset", "z"):
        _span(name, table.numbers(name), " m")


def _traces(file: SeismicFile) -> None:
    print(f"{len(file)} traces of {len(file.t)} samples at {duration(file.t[1] - file.t[0])}, from {file.t[0]:g} s.")
    for warning in file.warnings:
        print(f"Warning: {warning}")
    _span("Amplitude, in some traces", file.read(slice(None, None, 1 + len(file) // 1000), finite=False), "")
    try:
        sources, receivers, note = file.ends()
    except InputError as error:
        print(f"It cannot be migrated. {error}.")
        return
    print(note or "The line runs along x.")
    _ends(sources, receivers)


def _model(path: Path, arrays: dict[str, np.ndarray]) -> None:
    grid = grid_of(path, arrays)
    print(f"{grid.shape[0]} x {grid.shape[1]} nodes at {grid.spacing[0]:g} x {grid.spacing[1]:g} m (z, x).")
    _span("z (down)", grid.z, " m")
    _span("x", grid.x, " m")
    if "image" not in arrays and (surface := model_of(path, arrays).surface) is not None:
        _span("Ground z", surface, " m")
    for name, values in arrays.items():
        if values.shape[-2:] == grid.shape and np.isfinite(values).any():
            _span(name, values[np.isfinite(values)], " m/s" * name.startswith("v") * (name != "valid"))
