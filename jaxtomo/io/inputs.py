"""The one way in for data: a file's content, not its name, says what it holds."""

import zipfile
from pathlib import Path

from jaxtomo.errors import InputError
from jaxtomo.io import velocities
from jaxtomo.io.sgt import is_sgt, parse_sgt
from jaxtomo.io.table import Table, parse_table
from jaxtomo.io.text import read_text


def read_picks(path: Path, samples: int | None = None, time_step: float | None = None) -> Table:
    """The rows of any data file. Raw binary has nothing to know it by, so it needs ``samples`` and ``time_step``."""
    if samples is not None and time_step is not None:
        return velocities.read_raw_section(path, samples, time_step)
    if samples is not None or time_step is not None or path.suffix.lower() in (".bin", ".raw"):
        raise InputError(f"{path}: raw binary needs data.samples (per trace) and data.time_step (s)")
    if path.suffix.lower() == ".npz" or (path.is_file() and zipfile.is_zipfile(path)):
        return velocities.read_section(path)
    text = read_text(path)
    if is_sgt(text) or path.suffix.lower() == ".sgt":
        return parse_sgt(text, path)
    if velocities.is_handvel(text):
        return velocities.parse_handvel(text, path)
    return velocities.parse_su_lists(text, path) if velocities.is_su_list(text) else parse_table(text, path)
