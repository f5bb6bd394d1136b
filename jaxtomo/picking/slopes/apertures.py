"""Which traces are searched for events, and the neighbours along which each one's two slopes are measured."""

import math
from typing import NamedTuple

import numpy as np

from jaxtomo.picking.slopes.signals import Traces

# Half an aperture is this many wavelengths at the surface, and holds at least this many steps between traces.
WAVELENGTHS, FEWEST_STEPS = 1.3, 2.2
# An aperture needs this many traces, and uses at most this many on either side.
FEWEST, MOST = 4, 12
# Searched traces lie this share of a half aperture apart, or closer where that would give fewer than so many.
APART, ENOUGH = 0.6, 1500


class Neighbours(NamedTuple):
    """For each searched trace ``[n, k]``: other traces, and how far their ends lie from its own, in metres."""

    rows: np.ndarray
    #: The move of the end whose slope is sought, and that of the other end.
    moves: np.ndarray
    other_moves: np.ndarray
    present: np.ndarray

    def take(self, which: np.ndarray | slice) -> "Neighbours":
        return Neighbours(*(each[which] for each in self))

    def suffice(self, reach: float) -> np.ndarray:
        """Whether there are enough of them, on both sides."""
        moves = self.moves * self.present
        sides = np.minimum(moves.max(axis=1), -moves.min(axis=1))
        return (self.present.sum(axis=1) >= FEWEST) & (sides > 0.35 * reach)


class Apertures(NamedTuple):
    """The searched traces, in the order of their shots."""

    centres: np.ndarray
    #: In a trace's own shot, for the slope at the receiver; and across shots, for that at the source.
    along: Neighbours
    across: Neighbours
    #: Half of each aperture, in metres.
    reaches: tuple[float, float]
    #: Whether each slope at the source is that at a receiver in the same place, by reciprocity.
    reciprocal: np.ndarray


