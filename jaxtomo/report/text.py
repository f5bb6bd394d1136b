"""Numbers as words, for the terminal and the page."""

from collections.abc import Iterable

import numpy as np

from jaxtomo.model.grid import Grid, axis_names
from jaxtomo.model.points import count_distinct


def time_unit(seconds: float) -> tuple[float, str]:
    """The factor and the name of the unit for times of this size: ms for seismic waves, ns for radar."""
    return (1e3, "ms") if not 0 < seconds < 1e-6 else (1e9, "ns")


def duration(seconds: float) -> str:
    """A time with its unit."""
    factor, unit = time_unit(seconds)
    return f"{factor * seconds:.3g} {unit}"


def span(name: str, values: np.ndarray, unit: str) -> str:
    """A sentence with the range and the median of some values."""
    least, most, median = (measure(values) + 0.0 for measure in (np.min, np.max, np.median))
    return f"{name}: {least:.7g} to {most:.7g}{unit}, median {median:.7g}."


def by(values: Iterable[float]) -> str:
    """Counts or lengths along the axes.

    >>> by((2, 0.5))
    '2 x 0.5'
    """
    return " x ".join(f"{value:g}" if isinstance(value, float) else str(value) for value in values)


def size_of(grid: Grid) -> str:
    """The number of a grid's nodes, and their spacing."""
    return f"{by(grid.shape)} nodes at {by(grid.spacing)} m ({', '.join(grid.names)})"


def turn_of(grid: Grid) -> str:
    """A sentence on a turned grid."""
    return (
        f"The grid is turned by {grid.rotation:g} degrees, from the map's x towards its y, about its first column at "
        f"x = {grid.origin[2]:.10g}, y = {grid.origin[1]:.10g} m."
    )


def positions(sources: np.ndarray, receivers: np.ndarray) -> str:
    """Some lines on where the ends of picks or traces lie."""
    counts = [count_distinct(end) for end in (sources, receivers)]
    points, names = np.r_[sources, receivers], ("z (down, so minus elevation)", *axis_names(sources.shape[1])[1:])
    lines = [
        f"Positions: {counts[0]} of sources, {counts[1]} of receivers.",
        *(span(name, values, " m") for name, values in reversed(list(zip(names, points.T, strict=True)))),
        span("Distance", np.linalg.norm(sources - receivers, axis=1), " m"),
    ]
    return "\n".join(lines)
