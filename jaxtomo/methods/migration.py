"""Migration as a config asks for it, in one pass or between datums."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from tqdm.auto import tqdm

from jaxtomo.config.choices import Choices
from jaxtomo.eikonal.batching import machine_memory
from jaxtomo.errors import InputError
from jaxtomo.imaging.flatness import Flatness
from jaxtomo.imaging.kirchhoff import Kirchhoff, distinct_spacing, trace_steps
from jaxtomo.imaging.redatuming import redatum
from jaxtomo.methods.setting import tidy
from jaxtomo.methods.shots import Shots
from jaxtomo.model.anisotropy import speed
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model

MOST_CLASSES = 24
# Near a datum the aperture vanishes, so a slab's image begins this share of its thickness under it.
OVERLAP = 0.4
# Traces that are farther apart than this share of the shortest wavelength alias rays of 60 degrees.
ALIASED = 0.58


class Imaging(NamedTuple):
    """The image's grid, the edges of its classes of offset, and the other options of ``Kirchhoff.on``."""

    grid: Grid
    edges: np.ndarray
    options: dict[str, Any]

    @classmethod
    def of(cls, choices: Choices, model: Model, shots: Shots) -> "Imaging":
        """Choose the ``migration`` keys from the model and the traces."""
        own, offsets = model.grid, shots.offsets
        finest = np.quantile(speed(model.medium), 0.1) / (6 * shots.highest_frequency())
        parts = np.clip(
            np.ceil(np.array(own.spacing) / (finest, max(*trace_steps(*shots[1:3]), 2 * finest))), 1, (8, 4)
        )
        choices.fill("migration", spacing=(own.spacing / parts).tolist(), angle=70.0, mute=4.0, antialias=True)
        choices.fill(
            "migration", aperture=tidy(1.5 * own.extent[0]), interpolation="hermite", station_spacing=4 * own.spacing[1]
        )
        # A class of offset needs a trace at every midpoint, so it is at least two shot gaps wide.
        width = 2 * distinct_spacing(shots.sources[:, 1])
        keys = choices.fill(
            "migration", offsets=int(np.clip(np.ptp(offsets) / width, 1, min(MOST_CLASSES, len(np.unique(offsets)))))
        )
        if keys.offsets > 1 and np.ptp(offsets) == 0:
            raise InputError(f"migration.offsets: all traces have one offset, so it cannot be {keys.offsets}")
        shape = [math.floor(length / step + 1e-6) + 1 for length, step in zip(own.extent, keys.spacing, strict=True)]
        if min(shape) < 2:
            raise InputError("migration.spacing: is wider than the model")
        stations = own.extent[1] / (keys.station_spacing or 1) + 4
        if (needed := 20 * (keys.offsets * math.prod(shape) + stations * math.prod(own.shape))) > machine_memory():
            raise InputError(
                f"migration: the gathers and traveltime tables need {needed / 2**30:.0f} GiB, more than this machine "
                "has; lower migration.offsets, or widen migration.spacing or migration.station_spacing"
            )
        choices.say(
            f"Image: {shape[0]} x {shape[1]} nodes at {keys.spacing[0]:.4g} x {keys.spacing[1]:.4g} m (z, x), in "
            f"{keys.offsets} classes of offset. Aperture {keys.aperture:g} m and {keys.angle:g} degrees; muted beyond "
            f"an offset of {keys.mute:g} depths; anti-aliasing {'on' if keys.antialias else 'off'}."
        )
        options = keys.model_dump(include={"aperture", "mute", "antialias", "interpolation", "station_spacing"})
        edges = np.linspace(offsets.min(), offsets.max() + 1e-3, keys.offsets + 1)
        return cls(Grid(shape, keys.spacing, own.origin), edges, options | {"angle": math.radians(keys.angle)})

    def centres(self, shots: Shots) -> np.ndarray:
        """The mean offset of each class."""
        counts, sums = (np.histogram(shots.offsets, self.edges, weights=w)[0] for w in (None, shots.offsets))
        return np.where(counts > 0, sums / np.maximum(counts, 1), (self.edges[1:] + self.edges[:-1]) / 2)

    def gathers(self, model: Model, shots: Shots) -> np.ndarray:
        """``[offset, z, x]``, with a progress bar where there is a terminal."""
        options: dict[str, Any] = self.options | {"image": self.grid, "offsets": self.edges, "surface": model.surface}
        survey = Kirchhoff.on(model.grid, *shots[1:4], delays=shots.delays, **options)
        with tqdm(total=len(shots.sources), desc="Migrating", unit=" traces", disable=None, leave=False) as bar:

            def read(rows: slice) -> np.ndarray:
                bar.update(rows.stop - rows.start)
                return shots.read(rows)

            found = np.asarray(survey.stream(model.medium, read))
        if not np.isfinite(found).all():
            raise InputError(f"{shots.path}: the image is not finite: the model is too rough, or the samples too large")
        return found

    def between_datums(self, model: Model, shots: Shots, datums: list[float], say: Callable[[str], None]) -> np.ndarray:
        """Semi-recursive migration (Bevc, 1997): each slab is imaged from the datum above it."""
        levels, grid = np.array([max(shots.sources[:, 0].max(), shots.receivers[:, 0].max()), *datums]), self.grid
        if (np.diff(levels) < model.grid.spacing[0]).any() or levels[-1] >= grid.z[-1]:
            raise InputError(f"migration.datums: must rise, from under z = {levels[0]:g} to above {grid.z[-1]:g} m")
        tops = np.searchsorted(grid.z, levels[1:] + OVERLAP * np.diff(levels)).clip(2, grid.shape[0] - 2)
        slabs = []
        for k, (top, bottom) in enumerate(zip([0, *tops], [*tops, grid.shape[0]], strict=True)):
            if k:
                shots = moved_down(model, shots, datums[k - 1], self.options["station_spacing"])
                say(f"Redatumed to z = {datums[k - 1]:g} m.")
            slab = Grid((max(bottom - top, 2), grid.shape[1]), grid.spacing, (grid.z[top], grid.x[0]))
            slabs.append(self._replace(grid=slab).gathers(model, shots)[:, : bottom - top])
        return np.concatenate(slabs, axis=1)