class Spreads:
    """The traces sorted by the x of their source, and within a shot by that of their receiver."""

    def __init__(self, traces: Traces) -> None:
        self.sx, self.rx = traces.sources[:, 1], traces.receivers[:, 1]
        self.x, self.shot = np.unique(self.sx.round(2), return_inverse=True)
        self.order = np.lexsort((self.rx, self.shot))
        self._width = 4 * (np.ptp(np.r_[self.sx, self.rx]) + 1)
        self._keys = (self.shot * self._width + self.rx)[self.order]
        gaps = np.diff(self.rx[self.order])[np.diff(self.shot[self.order]) == 0]
        self.receiver_step = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else math.inf
        self.shot_step = float(np.median(np.diff(self.x))) if len(self.x) > 1 else math.inf

    def nearest(self, shots: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The trace of each shot whose receiver is nearest to an x."""
        return self.order[_nearest(self._keys, shots * self._width + x)]

    def within_shot(self, shots: np.ndarray, x: np.ndarray, reach: float) -> Neighbours:
        """The traces of some shots around receivers at x."""
        step = max(self.receiver_step, reach / MOST)
        count = math.floor(reach / step + 1e-6)
        rows = self.nearest(shots[:, None], x[:, None] + step * np.arange(-count, count + 1))
        moves = self.rx[rows] - x[:, None]
        return Neighbours(rows, moves, 0 * moves, _once(rows) & (abs(moves) <= 1.01 * reach))

    def across_shots(self, centres: np.ndarray, reach: float, lean: float) -> Neighbours:
        """A trace of each shot nearby: at the same receiver if ``lean`` is 0, and at the same offset if it is 1."""
        stride = math.ceil(reach / self.shot_step / MOST)
        count = math.floor(reach / self.shot_step / stride + 1e-6)
        shots = (self.shot[centres, None] + stride * np.arange(-count, count + 1)).clip(0, len(self.x) - 1)
        moves = self.x[shots] - self.sx[centres, None]
        rows = self.nearest(shots, self.rx[centres, None] + lean * moves)
        other_moves = self.rx[rows] - self.rx[centres, None]
        near = (abs(moves) <= 1.01 * reach) & (abs(other_moves - lean * moves) <= 1.1 * self.receiver_step)
        return Neighbours(rows, moves, other_moves, _once(rows) & near)

    def swapped(self, centres: np.ndarray, reach: float) -> Neighbours:
        """The traces around each one's source, in the shot that stands at its receiver; none if no shot does."""
        shots = _nearest(self.x, self.rx[centres])
        found, apart = self.within_shot(shots, self.sx[centres], reach), (self.x[shots] - self.rx[centres])[:, None]
        return found._replace(other_moves=apart + 0 * found.moves, present=found.present & self.at_shot[centres, None])

    @property
    def at_shot(self) -> np.ndarray:
        """Whether each trace's receiver stands where a shot does."""
        return abs(self.x[_nearest(self.x, self.rx)] - self.rx) <= 0.51 * self.receiver_step


def _nearest(values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    after = np.searchsorted(values, wanted).clip(0, len(values) - 1)
    before = (after - 1).clip(0)
    return np.where(abs(values[before] - wanted) <= abs(values[after] - wanted), before, after)


def _once(rows: np.ndarray) -> np.ndarray:
    """False where a trace repeats the one before it, as it does in a gap."""
    return np.diff(rows, axis=1, prepend=-1) != 0


def steps_of(traces: Traces) -> tuple[float, float]:
    """The usual distance between shots, and that between the receivers of a shot; infinite if there is only one."""
    shots = Spreads(traces)
    return shots.shot_step, shots.receiver_step


def apertures_of(traces: Traces, wavelength: float, reach: float | None = None) -> Apertures:
    """Apertures that suit a wavelength at the surface, unless half of one is given as ``reach``.

    The slope at the source comes from neighbouring shots if enough are near. Else it comes from the shot at the
    receiver's place. Where there is none either, as behind a boat, it comes from a wider aperture at constant offset,
    along which a reflection is nearly straight.
    """
    shots = Spreads(traces)
    reach = max(reach or WAVELENGTHS * wavelength, FEWEST_STEPS * shots.receiver_step)
    wide = max(reach, FEWEST_STEPS * shots.shot_step)
    centres = _centres(shots, reach, shots.at_shot & (wide > reach))
    along = shots.within_shot(shots.shot[centres], shots.rx[centres], reach)
    direct, swapped = shots.across_shots(centres, reach, 0.0), shots.swapped(centres, reach)
    reciprocal = swapped.suffice(reach) & ~direct.suffice(reach)
    across, reaches = _either(reciprocal, swapped, direct), (reach, reach)
    if across.suffice(reach).mean() < 0.1:
        across, reaches, reciprocal = shots.across_shots(centres, wide, 1.0), (reach, wide), reciprocal & False
    kept = along.suffice(reach) & across.suffice(reaches[1])
    return Apertures(centres[kept], along.take(kept), across.take(kept), reaches, reciprocal[kept])


def _centres(shots: Spreads, reach: float, preferred: np.ndarray) -> np.ndarray:
    """One trace at random from each square of the plane of source and receiver. Short offsets tell no velocity."""
    rows = np.random.default_rng(0).permutation(np.flatnonzero(abs(shots.rx - shots.sx) >= reach))
    rows = rows[np.argsort(~preferred[rows], kind="stable")]
    for side in APART * reach / np.array([1, 2, 4]):
        squares = np.floor(shots.sx[rows] / side) + 1j * np.floor(shots.rx[rows] / side)
        chosen = rows[np.unique(squares, return_index=True)[1]]
        if len(chosen) >= ENOUGH:
            break
    return chosen[np.lexsort((shots.rx[chosen], shots.shot[chosen]))]


def _either(first: np.ndarray, one: Neighbours, other: Neighbours) -> Neighbours:
    if not first.any():
        return other
    width = max(one.rows.shape[1], other.rows.shape[1])

    def widened(each: Neighbours) -> list[np.ndarray]:
        more = (0, 0), (0, width - each.rows.shape[1])
        return [np.pad(each.rows, more, "edge"), *(np.pad(values, more) for values in each[1:])]

    return Neighbours(*(np.where(first[:, None], a, b) for a, b in zip(widened(one), widened(other), strict=True)))
