"""Models as NetCDF, with the coordinates ``z`` and ``x``."""

import warnings
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.columns import METRES, UNITS, split_name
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
            for name, variable in variables.items():
                known, units = split_name(name)[0], str(getattr(variable, "units", "")).replace(" s-1", "/s").lower()
                known = {"depth": "z", "vp": "v"}.get(known, known)
                values = np.ma.filled(variable[...].astype(np.float64), np.nan)
                arrays[known] = values.T if variable.ndim == 2 and variable.dimensions[0].lower() == "x" else values
                if known in ("z", "x"):
                    upward = getattr(variable, "positive", "") == "up"
                    arrays[known] = METRES.get(units, 1.0) * (0.0 - values if upward else values)
                elif known == "tilt" and units.startswith("deg"):
                    arrays[known] = np.radians(arrays[known])
                elif known in ("v", "vp0") and units in UNITS["velocity"]:
                    unit = units
            arrays["format_version"] = np.array(getattr(file, "jaxtomo_format_version", 1), float)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, IndexError) as error:
        raise InputError(f"{path}: cannot be read as NetCDF: {getattr(error, 'strerror', None) or error}") from None
    if (z := arrays.get("z")) is not None and z.ndim == 1 and len(z) > 1 and z[0] > z[-1]:
        arrays = {n: a[::-1] if n == "z" or a.ndim == 2 and len(a) == len(z) else a for n, a in arrays.items()}
    return arrays, unit


def write_netcdf(path: Path, arrays: dict[str, np.ndarray], version: int) -> None:
    """Every array, in the classic format that needs no HDF5 to read."""
    from scipy.io import netcdf_file

    shape = len(arrays["z"]), len(arrays["x"])
    with replacing(path) as partial, netcdf_file(partial, "w", version=2) as file:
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
            variable = file.createVariable(name, "d", axes)
            variable[...] = values
            if name in _UNITS:
                variable.units = _UNITS[name]
        file.variables["z"].positive = "down"
