"""Residual moveout on facets: short pieces of reflectors, which need no horizon to be followed across the image."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import hilbert

from jaxtomo.config.choices import Choices
from jaxtomo.config.keys import Config
from jaxtomo.imaging.semblance import scan
from jaxtomo.imaging.tracking import balanced, read, track
from jaxtomo.methods.reflection.config import ReflectionKeys
from jaxtomo.methods.reflection.events import plain
from jaxtomo.methods.reflection.objective import Moveout
from jaxtomo.methods.reflection.picker import View, clear_of_ends
from jaxtomo.methods.setting import tidy
from jaxtomo.model.medium import Model
from jaxtomo.optimize.driver import on_host
from jaxtomo.optimize.structure import structure_tensor

# An image is of a few layers if the reflectors that can be tracked hold this share of its energy, and are no more.
LAYERED, FEW = 0.6, 8
# A facet's neighbours agree on its dip to this coherence, and it is no steeper than this, in radians.
COHERENT, STEEPEST = 0.8, 0.8
# Moveout is sought within so many wavelengths. Facets lie close together, so a wider scan would jump to the next.
REACH = 1.5


def is_layered(view: View, near: np.ndarray, start: Model) -> bool:
    """Whether a few long reflectors make up the near-offset image."""
    waves = view.wavelengths(start) / view.imaging.grid.spacing[0]
    tracked, energy = track(near, waves, None)[0], balanced(near) ** 2
    along = (abs(np.arange(len(near))[:, None] - tracked[:, None]) < waves).any(axis=0)
    return len(tracked) <= FEW and bool(energy[along].sum() >= LAYERED * energy.sum())


class Picked(NamedTuple):
    """Depths ``[facet, offset]``, NaN where none was picked; and the objective's pytree for them."""

    depths: np.ndarray
    picks: Moveout


@dataclass(frozen=True, eq=False)
class Facets:
    """Each gather has room for the same number of facets, so that new picks compile nothing."""

    config: Config
    view: View
    #: The columns of the image that are scanned, and the most facets in each.
    columns: np.ndarray
    room: int

    @classmethod
    def of(cls, view: View, start: Model, choices: Choices) -> Self:
        grid, wave = view.imaging.grid, float(np.median(view.wavelengths(start)))
        spacing = tidy(max(wave, start.grid.extent[1] / 150))
        keys = choices.fill("reflection", gather_spacing=spacing, semblance=0.5, error=tidy(wave / 25, 1))
        every = max(1, round(keys.gather_spacing / grid.spacing[1]))
        columns = np.arange(every // 2, grid.shape[1], every)
        return cls(choices.config, view, columns, max(round(grid.extent[0] / (1.5 * wave)), 1))

    @property
    def x(self) -> np.ndarray:
        """Of each facet."""
        return np.repeat(self.view.imaging.grid.x[self.columns], self.room)

    def pick(self, model: Model, gathers: np.ndarray, near: np.ndarray) -> Picked:
        """The moveout of the brightest facets in gathers that this model gave."""
        view, grid, waves = self.view, self.view.imaging.grid, self.view.wavelengths(model)
        near, wave = balanced(near), float(np.median(waves))
        tensor = structure_tensor(near, grid, 0.7 * wave)
        dips, envelope = -np.arctan2(tensor[1], tensor[0]) / 2, abs(hilbert(near, axis=0))
        heights = grid.z[:, None] - view.ground
        peaks = abs(near) == maximum_filter1d(abs(near), round(1.4 * wave / grid.spacing[0]) | 1, axis=0)
        peaks &= (np.hypot(*tensor) > COHERENT) & (abs(dips) < STEEPEST) & (envelope > np.median(envelope))
        peaks &= (heights > 2 * waves) & (grid.z[:, None] < grid.z[-1] - waves)
        rows = np.argsort(-(envelope * peaks)[:, self.columns], axis=0)[: self.room].T
        depths = np.full((*rows.shape, len(view.offsets)), np.nan)
        least, mute = ReflectionKeys.of(self.config).semblance or 0, view.imaging.options["mute"]
        for column, own, found in zip(self.columns, rows, depths, strict=True):
            gather, top = self._smoothed(gathers, column, dips[:, column], wave), view.ground[column] - grid.z[0]
            for slot in np.flatnonzero(peaks[own, column]):
                place = own[slot], column
                z0, length = own[slot] * grid.spacing[0], waves[place] / np.cos(dips[place])
                best = scan(np.sign(near[place]) * gather, grid.spacing[0], view.offsets, z0, length, top, mute, REACH)
                if best.semblance >= least:
                    found[slot] = np.where(best.depths < grid.extent[0], grid.z[0] + best.depths, np.nan)
        places, depths = (rows.ravel(), np.repeat(self.columns, self.room)), depths.reshape(len(self.x), -1)
        picks = Moveout.on(
            *(plain(model).medium, model.grid, self.x, depths, view.offsets, dips[places].clip(-STEEPEST, STEEPEST)),
            error=ReflectionKeys.of(self.config).error,
            line=view.line,
            station_spacing=self.config.migration.station_spacing,
            surface=model.surface,
        )
        return Picked(depths, clear_of_ends(on_host(picks), view, model, np.sqrt(waves * heights.clip(0))[places]))

    def _smoothed(self, gathers: np.ndarray, column: int, dips: np.ndarray, wave: float) -> np.ndarray:
        """One gather ``[z, offset]``, stacked with its neighbours along the dip at each depth."""
        (dz, dx), total = self.view.imaging.grid.spacing, np.zeros(gathers.shape[1::-1])
        count, slopes = round(wave / 2 / dx), np.tan(dips.clip(-STEEPEST, STEEPEST)) * dx / dz
        for other in range(max(column - count, 0), min(column + count + 1, gathers.shape[2])):
            rows = np.arange(len(total)) + (other - column) * slopes
            total += read(gathers[:, :, other].T, rows[:, None], np.arange(len(gathers)))
        return total
