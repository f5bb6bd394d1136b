"""First breaks that make no physical sense, and what is likely to be wrong with their file."""

from collections.abc import Iterator

import numpy as np

from jaxtomo.io.reading import Say
from jaxtomo.io.table import Table
from jaxtomo.model.points import count_distinct

# In m/s: the slowest soil, the fastest rock of the upper mantle, the least speed that is taken for radar, and light.
SOIL, ROCK, RADAR, LIGHT = 20.0, 8500.0, 1e6, 3e8
# Fewer picks than this say nothing of a survey's shape.
FEWEST = 8
NUMBERS = (
    "The columns may be misnamed, or may hold station numbers; for those, name them shot and receiver, "
    "and set data.shots and data.receivers"
)


def warn_if_implausible(table: Table, say: Say) -> None:
    """Warn of a table of first breaks. One with bad cells passes, to be refused by the method that reads it."""
    used = [table.columns[name] for name in ("sx", "sz", "rx", "rz", "t", "err", "valid") if name in table.columns]
    if not table.has("sx", "rx", "t") or table.has("ps") or table.has("pr"):
        return
    if all(values.dtype.kind in "fiub" and np.isfinite(values).all() for values in used):
        for problem in _problems(table):
            say(f"Warning: {table.path.name}: {problem}.")


def _problems(table: Table) -> Iterator[str]:
    sources, receivers, times = table.points("s", 0.0), table.points("r", 0.0), table.numbers("t")
    distance = np.linalg.norm(sources - receivers, axis=1)
    used = (times > 0) & (distance > 0) & (table.numbers("valid", 1.0) != 0)
    if not used.any():
        return
    distance, times, lines = distance[used], times[used], table.lines[used]
    shots, stations = (count_distinct(end[used]) for end in (sources, receivers))
    # A walkaway or an uphole survey does have a source for each pick, but only one or two receivers.
    if len(times) >= FEWEST and shots >= 0.9 * len(times) and stations > 2:
        yield f"{'every' if shots == len(times) else 'nearly every'} pick has its own source. {NUMBERS}"
    elif len(times) >= FEWEST and not _grows(distance, times):
        yield f"the times do not grow with distance. {NUMBERS}"
    yield from _speeds(distance / times, lines)
    on_map = ("sx", "sy") if table.ndim == 3 else ("s_east", "s_north")
    on_globe = all(table.has(name) and abs(table.numbers(name)).max() <= 360 for name in on_map)
    if on_globe and np.median(distance) < 0.05 and np.median(distance / times) < SOIL:
        yield "the positions look like degrees of longitude and latitude; project them to metres"
    if table.has("err") and (error := np.median(table.numbers("err")[used])) > times.max():
        yield f"the errors, about {error:.3g} s, exceed the times. Give their unit in the header, as err [ms]"


def _grows(distance: np.ndarray, times: np.ndarray) -> bool:
    """Whether far picks are later than near ones, where there are both."""
    near, far = np.quantile(distance, (0.25, 0.75))
    return bool(far < 2 * near or np.median(times[distance >= far]) > np.median(times[distance <= near]))


def _speeds(speeds: np.ndarray, lines: np.ndarray) -> Iterator[str]:
    typical = float(np.median(speeds))
    if ROCK < typical < RADAR:
        yield (
            f"distance over time is about {typical:.0f} m/s, beyond any rock. The positions may be in feet or "
            "centimetres (set data.length_unit), or the times in another unit or after a shift"
        )
    elif typical > 1.05 * LIGHT:
        yield f"distance over time is about {typical:.2g} m/s, faster than light. Check the units of both"
    elif SOIL <= typical <= ROCK:
        # Noise alone makes a few picks near the shot seem fast.
        fast = speeds > (1.2 * ROCK if np.mean(speeds > 1.2 * ROCK) > 0.02 else 10 * ROCK)
        causes = {
            "faster than any rock. A position may be wrong, or a shot's trigger late": fast,
            f"slower than {SOIL:g} m/s. Their times may be in another unit, or stand for missing picks": speeds < SOIL,
        }
        for cause, bad in causes.items():
            if bad.any():
                yield f"{bad.sum()} of {len(speeds)} picks, the first on line {lines[bad][0]}, are {cause}"
