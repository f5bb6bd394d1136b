"""Models as NetCDF, with the coordinates ``z`` and ``x``."""

import warnings
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.columns import KINDS, UNITS, spelt, split_name
from jaxtomo.io.limits import require_size
from jaxtomo.io.text import replacing

_UNITS = {"z": "m", "x": "m", "surface": "m", "v": "m/s", "vp0": "m/s", "v_dix": "m/s", "tilt": "radians", "t0": "s"}


def read_netcdf(path: Path) -> tuple[dict[str, np.ndarray], str | None]:
    """The numeric variables with z first, and the unit of velocity if the file has one."""
    import netCDF4

    arrays, unit = {}, None
    try:
        with warnings.catch_warnings(action="ignore"), netCDF4.Dataset(path.resolve()) as file:
            variables = {n: v for n, v in file.variables.items() if getattr(v.dtype, "kind", "") in tuple("fiub")}
            require_size(path, 8.0 * sum(np.prod(v.shape, dtype=float) for v in variables.values()), 3)
            across = [axis for name, v in variables.items() if name.lower() == "x" for axis in v.dimensions]
            for name, variable in variables.items():
                known = {"depth": "z", "vp": "v"}.get(known := split_name(name)[0], known)
                values, units = (
                    np.ma.filled(variable[...].astype(np.float64), np.nan),
                    str(getattr(variable, "units", "")),
                )
                arrays[known] = values.T if variable.ndim == 2 and variable.dimensions[0] in across else values
                kind = KINDS["dip" if known == "tilt" else known] if known in ("z", "x", "v", "vp0", "tilt") else None
                if kind is not None and units.strip() not in ("", "1"):
                    if (units := spelt(units)) not in UNITS[kind]:
                        raise InputError(f"{path}: {name}: '{units}' is not a unit of {kind}")
                    unit = "m/s" if kind == "velocity" else unit
                    arrays[known] = arrays[known] * (
                        UNITS[kind][units] / (UNITS[kind]["rad"] if known == "tilt" else 1)
                    )
                if known == "z" and getattr(variable, "positive", "") == "up":
                    arrays[known] = 0.0 - arrays[known]
            arrays["format_version"] = np.array(getattr(file, "jaxtomo_format_version", 1), float)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, IndexError) as error:
        raise InputError(f"{path}: cannot be read as NetCDF: {getattr(error, 'strerror', None) or error}") from None
    if (z := arrays.get("z")) is not None and z.ndim == 1 and len(z) > 1 and z[0] > z[-1]:
        arrays = {n: a[::-1] if n == "z" or a.ndim == 2 and len(a) == len(z) else a for n, a in arrays.items()}
    return arrays, unit


def write_netcdf(path: Path, arrays: dict[str, np.ndarray], version: int) -> None:
    """Every array."""
    import netCDF4

    shape = len(arrays["z"]), len(arrays["x"])
    with replacing(path) as partial, netCDF4.Dataset(partial.resolve(), "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.jaxtomo_format_version = version
        for name, values in arrays.items():
            axes = [f"{name}_{k}" for k in range(values.ndim)]
            if values.shape[-2:] == shape:
                axes[-2:] = "zx"
            elif name == "z" or values.shape[-1:] == shape[1:]:
                axes[-1] = "z" if name == "z" else "x"
            for axis, size in zip(axes, values.shape, strict=True):
                if axis not in file.dimensions:
                    file.createDimension(axis, size)
            variable = file.createVariable(name, "f8", axes)
            variable[...] = values
            if name in _UNITS:
                variable.units = _UNITS[name]
        file.variables["z"].positive = "down"
