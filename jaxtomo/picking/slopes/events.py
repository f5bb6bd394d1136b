"""The slope picks of a line: every searched trace is read with its neighbours, and its events are sifted."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.picking.slopes.apertures import Apertures, Neighbours, apertures_of, steps_of
from jaxtomo.picking.slopes.datum import Datum, datum_of
from jaxtomo.picking.slopes.first_arrivals import NearSurface, agreeing, first_peaks, near_surface
from jaxtomo.picking.slopes.multiples import multiples_among, top_layer
from jaxtomo.picking.slopes.signals import (
    FEWEST_PERIODS,
    GAIN_PERIODS,
    PERIOD,
    Band,
    Traces,
    balanced,
    dominant_frequency,
)
from jaxtomo.picking.slopes.slant import Aperture, events_of

#: The least semblance of a pick, along either aperture, once that of noise is taken off.
SEMBLANCE = 0.75
# An event is dropped if another slope has this share of its power, as an alias or a crossing event has.
RIVAL = 0.5
# Slopes are scanned up to this many times that of a level ray at the surface.
STEEPEST = 1.15
# Events begin this many periods after the first arrival.
AFTER_FIRST = 2.0
# A reflection's tangent meets zero offset at the squared cosine of its angle times its own time. That of a direct wave,
# of a refraction or of ground roll meets it earlier than this share.
INTERCEPT = 0.25
# Noise may make it meet zero offset after its own time. To drop all such picks would leave the rest too slow.
LATEST = 1.02
# About so many samples are held at a time.
BATCH_SAMPLES = 2**22


class Settings(NamedTuple):
    """What the user may give. What is None is chosen from the traces."""

    #: The dominant frequency in Hz, the velocity at the surface in m/s, and the whole aperture in m.
    frequency: float | None = None
    velocity: float | None = None
    aperture: float | None = None
    semblance: float | None = None
    #: Whether to keep the picks that look like surface multiples.
    keep_multiples: bool = False


class Picks(NamedTuple):
    """Each field has one row for each event."""

    #: The number of its trace.
    rows: np.ndarray
    #: ``[n, 3]`` of (t, ps, pr) on the datum, in s and s/m.
    values: np.ndarray
    errors: np.ndarray
    semblance: np.ndarray

    def take(self, which: np.ndarray) -> "Picks":
        return Picks(*(each[which] for each in self))


class Found(NamedTuple):
    """The picks of a line, and how they were made."""

    picks: Picks
    #: The time of each trace's first arrival at the peak of its wavelet; NaN where it is not clear, or is a reflection.
    first_breaks: np.ndarray
    datum: Datum
    band: Band
    surface: NearSurface
    #: Half the aperture along the receivers and along the shots, in metres.
    reaches: tuple[float, float]
    #: The number of traces that were searched, and of those whose slope at the source came by reciprocity.
    searched: int
    reciprocal: int
    #: The number of coherent events that were dropped as no reflections.
    dropped: int
    #: The number of reflections that were dropped as surface multiples.
    multiples: int


def pick_slopes(traces: Traces, settings: Settings, advance: Callable[[float], Any] = lambda _: None) -> Found:
    """Locally coherent events. ``advance`` is told of each share of the work that is done."""
    shot_step, receiver_step = steps_of(traces)
    turned = traces._replace(sources=traces.receivers, receivers=traces.sources)
    if steps_of(turned)[1] < receiver_step / 2 < math.inf:
        # Few receivers under many shots, as on the sea floor, are few shots into many receivers by reciprocity.
        return _turned_back(pick_slopes(turned, settings, advance))
    if not math.isfinite(shot_step + receiver_step):
        raise InputError("slopes need several shots with several receivers each; a stack or one gather has none")
    band, surface = scales_of(traces, settings)
    wavelength = surface.velocity / band.frequency
    apertures = apertures_of(traces, wavelength, settings.aperture and settings.aperture / 2)
    if not len(apertures.centres):
        raise InputError(
            f"no trace has neighbours on both sides within {apertures.reaches[0]:.3g} m in its shot and "
            f"{apertures.reaches[1]:.3g} m in other shots, so no slope can be measured"
        )
    datum = datum_of(traces, wavelength, surface.velocity)
    search, parts = _Search(traces, band, surface, apertures, datum.statics, settings.semblance or SEMBLANCE), []
    for start in range(0, len(apertures.centres), search.batch):
        parts.append(search.events(slice(start, start + search.batch)))
        advance(min(search.batch, len(apertures.centres) - start) / len(apertures.centres))
    picks = Picks(*map(np.concatenate, zip(*parts, strict=True)))
    picks = picks.take(np.lexsort((picks.values[:, 0], picks.rows)))
    reflected = _are_reflections(picks.values, traces.offsets[picks.rows], surface.velocity)
    picks = picks.take(reflected)
    echoes = np.zeros(len(picks.rows), bool)
    if len(echoes) and not settings.keep_multiples and (layer := top_layer(traces, band, surface.velocity)) is not None:
        echoes = multiples_among(np.c_[traces.sources[:, 1], traces.receivers[:, 1]][picks.rows], picks.values, layer)
    counts = len(apertures.centres), int(apertures.reciprocal.sum()), int((~reflected).sum()), int(echoes.sum())
    # Under a free surface the direct wave is cancelled by its ghost, and the first clear arrival is a later one.
    first_breaks = search.first_breaks() + (np.nan if echoes.any() else 0)
    return Found(picks.take(~echoes), first_breaks, datum, band, surface, apertures.reaches, *counts)


def _turned_back(found: Found) -> Found:
    picks, (sources, receivers, statics), order = found.picks, found.datum, [0, 2, 1]
    picks = picks._replace(values=picks.values[:, order], errors=picks.errors[:, order])
    return found._replace(picks=picks, datum=Datum(receivers, sources, statics), reaches=found.reaches[::-1])


def scales_of(traces: Traces, settings: Settings) -> tuple[Band, NearSurface]:
    """The frequency of the traces and the velocity at the surface, from which all windows and apertures follow."""
    frequency = settings.frequency or dominant_frequency(traces)
    if frequency == 0:
        raise InputError("the traces are silent")
    if not frequency * traces.interval * traces.samples > FEWEST_PERIODS or frequency * traces.interval > 0.5:
        raise InputError(f"the traces are too short, or too coarsely sampled, for reflections of {frequency:.3g} Hz")
    band = Band.of(traces, frequency)
    surface = near_surface(traces, band)
    if settings.velocity is not None:
        return band, (surface or NearSurface(0.0, 0.0, False))._replace(velocity=settings.velocity)
    if surface is None:
        raise InputError("no first arrival tells the velocity at the surface; give it as picking.velocity")
    return band, surface


def _are_reflections(values: np.ndarray, offsets: np.ndarray, velocity: float) -> np.ndarray:
    t, ps, pr = values.T
    moveout = (pr - ps) / 2 * offsets
    share = 1 - moveout / t
    return (share > INTERCEPT) & (share < LATEST) & (np.maximum(abs(ps), abs(pr)) < STEEPEST / velocity)


class _Search:
    """Scans the searched traces in batches of one shape, and keeps the first arrival of each trace that it reads."""

    def __init__(
        self, traces: Traces, band: Band, surface: NearSurface, apertures: Apertures, statics: np.ndarray, least: float
    ) -> None:
        self.traces, self.band, self.surface, self.apertures = traces, band, surface, apertures
        self.statics, self.least, self.first = statics, least, np.full(len(statics), np.nan)
        #: From a slope in s/m to one in samples over half an aperture.
        self.units = np.array(apertures.reaches) / band.step
        self.steepest = (STEEPEST / surface.velocity * self.units).astype(np.float32)
        # From one trial slope to the next, the ends of an aperture move by an eighth of a period.
        self.trials = tuple(2 * min(math.ceil(8 * each / PERIOD), 100) + 1 for each in self.steepest)
        width = apertures.along.rows.shape[1] + apertures.across.rows.shape[1]
        self.batch = max(min(BATCH_SAMPLES // (width * band.samples), len(apertures.centres)), 1)

    def events(self, part: slice) -> tuple[np.ndarray, ...]:
        """The traces, values, errors and semblance of the coherent events in one batch."""
        apertures, band = self.apertures, self.band
        own = np.arange(len(apertures.centres))[part]
        filled = np.resize(own, self.batch)
        along, across, centres = apertures.along.take(filled), apertures.across.take(filled), apertures.centres[filled]
        rows = np.unique(np.c_[along.rows, across.rows])
        signals = band.analytic(self.traces, rows, self.statics[rows])
        self.first[rows] = first_peaks(signals, band, self.surface.phase) - self.statics[rows]
        signals = balanced(signals, GAIN_PERIODS * PERIOD)
        signals[:, [0, -1]] = 0
        pair = [
            _aperture(signals[np.searchsorted(rows, each.rows)], each, reach)
            for each, reach in zip((along, across), apertures.reaches, strict=True)
        ]
        spans = np.c_[self._earliest(along, centres), self.traces.ends[centres] - 1.5 / band.frequency]
        leans, spans = (
            each.astype(np.float32) for each in (across.other_moves / apertures.reaches[0], band.place(spans))
        )
        found = jax.device_get(events_of(*pair, leans, spans, self.steepest, self.trials))
        semblance = np.minimum(found.along.semblance, found.across.semblance)
        good = found.found & (semblance >= self.least) & (np.maximum(found.along.rival, found.across.rival) < RIVAL)
        good[len(own) :] = False
        # The slope at the source was measured with that at the receiver taken out, and so shares its error.
        lean = np.sum(across.moves * across.other_moves * across.present, axis=1, keepdims=True)
        lean /= np.sum(across.moves**2 * across.present, axis=1, keepdims=True)
        pr_error = found.along.error / self.units[0]
        values = band.time(found.time), found.across.slope / self.units[1], found.along.slope / self.units[0]
        errors = (
            band.step * found.along.peak_error,
            np.hypot(found.across.error / self.units[1], lean * pr_error),
            pr_error,
        )
        values, errors = (np.stack(each, axis=-1)[good].astype(float) for each in (values, errors))
        return centres[np.nonzero(good)[0]], values, errors, semblance[good].astype(float)

    def first_breaks(self) -> np.ndarray:
        """On the datum. A wave that runs level is not delayed by the height of its ends."""
        velocity = self.surface.velocity
        clear = (
            self.surface.direct & agreeing(self.first, self.traces, velocity, self.band.frequency) & (self.first > 0)
        )
        times = np.where(clear, self.first, np.nan)
        return times + self.statics * np.sqrt(1 - (self.traces.offsets / (velocity * times)).clip(-1, 1) ** 2)

    def _earliest(self, along: Neighbours, centres: np.ndarray) -> np.ndarray:
        """The time before which a trace holds no reflection that stands clear of the first arrivals."""
        period, start = 1 / self.band.frequency, self.traces.starts[centres].clip(0)
        direct = abs(self.traces.offsets[centres]) / self.surface.velocity
        if not self.surface.direct:
            return start + period
        # Where the direct wave is too weak to see, the first arrival is a reflection.
        first = np.median(np.fmin(self.first[along.rows], direct[:, None]), axis=1)
        return np.maximum(first + AFTER_FIRST * period, start + period)


def _aperture(signals: np.ndarray, neighbours: Neighbours, reach: float) -> Aperture:
    places = np.where(neighbours.present, neighbours.moves / reach, 0).astype(np.float32)
    return Aperture(signals, places, neighbours.present * np.cos(np.pi / 2.4 * places))
