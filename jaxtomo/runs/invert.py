"""From data and a config to a run: what both Python and the command line call."""

import hashlib
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from jaxtomo.config.files import identity, input_files, keys_of
from jaxtomo.errors import InputError
from jaxtomo.io.checkpoint import Checkpoint, require_same
from jaxtomo.io.models import line_array, model_of
from jaxtomo.io.run_folder import CHECKPOINT, PICKS, RunFolder
from jaxtomo.io.table import Table
from jaxtomo.methods.schedule import INTERRUPTED
from jaxtomo.runs.configs import as_begun
from jaxtomo.runs.from_records import add_records, with_picks
from jaxtomo.runs.inversion import Inversion
from jaxtomo.runs.notes import Notes, say
from jaxtomo.runs.publish import completed, publish, report_files
from jaxtomo.runs.record_image import add_image
from jaxtomo.runs.results import given_data_file, model_arrays, model_files, outcome_of
from jaxtomo.runs.run import Run, load_run, with_given_data
from jaxtomo.runs.setup import Request, set_up


def invert(
    picks: Any = None,
    method: str | Callable[..., Any] | None = None,
    config: Any = None,
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
) -> Run:
    """Turn picks into a velocity model, as ``jaxtomo invert`` does. What the config leaves open is chosen from them.

    Args:
        picks: a path, a dict of columns such as ``read_picks`` gives, or a DataFrame. It may be left out if the
            config names its own ``data.file`` or has a ``synthetic`` table. Shot records, as a file, a folder or
            a list of files, are picked first, unless the method takes traces.
        method: a name such as ``"first-break"``; by default the one that suits the data. Or your own objective,
            ``function(medium, grid, data)``, which returns residuals over their errors. If it has an argument
            ``surface`` it is given the ground too.
        config: a dict of config keys, dotted or nested, or the path of a TOML file.
        out: the run folder, with its report and checkpoints. Without it nothing is written.
        overwrite: whether to replace a run that ``out`` already holds.
        resume: whether to go on from the checkpoint in ``out``.

    Raises:
        InputError: for bad input, with the file, line or key and the cause.

    Choices and findings go to the logger ``jaxtomo``, at the level INFO.
    """
    began, notes, request = time.perf_counter(), Notes(), Request.of(picks, method, config)
    if resume and out is None:
        raise InputError("resume: needs out, the folder of the run to go on with")
    path, writes = Path(out or ""), out is not None and jax.process_index() == 0
    folder = RunFolder(path, overwrite, input_files(request.config), resume) if writes else None
    request, picking = with_picks(request, None if out is None else path / PICKS, notes)
    if resume:
        request = request._replace(config=as_begun(request.config, _stored_identity(path)))
    setup = set_up(request, notes)
    inversion, same = Inversion(setup, notes), identity(setup.config) | _identity_of(request.table)
    checkpoint = Checkpoint(path / CHECKPOINT, same, resume, writes)
    if resume and not checkpoint.resuming and (finished := RunFolder.summary(path)) is not None:
        require_same(finished.get("identity", {}), same, path)
        say(f"{path}: is finished already.")
        return load_run(path)

    given = given_data_file(request.table) if picking is None else picking.files(PICKS)
    inverted = inversion.run(checkpoint)
    arrays, keys = model_arrays(setup.methods[0].shown(inverted.model)), keys_of(setup.config)
    arrays |= line_array(setup.methods[0].table.line)
    try:
        if inverted.reason == INTERRUPTED:
            raise KeyboardInterrupt
        outcome = outcome_of(inversion.objective, inverted)
        if request.shots is not None:
            add_image(outcome, request.shots, inverted.model, setup.config, notes)
    except KeyboardInterrupt:
        if folder is None:
            raise
        publish(folder, with_given_data(keys, given), {**model_files(arrays, inverted.history), **given}, None)
        raise KeyboardInterrupt(f"the best model so far is {path / 'model.npz'}; go on with --resume") from None

    if picking is not None:
        add_records(outcome, picking)
    arrays |= outcome.arrays
    stored_keys = with_given_data(keys, {**given, **outcome.files})
    report = report_files(stored_keys, outcome.findings, outcome.plots, notes.lines)
    files = {**model_files(arrays, inverted.history), **given, **outcome.files, **report}
    summary = completed(outcome.summary | {"identity": same}, outcome.findings, outcome.plots, began)
    if folder is not None:
        publish(folder, stored_keys, files, summary)
    for line in [*outcome.findings, *[f"Report: {path / 'report.html'}"] * writes]:
        say(line)
    model = model_of(Path("the result"), arrays)
    return Run(*model, outcome.columns, summary, inverted.history, arrays, keys, files)


def _stored_identity(folder: Path) -> dict[str, Any]:
    if (folder / CHECKPOINT).exists():
        return Checkpoint.identity_in(folder / CHECKPOINT)
    return (RunFolder.summary(folder) or {}).get("identity", {})


def _identity_of(table: Table | None) -> dict[str, str]:
    """Data from memory count by their content, as a file does."""
    if table is None:
        return {}
    digest = hashlib.sha256()
    for name, values in table.columns.items():
        digest.update(name.encode() + (values.astype(str) if values.dtype == object else values).tobytes())
    return {"data.file": f"sha256:{digest.hexdigest()}"}
