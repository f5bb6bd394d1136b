"""Records as the data of an inversion: they are picked first, and the run keeps the picks."""

from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.public import locate
from jaxtomo.io.reading import Say
from jaxtomo.io.records import record_files
from jaxtomo.io.run_folder import PICKS
from jaxtomo.io.seg2 import is_seg2
from jaxtomo.io.segy_layout import holds_traces
from jaxtomo.methods.base import Outcome
from jaxtomo.methods.shots import Shots
from jaxtomo.report.records import records_plot
from jaxtomo.runs.pick import KINDS, Picking, picking_of
from jaxtomo.runs.picks import Columns, given_table
from jaxtomo.runs.review import panel
from jaxtomo.runs.setup import Request

# The report shows so many shots.
SHOWN = 6


def with_picks(request: Request, earlier: Path | None, say: Say) -> tuple[Request, Picking | None]:
    """A request with a table in place of records that its method cannot take as they are.

    The edited rows of the ``earlier`` table are kept.
    """
    config, paths = request.config, list(request.records)
    if not paths and request.table is None and config.data.file is not None and config.data.samples is None:
        path = locate(config.data.file)
        paths = [path] if path.is_dir() or holds_traces(path) else []
    if not paths or config.synthetic is not None:
        return request, None
    alone = len(paths) == 1 and not paths[0].is_dir()
    method = config.method or ("first-break" if is_seg2(record_files(paths, lambda _: None)[0]) else "reflection")
    if (kind := next((kind for kind, (_, methods) in KINDS.items() if method in methods), None)) is None:
        if alone:
            return request, None
        raise InputError(
            f"{paths[0]}: the method {method} takes one file. For the first breaks of records, add "
            "--method first-break; or join them in one SEG-Y file with convert"
        )
    picking = picking_of(paths, kind, config, earlier, say)
    config = config.with_defaults(method=method, title=picking.table.path.name)
    table, config = given_table(Columns(picking.table.columns, picking.table), config, say)
    shots = Shots.of_records(picking.records, lambda _: None, table.line) if kind == "slopes" else None
    return Request(config, table, request.function, shots=shots), picking


def add_records(outcome: Outcome, picking: Picking) -> None:
    """Add the figure of the picks on some records, spread along the survey."""
    records, picked, table, traces = picking
    shots = np.unique(np.linspace(0, records.shot_count - 1, SHOWN).round().astype(int))
    columns = table.columns | {name: outcome.columns[name] for name in ("t_pred", "used") if name in outcome.columns}
    if "t_given" in outcome.columns:  # the predictions are for distances along the line
        columns["t_pred"] = columns["t_pred"] + outcome.columns["t_given"] - outcome.columns["t"]
    panels = [panel(records, picked, shot) for shot in shots.tolist()]
    outcome.plots.insert(1, records_plot(panels, picked.times, traces, columns, picked.single))
    outcome.findings.append(f"The picks are in {PICKS}; review and edit them in {Path(PICKS).with_suffix('.html')}.")
