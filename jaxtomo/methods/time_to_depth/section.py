"""From RMS velocities as users have them to one smooth section of Dix velocity in SI units."""

from typing import Any, NamedTuple

import numpy as np

from jaxtomo.config.choices import Choices
from jaxtomo.config.keys import Data
from jaxtomo.errors import InputError
from jaxtomo.io.columns import SECONDS, UNITS
from jaxtomo.io.table import Table
from jaxtomo.methods.setting import tidy
from jaxtomo.methods.time_to_depth.config import TimeToDepthKeys
from jaxtomo.model.dix import dix_velocity, integral, smooth, vertical_depth
from jaxtomo.model.medium import resample
from jaxtomo.optimize.losses import scatter

ASKED = {
    "cmp_spacing": "data.cmp_spacing (metres per CMP number)",
    "time_unit": "data.time_unit (s or ms)",
    "velocity_unit": "data.velocity_unit (m/s, km/s or ft/s)",
}
# Picks are gridded on this many times and positions.
SAMPLES, TRACES = 400, 300
# The RMS change in the spreading of image rays that small features may cause.
FOCUSING = 0.06


class Velocities(NamedTuple):
    """Each row's position in m, two-way time in s and RMS velocity in m/s."""

    x: np.ndarray
    t: np.ndarray
    v: np.ndarray
    #: One m/s in the file's unit.
    unit: float

    @classmethod
    def of(cls, table: Table, keys: Data) -> "Velocities":
        counted = next((name for name in ("cmp", "cdp") if table.has(name) and not table.has("x")), None)
        needed = ("cmp_spacing",) * (counted is not None) + table.unstated
        if missing := [ASKED[key] for key in needed if getattr(keys, key) is None]:
            raise InputError(f"{table.path}: the file does not give all its units; set {' and '.join(missing)}")
        x = table.numbers("x") if counted is None else table.numbers(counted) * (keys.cmp_spacing or 0)
        if keys.velocity_unit not in (None, unit := table.units.get("v") or keys.velocity_unit or "m/s"):
            raise InputError(f"{table.path}: gives v in {unit}, but data.velocity_unit is {keys.velocity_unit}")
        factor = UNITS["velocity"][unit]
        t, v = table.numbers("t") * SECONDS[table.units.get("t") or keys.time_unit or "s"], table.numbers("v") * factor
        table.require((t >= 0) & (v > 0), "time must not be negative, and velocity must be positive")
        if t.max() > 60:
            raise InputError(f"{table.path}: times reach {t.max():g} s; if they are in ms, set data.time_unit=ms")
        if np.median(v) < 20:
            raise InputError(f"{table.path}: velocities are about {np.median(v):.3g} m/s; set data.velocity_unit=km/s")
        if np.median(v) > 15_000:
            raise InputError(f"{table.path}: velocities are about {np.median(v):.3g} m/s; check data.velocity_unit")
        if t.max() < 0.01:
            raise InputError(f"{table.path}: times reach only {t.max():g} s; check data.time_unit")
        return cls(x, t * (2 if keys.one_way else 1), v, 1 / factor)


class Section(NamedTuple):
    """Dix velocity ``[t, x]`` on even axes, and which rows of the table went into it."""

    dix: np.ndarray
    t: np.ndarray
    x: np.ndarray
    used: np.ndarray

    def scatter(self, rows: Velocities) -> float:
        """The relative scatter of most rows about the RMS velocity of this section."""
        from scipy.interpolate import interpn

        squares = integral(self.dix**2, self.t)[1:] / self.t[1:, None]
        own = interpn((self.t[1:], self.x), squares, np.c_[rows.t, rows.x], bounds_error=False, fill_value=None)
        return scatter((rows.v / np.sqrt(abs(own)) - 1)[self.used])


def dix_section(table: Table, rows: Velocities, choices: Choices) -> Section:
    """Grid and smooth, and choose the widths."""
    data, say = choices.config.data, choices.say
    times = f"{'one' if data.one_way else 'two'}-way times in {table.units.get('t') or data.time_unit or 's'}"
    say(f"Units: {times}, velocities in {table.units.get('v') or data.velocity_unit or 'm/s'}.")
    section = (_from_picks if table.section is None else _from_samples)(table, rows, choices)
    keys: Any = TimeToDepthKeys.of(choices.config)
    if keys.lateral_smoothing is None:
        gaps = np.diff(np.unique(rows.x))
        least = 0.0 if table.section or not len(gaps) else tidy(np.median(gaps))
        keys = choices.fill("time_to_depth", lateral_smoothing=_stable_width(section, least))
    dix = _smooth_sideways(section, keys.lateral_smoothing)
    say(
        f"Dix velocity: {dix.min():.0f} to {dix.max():.0f} m/s down to {section.t[-1]:.3g} s two-way, "
        f"smoothed over {keys.time_smoothing:g} s and {keys.lateral_smoothing:g} m."
    )
    return section._replace(dix=dix)


def _smooth_sideways(section: Section, width: float) -> np.ndarray:
    return np.exp(smooth(np.log(section.dix.T), section.x, width).T)