def choose_for_records(choices: Choices, model: Model, shots: Shots) -> None:
    """A recorded survey is large, so it gets a narrow aperture, and is anti-aliased only if it must be."""
    wavelength = np.quantile(speed(model.medium), 0.05) / shots.highest_frequency()
    aliased = bool(max(trace_steps(shots.sources, shots.receivers)) > ALIASED * wavelength)
    choices.fill("migration", aperture=tidy(0.55 * model.grid.extent[0]), angle=60.0, mute=3.0, antialias=aliased)


def describe_flatness(found: Flatness) -> str:
    """Whether gathers are flat, in a sentence. Events in no order at all are a quarter of a wavelength apart."""
    if not found.wavelength:
        return "The image gathers hold too few offsets to show whether they are flat."
    share = found.moveout / found.wavelength
    verdict = "flat" if share < 0.08 else "partly flat" if share < 0.16 else "not flat"
    return (
        f"The image gathers are {verdict}: near and far offsets lie {found.moveout:.2g} m apart (median), which is "
        f"{100 * share:.0f} % of a wavelength, and their semblance is {found.semblance:.2f}."
    )


def moved_down(model: Model, shots: Shots, depth: float, station_spacing: float | None) -> Shots:
    """The shots as if recorded at a depth."""
    options = {"delays": shots.delays, "surface": model.surface, "station_spacing": station_spacing}
    traces = redatum(model.medium, model.grid, *shots[1:4], shots.read(slice(None)), depth, **options)
    sources, receivers = (np.c_[np.full(len(end), depth), end[:, 1]] for end in (shots.sources, shots.receivers))
    return shots._replace(sources=sources, receivers=receivers, delays=0 * shots.delays).holding(traces)
