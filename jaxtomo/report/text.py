"""Numbers as words, for the terminal and the page."""

import numpy as np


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


def positions(sources: np.ndarray, receivers: np.ndarray) -> str:
    """Some lines on where the ends of picks or traces lie."""
    counts = [len(np.unique(end @ (1, 1j))) for end in (sources, receivers)]
    lines = [
        f"Positions: {counts[0]} of sources, {counts[1]} of receivers.",
        span("x", np.r_[sources[:, 1], receivers[:, 1]], " m"),
        span("z (down, so minus elevation)", np.r_[sources[:, 0], receivers[:, 0]], " m"),
        span("Distance", np.linalg.norm(sources - receivers, axis=1), " m"),
    ]
    return "\n".join(lines)