def _stable_width(section: Section, least: float) -> float:
    """The least lateral smoothing after which small features no longer focus image rays strongly.

    Conversion amplifies a lateral wavenumber k as exp(kz), so noise in the picks would take over.
    """
    z = vertical_depth(section.dix, section.t).mean(axis=1)

    def focusing(width: float) -> float:
        bend = np.diff(np.log(_smooth_sideways(section, width)), 2, axis=1) / (section.x[1] - section.x[0]) ** 2
        small = bend - smooth(bend.T, section.x[1:-1], widest).T
        return float(np.sqrt(np.mean(integral(integral(small, z), z) ** 2)))

    widest, width = 0.4 * z[-1], least
    while len(section.x) > 4 and width < widest and focusing(width) > FOCUSING:
        width = tidy(max(1.4 * width, z[-1] / 50))
    return width


def _from_samples(table: Table, rows: Velocities, choices: Choices) -> Section:
    assert table.section is not None
    t, x, rms = rows.t[: table.section[0]], rows.x[:: table.section[0]], rows.v.reshape(table.section[::-1]).T
    keys = choices.fill("time_to_depth", time_smoothing=_least_smoothing(rms, t))
    try:
        dix = dix_velocity(rms, t, keys.time_smoothing)
    except InputError as error:
        raise InputError(f"{table.path}: {error}; a larger time_to_depth.time_smoothing may bridge it") from None
    if t[0] > t[1] - t[0]:  # above the first sample, its RMS velocity is all that is known
        above = np.arange(t[0], 0, t[0] - t[1])[:0:-1]
        dix, t = np.concatenate([np.repeat(rms[:1], len(above), axis=0), dix]), np.r_[above, t]
    return Section(dix, t, x, np.ones(len(table), bool))


def _least_smoothing(rms: np.ndarray, t: np.ndarray) -> float:
    """The narrowest width at which interval velocity is real and no longer jitters from sample to sample."""
    square, width = np.gradient(t[:, None] * rms**2, t, axis=0), 0.0
    while width < 0.02 * t[-1]:
        smoothed = smooth(square, t, width)
        jitter = np.quantile(abs(np.diff(smoothed, 2, axis=0) / rms[2:] ** 2), 0.9) if len(t) > 2 else 0
        if (smoothed > 0.1 * rms**2).all() and jitter < 0.003:
            break
        width = tidy(max(2 * width, t[1] - t[0]))
    return width


def _from_picks(table: Table, rows: Velocities, choices: Choices) -> Section:
    positions, used = np.unique(rows.x), np.ones(len(table), bool)
    t, squares, gaps = np.linspace(0, rows.t.max(), SAMPLES), [], []
    order, moment = np.lexsort((rows.t, rows.x)), rows.t * rows.v**2
    for position, function in zip(
        positions, np.split(order, np.searchsorted(rows.x[order], positions[1:])), strict=True
    ):
        once = function[np.r_[True, np.diff(rows.t[function]) > 0]]
        kept = once[_longest_rise(moment[once])]
        for row in np.setdiff1d(function, kept):
            where = f"CMP {table.numbers('cmp')[row]:g}" if table.has("cmp") else f"x = {position:g} m"
            why = "implies an imaginary interval velocity" if row in once else "repeats a time"
            pick = f"{where}, {rows.t[row]:g} s, {rows.v[row]:.0f} m/s"
            choices.say(f"Left out: the pick on line {table.lines[row]} ({pick}) {why}.")
            used[row] = False
        times, velocities = rows.t[kept], rows.v[kept]
        layers = np.r_[velocities[0] ** 2, np.diff(times * velocities**2) / np.diff(times)]
        squares.append(layers[np.searchsorted(times, t).clip(0, len(times) - 1)])
        gaps += list(np.diff(times))
    keys = choices.fill("time_to_depth", time_smoothing=tidy(0.4 * np.median(gaps or [0])))
    reach = 0.0 if len(positions) > 1 else rows.v.max() * t[-1] / 4  # one function holds for a short line
    x = np.linspace(positions[0] - reach, positions[-1] + reach, max(TRACES, 2 * len(positions)))
    square = np.stack(squares, axis=1)
    square = np.clip(smooth(square, t, keys.time_smoothing), square.min(axis=0), square.max(axis=0))
    choices.say(f"Picks: {used.sum()} in {len(positions)} velocity functions.")
    return Section(resample(np.sqrt(square), (t, positions), (t, x)), t, x, used)


def _longest_rise(values: np.ndarray) -> np.ndarray:
    """The places of the most values that rise; among equals, those that come first."""
    if (np.diff(values) > 0).all():
        return np.arange(len(values))
    count, before = np.ones(len(values), int), np.full(len(values), -1)
    for k in range(1, len(values)):
        lengths = count[:k] * (values[:k] < values[k])
        if lengths.any():
            before[k], count[k] = lengths.argmax(), lengths.max() + 1
    places = [int(count.argmax())]
    while before[places[-1]] >= 0:
        places.append(before[places[-1]])
    return np.array(places[::-1])
