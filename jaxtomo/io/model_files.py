"""The one way in and out for models, in any format."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError, suggestion
from jaxtomo.io import model_formats as formats
from jaxtomo.io.inputs import read_picks
from jaxtomo.io.model_formats import Layout
from jaxtomo.io.model_units import Stated, rising, standard_arrays
from jaxtomo.io.models import (
    FORMAT_VERSION,
    axes_of,
    grid_of,
    model_of,
    read_arrays,
    require_arrays,
    save_arrays,
    section_of,
)
from jaxtomo.io.netcdf import read_netcdf, write_netcdf
from jaxtomo.io.public import locate
from jaxtomo.io.reading import Say, log, warn_unused
from jaxtomo.io.rsf import read_rsf, write_rsf
from jaxtomo.io.segy_layout import SUFFIXES, holds_traces
from jaxtomo.io.segy_model import read_segy
from jaxtomo.io.segy_out import write_section
from jaxtomo.io.table import Table
from jaxtomo.io.text import read_bytes, write_text
from jaxtomo.io.vtk import read_vtk, write_vtk
from jaxtomo.io.workbook import is_workbook
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model

RAW, TEXT = (".bin", ".raw"), (".csv", ".tsv", ".txt", ".xyz")
WRITTEN = (".npz", ".nc", ".rsf", ".sgy", ".segy", ".vtk", *RAW, *TEXT)
# The keys of ``model_file`` that only some formats need, and those formats.
_NEEDED_BY = {"shape": ".bin", "dtype": ".bin", "fastest": ".bin", "sample_format": ".sgy"}
_NEEDED_BY |= {"spacing": ".bin .sgy", "origin": ".bin .sgy"}
_MEDIUM = ("v", "vp0", "epsilon", "delta", "tilt")


def load_model(
    path: str | Path,
    *,
    shape: Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
    origin: Sequence[float] | None = None,
    dtype: str | None = None,
    fastest: str | None = None,
    velocity_unit: str | None = None,
    sample_format: str | None = None,
) -> Model:
    """Read a model as ``(medium, grid, surface)``, ready for ``traveltimes``.

    The file is ``.npz``, NetCDF, VTK, RSF, SEG-Y, a table ``x, z, v`` or raw binary. It needs ``v [z, x]``
    or ``v [z, y, x]`` in m/s and those axes, evenly spaced and in metres. With ``vp0``, ``epsilon``, ``delta``
    and optionally ``tilt`` in place of ``v``, the medium is a ``TTI``. NaN at the top of a column is
    air. Without a ``surface`` array the ground lies midway between the last node of air and the next.

    Raw binary needs ``shape`` and ``spacing`` for each axis; its ``dtype`` is ``"<f4"`` and its
    ``fastest`` axis ``"z"`` unless you say otherwise. SEG-Y from another program needs ``spacing``.
    ``velocity_unit``, such as ``"km/s"``, is for a file that does not state its own, and
    ``sample_format``, ``"ibm"`` or ``"ieee"``, for SEG-Y that states its own wrongly.

    The path may be ``public:NAME``. What is assumed of a file goes to the logger ``jaxtomo``.
    """
    layout = Layout(shape, spacing, origin, dtype, fastest, velocity_unit, sample_format=sample_format)
    return read_model(locate(path) if isinstance(path, str) else Path(path), layout, log)


def read_model(path: Path, layout: Layout, say: Say = lambda _: None) -> Model:
    """``load_model`` for a config's keys."""
    return model_of(path, read_fields(path, layout, say=say))


def load_section(path: Path) -> tuple[np.ndarray, Grid]:
    """The ``image`` of a migration, or else the velocity of a model."""
    return section_of(path, read_fields(path, Layout()))


def model_format(path: Path, layout: Layout) -> str:
    """The usual ending of a file's format, by its content where that tells."""
    head, suffix = read_bytes(path, 4), path.suffix.lower()
    if suffix in (".rsf", ".vtk"):
        return suffix
    if suffix in SUFFIXES or layout.shape is None and holds_traces(path):
        return ".sgy"
    if suffix in RAW or layout.shape is not None and suffix not in (".nc", ".npz", ".csv", ".tsv", ".xyz", ".xlsx"):
        return ".bin"
    if head in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF") or suffix == ".nc":
        return ".nc"
    return ".npz" if suffix == ".npz" or head[:2] == b"PK" and not is_workbook(path) else ".csv"


