"""Where reflection tomography gets its picks: from migrated traces, or from a user's table."""

from typing import Any, NamedTuple

import numpy as np

from jaxtomo.config.keys import Config, choose
from jaxtomo.errors import InputError
from jaxtomo.imaging.semblance import scan
from jaxtomo.imaging.tracking import snap, track
from jaxtomo.io.table import Table
from jaxtomo.methods.base import Say
from jaxtomo.methods.first_break.objective import slots
from jaxtomo.methods.layering import given_horizons, horizons_of
from jaxtomo.methods.migration import Imaging
from jaxtomo.methods.reflection.objective import Moveout
from jaxtomo.methods.setting import tidy
from jaxtomo.methods.shots import Shots
from jaxtomo.methods.synthetic import on_ground
from jaxtomo.model.anisotropy import TTI, speed
from jaxtomo.model.layers import smooth_horizon
from jaxtomo.model.medium import Model, resample
from jaxtomo.optimize.driver import on_host

# Reflectors are tracked in the stack of offsets up to this share of depth.
NEAR = 0.6
# A Ricker wavelet's peak frequency over ``Shots.highest_frequency``.
PEAK = 0.6


class Found(NamedTuple):
    """Horizons ``[reflector, x]`` on the model's columns, depths ``[event, offset]``, and a count of events."""

    horizons: np.ndarray
    depths: np.ndarray
    incoherent: Any


class Events:
    """An event is one reflector in one gather."""

    #: Of each event.
    x: np.ndarray
    reflector: np.ndarray
    offsets: np.ndarray
    #: Where each horizon is known, ``[reflector, x]``; elsewhere it goes straight on.
    seen: np.ndarray
    config: Config
    line: np.ndarray | None = None

    def demigrated(self, model: Model, found: Found) -> Moveout:
        """The objective's pytree, for picks that were made in this model."""
        grid, config = model.grid, self.config
        slopes = np.gradient(found.horizons, grid.x, axis=1)
        dips = np.arctan([np.interp(x, grid.x, slopes[k]) for x, k in zip(self.x, self.reflector, strict=True)])
        options = {"line": self.line, "station_spacing": config.migration.station_spacing, "surface": model.surface}
        given = _plain(model).medium, grid, self.x, found.depths, self.offsets, dips
        return on_host(Moveout.on(*given, error=config.reflection.error, **options))  # type: ignore[arg-type]


