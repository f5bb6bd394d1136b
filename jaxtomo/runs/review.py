"""From records and their picks to what the review page and the report show of them."""

from pathlib import Path

import numpy as np
import scipy

from jaxtomo.io.records import Records
from jaxtomo.io.table import row_texts
from jaxtomo.io.text import readable, replacing
from jaxtomo.model.line import project
from jaxtomo.picking.gathers import sampled
from jaxtomo.picking.slopes.signals import GAIN_PERIODS, balanced
from jaxtomo.report.records import Panel
from jaxtomo.report.review import Review, review_page
from jaxtomo.runs.picked import PLACE, Doubt, Picked

#: A page holds the samples of the most doubtful shots up to this number. Its table always holds all picks.
MOST_SAMPLES = 40_000_000


def panel(records: Records, picked: Picked, shot: int) -> Panel:
    """One shot at the times that are shown. The traces of a line are in the order of their positions."""
    rows, interval = np.arange(len(records))[records.rows(shot)], records.interval(shot)
    traces, step = records.read(shot).astype(np.float64), picked.times[1] - picked.times[0]
    traces = scipy.ndimage.uniform_filter1d(traces, int(step / interval) // 2 * 2 + 1, mode="nearest")
    traces = sampled(traces, (picked.times - records.starts[rows, None]) / interval)
    traces -= np.median(traces[:, : max(len(picked.times) // 8, 1)], axis=1, keepdims=True)
    if not picked.single:  # reflections are far weaker than the first arrivals
        traces = balanced(traces, round(GAIN_PERIODS * picked.period / step))
    traces /= abs(traces).max(axis=1, keepdims=True) + 1e-300
    projection = project(np.r_[records.sources[rows, :2], records.receivers[rows, :2]])
    along = projection.along[len(rows) :]
    order = np.argsort(along, kind="stable") if projection.is_line else np.arange(len(rows))
    rows = rows[order]
    if picked.single and picked.expected is not None:
        # First breaks are far weaker than what follows them.
        early = ~(picked.times > picked.expected[rows, None] + picked.period)
        sizes = np.maximum((abs(traces[order]) * early).max(axis=1), 1e-3) / 2
    else:
        sizes = np.maximum(np.quantile(abs(traces[order]), 0.95, axis=1), 1e-3)
    return Panel(
        records.label(shot), rows, records.channels[rows], along[order], records.offsets[rows], traces[order], sizes
    )


def write_review(
    records: Records, picked: Picked, traces: np.ndarray, columns: dict[str, np.ndarray], table: str, path: Path
) -> None:
    """Write the page shot by shot. ``traces`` and ``columns`` are the rows of the table of that name."""
    doubts = picked.doubts or [Doubt(0.0)] * records.shot_count
    # Among equals, a page that cannot hold all takes shots from all along the survey.
    scattered = np.arange(len(doubts)) * 0.618034 % 1
    ranked = np.lexsort((scattered, -np.array([doubt.score for doubt in doubts])))
    room = np.cumsum(np.bincount(records.shots)[ranked]) * len(picked.times) <= MOST_SAMPLES
    shots = sorted(ranked[: max(room.sum(), 1)].tolist())
    # An edit of a trace that is not among the records gets a place of its own, after theirs.
    places, strangers = records.columns(), traces < 0
    places = {name: np.r_[values, columns[name][strangers]] for name, values in places.items()}
    review = Review(
        title=readable(records.path.name),
        table=readable(str(Path(table).with_suffix(".csv"))),
        place_names=list(places),
        places=list(row_texts(places)),
        traces=np.where(strangers, len(records) + np.cumsum(strangers) - 1, traces),
        columns={name: values for name, values in columns.items() if name not in PLACE},
        times=picked.times,
        period=picked.period,
        single=picked.single,
        expected=picked.expected,
        reciprocals=picked.reciprocals,
        shots=[(records.label(shot), doubts[shot].score, doubts[shot].note) for shot in shots],
        shot_count=records.shot_count,
    )
    with replacing(path) as partial, partial.open("w", encoding="utf-8", errors="replace") as file:
        file.writelines(review_page(review, (panel(records, picked, shot) for shot in shots)))