def read_fields(
    path: Path, layout: Layout, table: Table | None = None, say: Say = lambda _: None
) -> dict[str, np.ndarray]:
    """All the arrays of a file, in SI units. ``table`` is its content, if that is read already."""
    kind = model_format(path, layout)
    idle = [key for key, kinds in _NEEDED_BY.items() if getattr(layout, key) is not None and kind not in kinds]
    warn_unused([f"model_file.{key}" for key in idle], f"{path.name} says that itself, or has no need of it", say)
    if kind == ".nc":
        stated = read_netcdf(path)
    elif kind == ".vtk":
        stated = read_vtk(path, say)
    elif kind == ".rsf":
        stated = read_rsf(path, layout.velocity_unit, say)
    elif kind == ".sgy":
        stated = read_segy(path, layout, say)
    elif kind == ".bin":
        stated = formats.read_raw(path, layout)
    elif kind == ".csv":
        stated = formats.arrays_of_table(read_picks(path, say=say) if table is None else table)
    else:
        stated = {name: Stated(values) for name, values in read_arrays(path, ()).items()}
    found = {name: each.values for name, each in stated.items()}
    require_arrays(path, found, axes_of(found))
    stated.pop("format_version", None)
    arrays = standard_arrays(path, stated, layout.velocity_unit, say)
    if kind == ".npz":
        return arrays
    # Without a stated direction, a z that falls is as likely to be a height as a depth.
    z = arrays["z"].ravel()
    if stated["z"].up is None and len(z) > 1 and z[0] > z[-1]:
        say(f"Warning: {path.name}: z falls and does not say which way it points. It is taken as depth.")
    return rising(arrays)


def write_fields(path: Path, arrays: dict[str, np.ndarray], field: str | None, say: Callable[[str], None]) -> None:
    """In the format that the name's ending says. The medium is never cut short unasked; other losses are said."""
    suffix, grid = path.suffix.lower(), grid_of(path, arrays)
    if suffix not in WRITTEN:
        raise InputError(f"{path}: models are written as {', '.join(WRITTEN)}")
    if suffix != ".npz":  # the names that other formats allow, and no array that holds nothing
        names = [re.sub(r"\W", "_", name) or "_" for name in arrays]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"{path}: two arrays would both be named '{twice[0]}'; rename one, or use .npz")
        arrays = {name: values for name, values in zip(names, arrays.values(), strict=True) if values.size}
    planes = {name: values for name, values in arrays.items() if values.shape == grid.shape}
    planes |= {name: arrays[name] + np.zeros(grid.shape) for name in _MEDIUM if name in arrays}
    if field is not None and field not in planes:
        raise InputError(f"model_file.field: there is no array '{field}': {suggestion(field, planes)}")
    main = [field] if field else [name for name in _MEDIUM if name in planes] or list(planes)[:1]
    single = suffix in (*RAW, ".sgy", ".segy")
    axes = {name: arrays[name] for name in (*grid.names, "rotation", "pivot") if name in arrays}
    if single and (grid.rotation or grid.ndim == 3 and suffix not in RAW):
        raise InputError(f"{path}: cannot hold a {'turned' if grid.rotation else '3-D'} model; use .nc, .vtk or .rsf")
    if single and len(main) > 1:
        raise InputError(f"{path}: holds one field; choose one of {', '.join(main)} with model_file.field, or use .nc")
    kept = {name: planes[name] for name in main} if field or single or suffix == ".rsf" else planes
    if suffix in (".npz", ".nc"):
        kept = kept | axes if field else arrays
        save_arrays(path, kept) if suffix == ".npz" else write_netcdf(path, kept, grid, FORMAT_VERSION)
    elif suffix in RAW:
        write_text(path, formats.by_columns(kept[main[0]]).astype("<f4").tobytes())
        layout = {"shape": grid.shape, "spacing": grid.spacing, "origin": grid.origin}
        say(
            "Raw binary holds no axes. Read it with "
            + " ".join(f"--set 'model_file.{k}={list(v)}'" for k, v in layout.items())
        )
    elif single:
        write_section(path, kept[main[0]], grid, main[0] if main[0].isalnum() and main[0].isascii() else "field", say)
    else:
        {".rsf": write_rsf, ".vtk": write_vtk}.get(suffix, formats.write_nodes)(path, kept, grid)
    if (single or suffix == ".rsf") and not all(
        np.array_equal(v, v.astype("f4"), equal_nan=True) for v in kept.values()
    ):
        say("Values are rounded to float32, about seven digits.")
    if lost := [name for name in arrays if name not in {*kept, *axes}]:
        say(f"Not written: {', '.join(lost)}. The formats .npz and .nc hold everything.")
