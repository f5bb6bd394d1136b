"""From records to a table of picks and its review page: what both Python and the command line call."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxtomo.config.keys import RECORD_KEYS, Config
from jaxtomo.errors import InputError, suggestion
from jaxtomo.io.inputs import write_picks
from jaxtomo.io.public import locate
from jaxtomo.io.reading import Say
from jaxtomo.io.records import Records, open_records
from jaxtomo.io.run_folder import spare
from jaxtomo.io.table import Table
from jaxtomo.methods.setting import reading_of, warn_of_keys
from jaxtomo.runs.configs import given_config
from jaxtomo.runs.notes import say
from jaxtomo.runs.picked import Edits, Picked, Picker, table_with_edits
from jaxtomo.runs.picks import Columns
from jaxtomo.runs.review import write_review

#: For each kind of pick: its module, whose ``pick_records`` is a ``Picker``, and the methods that invert it.
KINDS = {
    "first-breaks": ("jaxtomo.runs.first_break_picks", ("first-break", "dsr")),
    "slopes": ("jaxtomo.runs.slope_picks", ("past", "ast")),
}
TABLES = (".csv", ".tsv", ".xlsx")


class Picking(NamedTuple):
    """Records, what a picker made of them, and the table in which edited rows have their place."""

    records: Records
    picked: Picked
    table: Table
    #: The row in the records of each row of the table; -1 for an edit of a trace that is not among them.
    traces: np.ndarray

    def files(self, name: str) -> dict[str, Any]:
        """The table under this name and its page, each with the function that writes it to a path."""
        page = partial(write_review, self.records, self.picked, self.traces, self.table.columns, name)
        return {name: partial(write_picks, table=self.table), str(Path(name).with_suffix(".html")): page}


def pick(
    records: Any,
    kind: str = "first-breaks",
    config: Any = None,
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
) -> dict[str, np.ndarray]:
    """Pick shot records, as ``jaxtomo pick`` does. They are read one shot at a time.

    Args:
        records: the path of a SEG-2, SEG-Y or Seismic Unix file or of a folder of them, or a list of such paths.
        kind: ``"first-breaks"``, or ``"slopes"`` for the reflections of slope tomography.
        config: a dict of config keys, or the path of a TOML file. ``data.geometry``, ``data.shots``,
            ``data.receivers`` and ``data.start_time`` say what the headers do not.
        out: the table to write, with the review page beside it. If it exists, its edited rows are kept.
        overwrite: whether to drop those rows too.

    Returns:
        One array for each column, as from ``read_picks``: ``file``, ``channel``, the positions with z down, and
        ``t`` and ``err`` in s. Slope picks also have ``ps`` and ``pr`` in s/m, their errors, and ``semblance``.
        A trace with no pick has no row. It may be passed on to ``invert`` with the same config.

    Raises:
        InputError: for bad input, with the file, line or key and the cause.
    """
    keys, paths = given_config(config), record_paths(records)
    path = None if out is None else Path(out)
    if path is not None:
        _require_writable(path, keys)
    picking = picking_of(paths, kind, keys, None if overwrite else path, say)
    if path is not None:
        for name, write in picking.files(path.name).items():
            write(path.with_name(name))
        say(f"Written: {path}. Review the picks in {path.with_suffix('.html')}")
    return Columns({name: values.copy() for name, values in picking.table.columns.items()}, picking.table)


def record_paths(given: Any) -> list[Path]:
    """One path or several."""
    names = [given] if isinstance(given, str | os.PathLike) or not hasattr(given, "__iter__") else list(given)
    if odd := [name for name in names if not isinstance(name, str | os.PathLike)]:
        raise InputError(f"records: must be a path or a list of paths, got {type(odd[0]).__name__}")
    if not names:
        raise InputError("records: the list is empty")
    return [locate(os.path.expanduser(name)) for name in names]


def picking_of(paths: Sequence[Path], kind: str, config: Config, earlier: Path | None, say: Say) -> Picking:
    """Open the records and pick them. The edited rows of the ``earlier`` table are kept."""
    if kind not in KINDS:
        raise InputError(f"unknown kind of pick '{kind}': {suggestion(str(kind), KINDS)}")
    warn_of_keys(config.data, RECORD_KEYS, "the data are records", say)
    records = open_records(paths, reading_of(config.data), say)
    say(
        f"Records: {len(records)} traces of {records.shot_count} shots in {len(records.files)} files, at offsets of "
        f"{records.offsets.min():.4g} to {records.offsets.max():.4g} m."
    )
    edits = Edits() if earlier is None else Edits.read(earlier, records, say)
    picker: Picker = import_module(KINDS[kind][0]).pick_records
    picked = picker(records, config, edits, say)
    if picked.starts is not None:
        records = replace(records, starts=picked.starts)
    if picked.depths is not None:
        ends = zip((records.sources, records.receivers), picked.depths, strict=True)
        sources, receivers = (np.c_[end[:, :2], z] for end, z in ends)
        records = replace(records, sources=sources, receivers=receivers)
    traces, columns = table_with_edits(records, picked, edits)
    return Picking(records, picked, Table(Path(records.path.name), columns, np.arange(len(traces)) + 2), traces)


def _require_writable(path: Path, config: Config) -> None:
    """Before the work, and not after it."""
    if path.suffix.lower() not in TABLES or path.is_dir():
        raise InputError(f"{path}: --out must name a table, ending in {', '.join(TABLES)}; convert makes other formats")
    spare(path, *(Path(name) for name in (config.data.geometry, config.data.shots, config.data.receivers) if name))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path.parent}: cannot be made: {error.strerror}") from None
