"""Times between pairs of points, as a table gives them: which rows can be used, their units and their errors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxtomo.config.choices import Choices, Say
from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.io.columns import SECONDS
from jaxtomo.io.table import Table
from jaxtomo.methods.setting import (
    SLOWEST,
    tidy,
)
from jaxtomo.methods.survey import reciprocal_errors
from jaxtomo.report.text import duration, positions, span

# In m/s: seismic waves, and radar.
SEISMIC, RADAR = (SLOWEST, 2e4), (1e7, 3.2e8)
COLUMNS = ("s", "g", "sx", "sz", "rx", "rz", "t", "err", "valid")


class Picks(NamedTuple):
    """The columns of a table, and which rows an inversion can use."""

    sources: np.ndarray
    receivers: np.ndarray
    times: np.ndarray
    used: np.ndarray

    @classmethod
    def of(cls, table: Table, say: Callable[[str], None]) -> "Picks":
        (sources, receivers), times = table.ends(), table.numbers("t")
        reasons = {
            "have zero offset": (sources == receivers).all(axis=1),
            "have a time that is not positive": times <= 0,
        }
        return cls(sources, receivers, times, table.usable(reasons, say))

    def usable(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.sources[self.used], self.receivers[self.used], self.times[self.used]

    def near(self) -> np.ndarray:
        """The rows that get a prediction: all but those that are left out and lie far from the rest."""
        used = np.concatenate(self.usable()[:2])
        low, high, ends = used.min(axis=0), used.max(axis=0), np.stack(self[:2])
        slack = 0.1 * (high - low)
        return ((ends >= low - slack) & (ends <= high + slack)).all(axis=(0, 2))


def checked_picks(table: Table, config: Config, say: Say) -> Picks:
    """The picks of a table, if they make sense in metres and seconds."""
    picks = Picks.of(table, say)
    _check_units(table, picks, config)
    return picks


def _check_units(table: Table, picks: Picks, config: Config) -> None:
    """Refuse picks that are neither seismic nor radar in metres and seconds, and name the likely unit."""
    if not picks.used.any():
        raise InputError(f"{table.path}: no pick is left")
    sources, receivers, times = picks.usable()
    typical = float(np.median(np.linalg.norm(sources - receivers, axis=1) / times))
    if any(low <= typical <= high for low, high in (SEISMIC, RADAR)):
        return
    speeds = {unit: typical * SECONDS[config.data.time_unit or "s"] / factor for unit, factor in SECONDS.items()}
    likely = [
        f"If they are in {unit}, which gives {kind} at {speed:.3g} m/s, set data.time_unit={unit}. "
        for unit, speed in speeds.items()
        for kind, (low, high) in (("seismic waves", (SLOWEST, 9000)), ("radar", (3e7, 3e8)))
        if low <= speed <= high
    ]
    raise InputError(
        f"{table.path}: distance over time is about {typical:.2g} m/s, so the times are likely in another unit. "
        f"{''.join(likely)}For positions there is data.length_unit"
    )


def choose_errors(table: Table, picks: Picks, choices: Choices, estimate: Callable[..., float]) -> np.ndarray:
    """The error of each usable pick: from ``data.error``, else from the file, else from the picks' scatter."""
    sources, receivers, times = picks.usable()
    if choices.config.data.error is None and table.has("err"):
        error = table.numbers("err")
        table.require((error > 0) | ~picks.used, "err must be positive; or set data.error")
        error, origin = error[picks.used], "from the file"
    else:
        choices.error_is_estimated = choices.config.data.error is None
        origin = "estimated from their scatter" if choices.error_is_estimated else "from data.error"
        keys = choices.fill("data", error=choices.config.data.error or tidy(estimate(sources, receivers, times)))
        error = np.full(len(times), keys.error)
    if np.median(error) > np.median(times):
        key = f"{table.path}: err" if origin == "from the file" else "data.error"
        raise InputError(
            f"{key}: {np.median(error):g} s is more than the median time; is it in ms? Give data.error in s"
        )
    shots = len(np.unique(sources, axis=0))
    choices.say(f"Picks: {len(times)} from {shots} shots; error {duration(np.median(error))}, {origin}.")
    if origin == "from the file" and np.median(error) > 5 * (scatter := estimate(sources, receivers, times)):
        choices.say(f"The picks scatter by only {duration(scatter)}: a smaller data.error would resolve more.")
    return error


def describe(table: Table, config: Config, say: Say) -> None:
    """Counts, extent, apparent velocities and reciprocal errors."""
    sources, receivers, times = checked_picks(table, config, say).usable()
    say(f"Usable: {len(times)} first breaks.")
    say(positions(sources, receivers))
    say(span("Time", times, " s"))
    say(span("Apparent velocity", np.linalg.norm(sources - receivers, axis=1) / times, " m/s"))
    if table.has("err"):
        say(span("Stated error", table.numbers("err"), " s"))
    for name, apart in zip(
        ("Reciprocal pairs", "Repeated pairs"), reciprocal_errors(sources, receivers, times), strict=True
    ):
        sizes = (
            f", {duration(np.sqrt(np.mean(apart**2)))} RMS apart and {duration(abs(apart).max())} at most"
            if len(apart)
            else ""
        )
        say(f"{name}: {len(apart)}{sizes}.")
