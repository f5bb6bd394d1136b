"""Picking residual moveout in migrated traces."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from jaxtomo.config.choices import Choices
from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.imaging.semblance import scan
from jaxtomo.imaging.tracking import snap, track
from jaxtomo.methods.layering import given_horizons
from jaxtomo.methods.migration import Imaging, choose_for_records
from jaxtomo.methods.reflection.config import ReflectionKeys
from jaxtomo.methods.reflection.events import Events, Found, Measured, plain
from jaxtomo.methods.reflection.objective import Moveout
from jaxtomo.methods.setting import tidy
from jaxtomo.methods.shots import Shots
from jaxtomo.methods.synthetic import on_ground
from jaxtomo.model.anisotropy import speed
from jaxtomo.model.layers import smooth_horizon
from jaxtomo.model.medium import Model, resample

# Reflectors are tracked in the stack of offsets up to this share of depth.
NEAR = 0.6
# A Ricker wavelet's peak frequency over ``Shots.highest_frequency``.
PEAK = 0.6


class View(NamedTuple):
    """The traces, and how they look once they are migrated."""

    shots: Shots
    imaging: Imaging
    offsets: np.ndarray
    frequency: float
    #: The distinct sensors, and the depth of the ground at each column of the image.
    line: np.ndarray
    ground: np.ndarray

    @classmethod
    def of(cls, shots: Shots, start: Model, choices: Choices) -> "View":
        placed = shots.placed(start, choices.say)
        if (shots := placed.without_first_arrivals(choices.say)) is not placed:
            choose_for_records(choices, start, shots)
        # Aliasing leaves steep noise, which a scan along the reflectors stacks away.
        if choices.fill("migration", mute=3.2, antialias=choices.config.format_version == 1).datums is not None:
            raise InputError("migration.datums: has no meaning for the method reflection")
        imaging = Imaging.of(choices, start, shots)
        if len(offsets := imaging.centres(shots)) < 4:
            raise InputError(f"{shots.path}: gathers of {len(offsets)} offsets show no moveout; see migration.offsets")
        line = np.unique(np.concatenate([shots.sources, shots.receivers]), axis=0)
        return cls(
            shots, imaging, offsets, PEAK * shots.highest_frequency(), line, on_ground(start, imaging.grid.x)[:, 0]
        )

    def wavelengths(self, model: Model) -> np.ndarray:
        """Of a flat reflector's image, in metres."""
        return resample(speed(model.medium), model.grid.axes, self.imaging.grid.axes) / (2 * self.frequency)

    def migrate(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        gathers, depth = self.imaging.gathers(plain(model), self.shots), self.imaging.grid.z[:, None] - self.ground
        share = np.clip(3 * (1.3 - (self.offsets - self.offsets[0])[:, None, None] / (NEAR * depth.clip(1))), 0, 1)
        return gathers, (share * gathers).sum(0) / share.sum(0)

    def along(self, horizons: np.ndarray, model: Model) -> np.ndarray:
        """The vertical wavelength of each reflector, just above it."""
        grid, waves = self.imaging.grid, self.wavelengths(model)
        rows = ((horizons - model.grid.spacing[0] - grid.z[0]) / grid.spacing[0]).astype(int).clip(0, len(waves) - 1)
        return waves[rows, np.arange(grid.shape[1])] * np.hypot(1, np.gradient(horizons, grid.x, axis=1).clip(-3, 3))

    def snap(self, near: np.ndarray, guess: np.ndarray, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Depths and amplitudes. ``near`` may have one image for each reflector."""
        top, step = self.imaging.grid.z[0], self.imaging.grid.spacing[0]
        each = zip(np.broadcast_to(near, (len(guess), *near.shape[-2:])), guess, self.along(guess, model), strict=True)
        rows, amplitudes = np.swapaxes([snap(image, (z - top) / step, 0.7 * w / step) for image, z, w in each], 0, 1)
        return top + step * rows, amplitudes

    def lit(self, x: np.ndarray, margin: np.ndarray) -> np.ndarray:
        """Whether positions are so far inside the line that its ends do not shift the image."""
        return (x > self.line[:, 1].min() + margin) & (x < self.line[:, 1].max() - margin)


class Imaged(NamedTuple):
    """The traces, their gathers in the start, and the stack of its near offsets."""

    view: View
    gathers: np.ndarray
    near: np.ndarray

    @classmethod
    def of(cls, shots: Shots, start: Model, choices: Choices) -> "Imaged":
        view = View.of(shots, start, choices)
        return cls(view, *view.migrate(start))


def clear_of_ends(picks: Moveout, view: View, model: Model, margins: np.ndarray) -> Moveout:
    """Without the picks whose rays come within each event's margin of the ends of the line."""
    left = model.grid.origin[1]
    ends = [left + end.x.reshape(picks.weights.shape) for end in (picks.sources, picks.receivers)]
    weights = picks.weights * view.lit(np.array(ends), margins[:, None]).all(0)
    return picks._replace(weights=weights * ((weights > 0).sum(1, keepdims=True) > 2))


def _reflectors(view: View, near: np.ndarray, start: Model, config: Config) -> tuple[np.ndarray, ...]:
    """The depths of the reflectors in the start's image, where each is seen, and their signs."""
    grid = view.imaging.grid
    if config.model.horizons is not None:
        depths, extents = given_horizons(config.model.horizons, grid)
        both = [(view.snap(sign * near, depths, start)[1] * extents).sum(1) for sign in (1, -1)]
        return depths, extents, np.where(both[0] >= both[1], 1.0, -1.0)
    rows, signs = track(near, view.wavelengths(start) / grid.spacing[0], ReflectionKeys.of(config).reflectors)
    if not len(rows):
        raise InputError(f"{view.shots.path}: no gather holds a coherent event: the image shows no reflector")
    known = np.isfinite(rows)
    extents = np.logical_or.accumulate(known, 1) & np.logical_or.accumulate(known[:, ::-1], 1)[:, ::-1]
    depths = grid.z[0] + grid.spacing[0] * np.array([smooth_horizon(z, np.ones(len(z)), 1.5) for z in rows])
    return depths, extents, signs


@dataclass(frozen=True, eq=False)
class Picker(Events):
    """Migrates, follows the reflectors in the near-offset image, and scans the gathers along them."""

    view: View
    #: Of each reflector: the columns of the image in which it is seen, and its sign.
    extents: np.ndarray
    signs: np.ndarray
    #: The column of each event.
    places: np.ndarray

    @classmethod
    def of(cls, imaged: Imaged, start: Model, choices: Choices) -> tuple[Self, Measured]:
        """The picker, and what it finds in the start."""
        (view, gathers, near), grid = imaged, imaged.view.imaging.grid
        error = tidy(np.median(view.wavelengths(start)) / 25, 1)
        keys = choices.fill("reflection", gather_spacing=tidy(start.grid.extent[1] / 80), semblance=0.4, error=error)
        guess, extents, signs = _reflectors(view, near, start, choices.config)
        seen = np.array([np.interp(start.grid.x, grid.x, row) > 0.5 for row in extents * 1.0])
        every = max(1, round(keys.gather_spacing / grid.spacing[1]))
        reflector, places = np.nonzero(extents & (np.arange(grid.shape[1]) % every == every // 2))
        origin = "tracked" if choices.config.model.horizons is None else "given"
        spans = [
            f"{k} at z = {np.median(z[known]):.0f} m, x from {grid.x[known][0]:.0f} to {grid.x[known][-1]:.0f}"
            for k, (z, known) in enumerate(zip(guess, extents, strict=True), 1)
        ]
        choices.say(f"Reflectors, {origin} in the start's image: {'; '.join(spans)}.")
        picker = cls(choices.config, grid.x[places], reflector, view.offsets, seen, view, extents, signs, places)
        return picker, picker._pick(start, gathers, near, guess)

    def again(self, model: Model, guess: np.ndarray, last: Measured) -> Measured:
        """The same reflectors in another model, where they lie near ``guess``."""
        guess = np.array([np.interp(self.view.imaging.grid.x, model.grid.x, z) for z in guess])
        return self._pick(model, *self.view.migrate(model), guess)

    def _pick(self, model: Model, gathers: np.ndarray, near: np.ndarray, guess: np.ndarray) -> Measured:
        view = self.view
        grid, waves = view.imaging.grid, view.along(guess, model)
        depths, amplitudes = view.snap(self.signs[:, None, None] * near, guess, model)
        height = (guess - view.ground).clip(0)
        lit = view.lit(grid.x + height * np.gradient(guess, grid.x, axis=1), 0.6 * np.sqrt(waves * height))
        horizons = guess.copy()
        for k, (z, amplitude) in enumerate(zip(depths, amplitudes * self.extents * lit, strict=True)):
            if np.count_nonzero(amplitude) > 2:
                weights = amplitude > 0.3 * np.median(amplitude[amplitude > 0])
                horizons[k] = smooth_horizon(z, weights, np.median(waves[k]) / grid.spacing[1], np.median(waves[k]) / 4)
        picked = np.full((len(self.x), len(self.offsets)), np.nan)
        for event, (k, column) in enumerate(zip(self.reflector, self.places, strict=True)):
            top, z0 = view.ground[column] - grid.z[0], horizons[k, column] - grid.z[0]
            if top + waves[k, column] < z0 < grid.extent[0]:
                gather = self.signs[k] * gathers[:, :, column].T
                best = scan(
                    gather, grid.spacing[0], self.offsets, z0, waves[k, column], top, view.imaging.options["mute"]
                )
                if best.semblance >= (ReflectionKeys.of(self.config).semblance or 0):
                    picked[event] = np.where(best.depths < grid.extent[0], grid.z[0] + best.depths, np.nan)
        margins = np.sqrt(waves * height)[self.reflector, self.places]
        on_model = np.array([np.interp(model.grid.x, grid.x, z) for z in horizons])
        found = Found(on_model, picked, np.isnan(picked).all(1).sum())
        return Measured(found, clear_of_ends(self.demigrated(model, found, view.line), view, model, margins), gathers)

    def columns(self, found: Found, results: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        event, slot = np.nonzero(np.isfinite(found.depths))
        picks = {"horizon": self.reflector[event] + 1, "x": self.x[event], "offset": self.offsets[slot]}
        return picks | {name: values[event, slot] for name, values in ({"z": found.depths} | results).items()}