class GivenPicks(Events):
    """A table ``horizon, x, offset, z`` of depths in the gathers of the start. They are demigrated once."""

    def __init__(self, config: Config, table: Table, start: Model, say: Say) -> None:
        self.config, self.table, grid = config, table, start.grid
        unread = config.migration.model_dump(exclude_none=True, exclude={"station_spacing"})
        if key := "model.horizons" * (config.model.horizons is not None) or next(
            (f"migration.{k}" for k in unread), ""
        ):
            raise InputError(f"{key}: applies to traces, but {table.path.name} holds moveout picks")
        x, offset, z = table.numbers("x"), abs(table.numbers("offset")), table.numbers("z")
        label = table.labels("horizon")
        events, self.event = np.unique(np.c_[label, x], axis=0, return_inverse=True)
        self.slot, width = slots(self.event, offset)
        self.offsets, depths = np.zeros((len(events), width)), np.full((len(events), width), np.nan)
        self.offsets[self.event, self.slot], depths[self.event, self.slot], self.x = offset, z, events[:, 1]
        horizons, self.seen, places = horizons_of(events[:, 0], np.c_[depths[:, 0], self.x], grid)
        self.reflector, self._first = places, Found(horizons, depths, np.int64(0))
        choose(config.reflection, error=tidy(np.median(z) / 500, 1))
        say(
            f"Picks: {len(x)} in {len(events)} events of {len(horizons)} horizons; error {config.reflection.error:g} m."
        )

    def first(self) -> tuple[Found, None]:
        return self._first, None

    def again(self, model: Model, guess: np.ndarray, found: Found) -> tuple[Found, None]:
        return found._replace(horizons=guess), None

    def columns(self, found: Found, results: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return self.table.columns | {name: values[self.event, self.slot] for name, values in results.items()}


class Picker(Events):
    """Migrates, follows the reflectors in the near-offset image, and scans the gathers along them."""

    def __init__(self, config: Config, shots: Shots, start: Model, say: Say) -> None:
        self.config, self.start, self.say, self.shots = config, start, say, shots.placed(start, say)
        if config.migration.datums is not None:
            raise InputError("migration.datums: has no meaning for the method reflection")
        choose(config.migration, mute=3.2)
        self.imaging = Imaging.of(config.migration, start, self.shots, say)
        self.offsets, self.frequency = self.imaging.centres(self.shots), PEAK * shots.highest_frequency()
        if len(self.offsets) < 4:
            raise InputError(
                f"{shots.path}: gathers of {len(self.offsets)} offsets show no moveout; see migration.offsets"
            )
        self.line = np.unique(np.concatenate([self.shots.sources, self.shots.receivers]), axis=0)
        self.ground = on_ground(start, self.imaging.grid.x)[:, 0]
        choose(config.reflection, gather_spacing=tidy(start.grid.extent[1] / 80), semblance=0.4)
        choose(config.reflection, error=tidy(np.median(self._wavelengths(start)) / 25, 1))

    def _wavelengths(self, model: Model) -> np.ndarray:
        """Of a flat reflector's image, in metres."""
        return resample(speed(model.medium), model.grid.axes, self.imaging.grid.axes) / (2 * self.frequency)

    def _migrate(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        gathers, depth = self.imaging.gathers(_plain(model), self.shots), self.imaging.grid.z[:, None] - self.ground
        share = np.clip(3 * (1.3 - (self.offsets - self.offsets[0])[:, None, None] / (NEAR * depth.clip(1))), 0, 1)
        return gathers, (share * gathers).sum(0) / share.sum(0)

    def first(self) -> tuple[Found, np.ndarray]:
        """What the start shows, and its gathers."""
        config, grid, (gathers, near) = self.config, self.imaging.grid, self._migrate(self.start)
        if config.model.horizons is None:
            rows, self.signs = track(
                near, self._wavelengths(self.start) / grid.spacing[0], config.reflection.reflectors
            )
            if not len(rows):
                raise InputError(f"{self.shots.path}: no gather holds a coherent event: the image shows no reflector")
            known = np.isfinite(rows)
            self.extents = np.logical_or.accumulate(known, 1) & np.logical_or.accumulate(known[:, ::-1], 1)[:, ::-1]
            guess = grid.z[0] + grid.spacing[0] * np.array([smooth_horizon(z, np.ones(len(z)), 1.5) for z in rows])
        else:
            guess, self.extents = given_horizons(config.model.horizons, grid)
            both = [self._snap(sign * near, guess, self.start)[1].sum(1) for sign in (1, -1)]
            self.signs = np.where(both[0] >= both[1], 1.0, -1.0)
        self.seen = np.array([np.interp(self.start.grid.x, grid.x, row) > 0.5 for row in self.extents * 1.0])
        every = max(1, round((config.reflection.gather_spacing or 0) / grid.spacing[1]))
        self.reflector, self._columns = np.nonzero(self.extents & (np.arange(grid.shape[1]) % every == every // 2))
        self.x = grid.x[self._columns]
        origin = "tracked" if config.model.horizons is None else "given"
        spans = [
            f"{k} at z = {np.median(z[known]):.0f} m, x from {grid.x[known][0]:.0f} to {grid.x[known][-1]:.0f}"
            for k, (z, known) in enumerate(zip(guess, self.extents, strict=True), 1)
        ]
        self.say(f"Reflectors, {origin} in the start's image: {'; '.join(spans)}.")
        return self._pick(self.start, gathers, near, guess), gathers

    def again(self, model: Model, guess: np.ndarray, found: Found) -> tuple[Found, np.ndarray]:
        """The same reflectors in another model, where they lie near ``guess``."""
        gathers, near = self._migrate(model)
        guess = np.array([np.interp(self.imaging.grid.x, model.grid.x, z) for z in guess])
        return self._pick(model, gathers, near, guess), gathers

    def _along(self, horizons: np.ndarray, model: Model) -> np.ndarray:
        """The vertical wavelength of each reflector, just above it."""
        grid, waves = self.imaging.grid, self._wavelengths(model)
        rows = ((horizons - model.grid.spacing[0] - grid.z[0]) / grid.spacing[0]).astype(int).clip(0, len(waves) - 1)
        return waves[rows, np.arange(grid.shape[1])] * np.hypot(1, np.gradient(horizons, grid.x, axis=1).clip(-3, 3))

    def _snap(self, near: np.ndarray, guess: np.ndarray, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Depths and amplitudes. ``near`` may have one image for each reflector."""
        top, step = self.imaging.grid.z[0], self.imaging.grid.spacing[0]
        each = zip(np.broadcast_to(near, (len(guess), *near.shape[-2:])), guess, self._along(guess, model), strict=True)
        rows, amplitudes = np.swapaxes([snap(image, (z - top) / step, 0.7 * w / step) for image, z, w in each], 0, 1)
        return top + step * rows, amplitudes * self.extents

    def _pick(self, model: Model, gathers: np.ndarray, near: np.ndarray, guess: np.ndarray) -> Found:
        grid, waves = self.imaging.grid, self._along(guess, model)
        depths, amplitudes = self._snap(self.signs[:, None, None] * near, guess, model)
        height = (guess - self.ground).clip(0)
        lit = self._lit(grid.x + height * np.gradient(guess, grid.x, axis=1), 0.6 * np.sqrt(waves * height))
        horizons = guess.copy()
        for k, (z, amplitude) in enumerate(zip(depths, amplitudes * lit, strict=True)):
            if np.count_nonzero(amplitude) > 2:
                weights = amplitude > 0.3 * np.median(amplitude[amplitude > 0])
                horizons[k] = smooth_horizon(z, weights, np.median(waves[k]) / grid.spacing[1], np.median(waves[k]) / 4)
        picked = np.full((len(self.x), len(self.offsets)), np.nan)
        for event, (k, column) in enumerate(zip(self.reflector, self._columns, strict=True)):
            top, z0 = self.ground[column] - grid.z[0], horizons[k, column] - grid.z[0]
            if top + waves[k, column] < z0 < grid.extent[0]:
                gather = self.signs[k] * gathers[:, :, column].T
                best = scan(
                    gather, grid.spacing[0], self.offsets, z0, waves[k, column], top, self.imaging.options["mute"]
                )
                if best.semblance >= (self.config.reflection.semblance or 0):
                    picked[event] = np.where(best.depths < grid.extent[0], grid.z[0] + best.depths, np.nan)
        self._margins = np.sqrt(waves * height)[self.reflector, self._columns]
        on_model = np.array([np.interp(model.grid.x, grid.x, z) for z in horizons])
        return Found(on_model, picked, np.isnan(picked).all(1).sum())

    def _lit(self, x: np.ndarray, margin: np.ndarray) -> np.ndarray:
        """Whether positions are so far inside the line that its ends do not shift the image."""
        assert self.line is not None
        return (x > self.line[:, 1].min() + margin) & (x < self.line[:, 1].max() - margin)

    def demigrated(self, model: Model, found: Found) -> Moveout:
        picks, left = super().demigrated(model, found), model.grid.origin[1]
        ends = [left + end.x.reshape(picks.weights.shape) for end in (picks.sources, picks.receivers)]
        weights = picks.weights * self._lit(np.array(ends), self._margins[:, None]).all(0)
        return picks._replace(weights=weights * ((weights > 0).sum(1, keepdims=True) > 2))

    def columns(self, found: Found, results: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        event, slot = np.nonzero(np.isfinite(found.depths))
        picks = {"horizon": self.reflector[event] + 1, "x": self.x[event], "offset": self.offsets[slot]}
        return picks | {name: values[event, slot] for name, values in ({"z": found.depths} | results).items()}


def _plain(model: Model) -> Model:
    """As a velocity if it is isotropic, which compiles and solves much faster."""
    medium = model.medium
    isotropic = isinstance(medium, TTI) and not (medium.epsilon.any() or medium.delta.any())
    return model._replace(medium=medium.vp0) if isotropic else model
