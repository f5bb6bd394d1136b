"""The review page: one HTML file in which picks are seen on their records, edited and saved."""

import base64
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import numpy as np

from jaxtomo import __version__
from jaxtomo.report.records import Panel

#: A sample is stored in one byte, on a logarithmic scale that is linear below one part in this many.
COMPRESSION = 4000.0


class Review(NamedTuple):
    """All that the page holds but the samples."""

    title: str
    #: The name under which the table is saved.
    table: str
    #: The first columns of the table, and their cells for each trace, as the text of a CSV row.
    place_names: Sequence[str]
    places: Sequence[str]
    #: The trace of each pick, and its other columns.
    traces: np.ndarray
    columns: Mapping[str, np.ndarray]
    times: np.ndarray
    period: float
    #: Whether a trace has one pick at most, so that a click can make one.
    single: bool
    #: For each trace: its predicted time, and the number of its reciprocal or -1.
    expected: np.ndarray | None
    reciprocals: np.ndarray | None
    #: The label, the doubt and the note of each shot that is shown; and the number of all shots.
    shots: Sequence[tuple[str, float, str]]
    shot_count: int


def review_page(review: Review, panels: Iterable[Panel]) -> Iterator[str]:
    """The page in pieces, so that only one shot is in memory at a time. All text is escaped."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    text, script = (files("jaxtomo.report").joinpath(name).read_text("utf-8") for name in ("review.html", "review.js"))
    survey = review._asdict() | {
        "traces": review.traces.tolist(),
        "columns": {name: _numbers(values) for name, values in review.columns.items()},
        "times": {"first": review.times[0], "step": review.times[1] - review.times[0], "count": len(review.times)},
        "expected": None if review.expected is None else _numbers(review.expected.round(6)),
        "reciprocals": None if review.reciprocals is None else review.reciprocals.tolist(),
        "compression": COMPRESSION,
    }
    shots = map(_shot, panels)
    return environment.from_string(text).generate(survey=survey, shots=shots, script=script, version=__version__)


def _shot(panel: Panel) -> dict[str, Any]:
    levels = 127 * np.sign(panel.traces) * np.log1p(COMPRESSION * abs(panel.traces)) / np.log1p(COMPRESSION)
    return {
        "rows": panel.rows.tolist(),
        "channels": panel.channels.tolist(),
        "along": panel.along.round(3).tolist(),
        "offsets": panel.offsets.round(2).tolist(),
        "sizes": panel.sizes.round(6).tolist(),
        "samples": base64.b64encode(levels.round().astype(np.int8).tobytes()).decode(),
    }


def _numbers(values: np.ndarray) -> list[float | None]:
    """JSON has no NaN."""
    numbers = values.astype(np.float64)
    return np.where(np.isfinite(numbers), numbers.astype(object), None).tolist()  # type: ignore[call-overload]
