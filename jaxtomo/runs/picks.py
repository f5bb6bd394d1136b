"""Picks in Python: a file as a dict of columns, and a user's columns as a table."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxtomo.config.keys import READING_KEYS, VELOCITY_KEYS, Config
from jaxtomo.errors import InputError
from jaxtomo.io.columns import standardized
from jaxtomo.io.public import locate
from jaxtomo.io.reading import Say
from jaxtomo.io.table import Table
from jaxtomo.methods.catalog import default_method, named
from jaxtomo.methods.dimensions import asked_dimensions
from jaxtomo.methods.setting import read_data, reading_of, start_line
from jaxtomo.model.points import among
from jaxtomo.runs.configs import given_config
from jaxtomo.runs.notes import say


class Columns(dict[str, np.ndarray]):
    """Columns that are in SI units already, with what their file held beside them."""

    def __init__(self, columns: Any = (), read: Table | None = None) -> None:
        super().__init__(columns)
        self.read = read

    def copy(self) -> "Columns":
        return Columns(self, self.read)

    def __or__(self, other: Any) -> "Columns":  # type: ignore[override]
        return Columns({**self, **other}, self.read)


def read_picks(path: str | os.PathLike[str], config: Any = None) -> dict[str, np.ndarray]:
    """Read a file of picks, in any format that the command line reads, as a dict of NumPy columns.

    Args:
        path: the file, or ``"public:NAME"``.
        config: a dict of config keys, or the path of a TOML file. Its ``data`` keys, such as ``data.time_unit``,
            say what the file does not.

    Returns:
        One array for each column, in SI units and with z down: ``sx``, ``sz``, ``rx``, ``rz`` and ``t`` for first
        breaks. The dict remembers surveyed positions that no pick uses, which help to draw the ground. It also
        remembers that its units are converted, so the same config may be passed on to ``invert``.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: must name a file, got {type(path).__name__}")
    keys = given_config(config)
    table = read_data(locate(os.fspath(path)), keys.data, say, start_line(keys, lambda _: None), asked_dimensions(keys))
    table = named(default_method(table)).standard(table, keys)
    return Columns({name: values.copy() for name, values in table.columns.items()}, table)


def given_table(picks: Any, config: Config, say: Say = say) -> tuple[Table, Config]:
    """A dict of columns or a DataFrame as a table in SI units, and the config without the keys that converted it."""
    if not (isinstance(picks, Mapping) or hasattr(picks, "columns")):
        raise InputError(f"picks: must be a path, a dict of columns or a DataFrame, got {type(picks).__name__}")
    names = list(getattr(picks, "columns", picks))
    columns = {str(name): _column(name, picks[name]) for name in names}
    lengths = {name: len(values) for name, values in columns.items() if values.ndim}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"picks: the columns differ in length: {listed}")
    if not (count := max(lengths.values(), default=0)):
        raise InputError("picks: holds no rows")
    columns = {name: np.array(np.broadcast_to(values, count)) for name, values in columns.items()}
    table = Table(Path("picks"), columns, np.arange(count) + 1)

    spent = [key.removeprefix("data.") for key in (*READING_KEYS, *VELOCITY_KEYS)]
    plain = config.with_keys(data=config.data.with_keys(file=None, **dict.fromkeys(spent)))
    read = picks.read if isinstance(picks, Columns) else None
    reading = config if read is None else plain
    table = standardized(
        table, reading_of(reading.data, start_line(config, lambda _: None), asked_dimensions(config)), say
    )
    if default_method(table) == "time-to-depth":
        table = named("time-to-depth").standard(table, reading)
    return table if read is None else _with_what_was_read(table, read), plain


def _column(name: Any, given: Any) -> np.ndarray:
    """In float64, or else as text."""
    try:
        values = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
    except ValueError as error:
        raise InputError(f"picks: the column '{name}' is no array: {error}") from None
    if values.ndim > 1 or values.dtype.kind == "c":
        raise InputError(f"picks: the column '{name}' must hold one real value for each row")
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    numbers = values.dtype.kind == "O" and all(isinstance(cell, int | float | np.number) for cell in values.flat)
    return values.astype(np.float64) if numbers or values.dtype.kind in "fiub" else values.astype(str).astype(object)


def _with_what_was_read(table: Table, read: Table) -> Table:
    """With the file's positions and the shape of its section, unless the user's edits have outdated them."""
    if table.ndim != read.ndim:
        return replace(table, path=Path(read.path.name))
    table = replace(table, path=Path(read.path.name), line=read.line or table.line)
    if read.positions is not None and table.has("sx", "rx"):
        surveyed = among(np.concatenate(table.ends()), read.positions).all()
        return replace(table, positions=read.positions, topography=read.topography) if surveyed else table
    if read.section is not None and all(np.array_equal(table.numbers(axis), read.numbers(axis)) for axis in "xt"):
        return replace(table, section=read.section)
    return table
