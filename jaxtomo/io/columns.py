"""From the columns of a file to those that methods read: known names, SI units, z down, and x along a line."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxtomo.io.conversions import in_si, renamed, upright, warn_of_idle_keys
from jaxtomo.io.names import likely_names
from jaxtomo.io.on_map import placed
from jaxtomo.io.plausible import warn_if_implausible
from jaxtomo.io.reading import Reading, Say
from jaxtomo.io.stations import with_stations
from jaxtomo.io.table import Table
from jaxtomo.io.units import SECONDS, UNITS

__all__ = ["SECONDS", "UNITS", "Reading", "standardized"]


def standardized(table: Table, reading: Reading, say: Say) -> Table:
    """The table as methods read it; one that is so already stays as it is.

    RMS velocities keep their values, and the header's units go into ``units``.
    """
    headers = reading.columns
    if headers is None and table.is_unnamed and (reading.shots or reading.receivers):
        headers = likely_names(list(table.columns.values()), numbered=True)
        say(f"{table.path.name} has no header, so its columns are taken as {', '.join(headers)}.")
    table, words = renamed(table, headers, reading, say)
    warn_of_idle_keys(table, words, reading, say)
    table = upright(in_si(table, words, reading, say), words, reading.vertical, say)
    table = _with_error(with_stations(table, reading, say), say)
    if table.line is None and reading.vertical is None:
        _advise_on_z(table, words, say)
    if reading.dimensions == 3 and table.has("sx", "rx") and not (table.has("sy") or table.has("ry")):
        table = replace(table, columns=table.columns | {name: np.zeros(len(table)) for name in ("sy", "ry")})
    if table.has("sx", "sy", "rx", "ry"):
        table = placed(table, reading, say)
    elif (
        table.has("x", "y")
        and not table.holds_model
        and table.columns["y"].dtype != object
        and np.ptp(table.columns["y"]) > 0
    ):
        say(f"Warning: {table.path.name}: y varies but is not used. x must be the distance along the line.")
    warn_if_implausible(table, say)
    return table


def _advise_on_z(table: Table, words: Mapping[str, str], say: Say) -> None:
    """Beside map coordinates, and in the headers of pickers, z is as often a height as a depth."""
    unsure = [name for name in ("sz", "rz") if name in words and "depth" not in words[name]]
    on_map = table.has("sy", "ry") and np.ptp(np.r_[table.numbers("sy"), table.numbers("ry")]) > 0
    if any((on_map or words[name] != name) and table.numbers(name).any() for name in unsure):
        say("z is depth, so an elevation counts as negative; if sz and rz are heights, set data.vertical=elevation.")


def _with_error(table: Table, say: Say) -> Table:
    """The earliest and the latest time of a pick give its error, and its time too if it has none."""
    if not {"tmin", "tmax"} <= set(table.columns) or table.has("t", "err"):
        return table
    low, high = table.numbers("tmin"), table.numbers("tmax")
    times = table.numbers("t") if table.has("t") else (low + high) / 2
    picked = (times > 0) & (table.numbers("valid", 1.0) != 0)
    table.require((low <= high) | ~picked, "the earliest time, tmin, is after the latest, tmax")
    if (outside := picked & ((times < low - 1e-6 * times) | (times > high + 1e-6 * times))).any():
        say(
            f"Warning: {table.path.name}: {outside.sum()} of {len(table)} times, the first on line "
            f"{table.lines[outside][0]}, are not between tmin and tmax. Are the columns in the right order and unit?"
        )
    added = {} if table.has("t") else {"t": times}
    if not table.has("err"):
        added["err"] = (high - low) / 2
        say("err is half the span from the earliest to the latest time.")
    return replace(table, columns=table.columns | added)
