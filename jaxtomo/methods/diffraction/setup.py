"""Diffraction tomography (Arora and Tsvankin, 2020): one-way times from scatterers, in a TI medium."""

from typing import Any

import numpy as np
from jax import Array

from jaxtomo.config.keys import Config, choose
from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.methods.arrivals import FirstBreak
from jaxtomo.methods.base import Outcome, Say
from jaxtomo.methods.first_break.objective import FirstBreaks
from jaxtomo.methods.schedule import Stage
from jaxtomo.methods.setting import choose_grid, choose_start, given_start, tidy
from jaxtomo.methods.survey import diffraction_error, ground_points
from jaxtomo.methods.synthetic import scattered
from jaxtomo.model.anisotropy import speed
from jaxtomo.model.medium import Model
from jaxtomo.model.surface import through
from jaxtomo.report.first_breaks import before_and_after

MOST_NODES = 12_000


class Diffraction(FirstBreak):
    """First-break tomography from buried sources. To ``relocate`` them, their shifts are the unknowns."""

    reads = ("diffraction", "data.error", "grid.order")
    scatter = staticmethod(diffraction_error)
    survey = staticmethod(scattered)

    def __init__(self, config: Config, table: Table, say: Say, start: Model | None = None) -> None:
        choose(config.model, parameters=["vnmo", "vhor"])
        choose(config.diffraction, relocate=False)
        keys = config.diffraction
        if (
            (start or config.start.model or config.start.layers) is None
            and config.start.velocity is None
            and "vp0" not in (config.model.parameters or ())
        ):
            raise InputError("start.model: diffraction holds vp0 fixed, so it needs a model, or start.velocity")
        if keys.position_error is not None and not keys.relocate:
            raise InputError("diffraction.position_error: applies only with diffraction.relocate=true")
        super().__init__(config, table, say, start)
        if keys.relocate:
            choose(keys, position_error=tidy(self.start.grid.extent[0] / 50, 1))
            say(f"Scatterers: relocated too, with an error of {keys.position_error:g} m in their given positions.")
            self.near = self.picks.used
            self.all_picks, self.unknowns = self.observed, np.zeros(self.observed.sources.shape, np.float32)
            # The unknowns are scaled as the model's are: by their prior, or by what the picks can just detect.
            each = len(self.error) / len(self.unknowns)
            detected = float(np.median(self.error) * np.median(speed(self.start.medium)) / each**0.5)
            self.step = detected if config.optimizer.precondition else keys.position_error or 1.0
            self.data = self.observed, np.array([self.step, self.step / (keys.position_error or 1)])
        self.before = self.times(self.start)[self.picks.used[self.near]]

    def gather(self, model: Model, *picks: Any) -> FirstBreaks:
        options: dict[str, Any] = {"surface": model.surface, "reciprocity": not self.config.diffraction.relocate}
        return FirstBreaks.on(model.grid, *picks, **options)

    def starting_model(self) -> Model:
        """On the extent of ``start.model`` and the picks. Only receivers say where the ground is."""
        points, given = np.concatenate(self.picks.usable()[:2]), given_start(self.config)
        ground = ground_points(self.picks.usable()[1])
        margin = 0.05 * np.ptp(points[:, 0])
        corners = points + [[[0, -margin]], [[margin, margin]]] if given is None else given.grid.nodes()
        ends = np.concatenate([points, corners.reshape(-1, 2)])
        (top, left), (bottom, right) = ends.min(axis=0), ends.max(axis=0)
        if given is not None and (ends.min(axis=0) < given.grid.origin)[0]:
            raise InputError(
                f"{self.table.path}: has points above start.model's top, z = {given.grid.z[0]:g} (z is down)"
            )
        step = tidy(((bottom - top) * (right - left) / MOST_NODES) ** 0.5)
        spacing = (step, step) if given is None else np.maximum(given.grid.spacing, step)
        grid = choose_grid(self.config, (top, bottom), (left, right), spacing, self.say)
        surface = None
        if given is not None and given.surface is not None:
            surface = np.interp(grid.x, given.grid.x, given.surface)
        elif self.config.data.topography and np.ptp(ground[:, 0]) > 0 and ground[:, 0].max() < np.median(points[:, 0]):
            surface = through(ground, grid.x).clip(grid.z[0], grid.z[-1])
        sources, receivers, times = self.picks.usable()
        velocity = float(np.median(np.linalg.norm(sources - receivers, axis=1) / times))
        return choose_start(self.config, grid, surface, velocity, 0.0, self.say)

    def defaults(self) -> None:
        keys, depth = self.config.model, self.start.grid.extent[0]
        choose(keys, scales=[[tidy(depth / share), tidy(2 * depth / share)] for share in (3, 8, 20)])
        choose(keys, gains=[0.1] * len(keys.scales or ()))
        choose(self.config.optimizer, iterations=300, loss="huber", precondition=False)

    def residuals(self, medium: Any, unknowns: Any, data: Any) -> tuple[Array, Any]:
        picks = data[0].moved(data[1][0] * unknowns) if self.config.diffraction.relocate else data
        return picks.residuals(medium, order=1), data

    def prior(self, unknowns: Any, data: Any) -> Any:
        return data[1][1] * unknowns if self.config.diffraction.relocate else ()

    def refresh(self, medium: Any, unknowns: Any, data: Any, stage: Stage) -> tuple[Any, Any]:
        if not self.config.diffraction.relocate:
            return super().refresh(medium, unknowns, data, stage)
        self.all_picks = self.observed.moved(self.step * unknowns)
        return unknowns, (super().refresh(medium, unknowns, data[0], stage)[1], data[1])

    def conclude(self, model: Model, unknowns: Any, data: Any) -> Outcome:
        (sources, receivers, times), used = self.picks.usable(), self.picks.used
        if self.config.diffraction.relocate:
            self.all_picks = self.observed.moved(self.step * unknowns)
        outcome = super().conclude(model, unknowns, data)
        both = times - self.before, times - outcome.columns["t_pred"][used]
        outcome.plots.append(before_and_after(sources, receivers, both, self.error))
        if self.config.diffraction.relocate:
            event = self.observed.place // self.observed.receivers.shape[1]
            found = self.picks.sources.copy()
            found[used] = (np.asarray(self.all_picks.sources, np.float64) * model.grid.spacing + model.grid.origin)[
                event
            ]
            outcome.columns |= {"z_scatterer": found[:, 0], "x_scatterer": found[:, 1]}
            shift = np.median(np.linalg.norm(found[used] - sources, axis=1))
            outcome.findings.append(f"The scatterers moved by a median of {shift:.3g} m.")
        return outcome

    @classmethod
    def synthesize(cls, model: Model, config: Config) -> dict[str, np.ndarray]:
        assert config.synthetic is not None
        columns, keys = super().synthesize(model, config), config.synthetic
        event = np.unique(columns["sx"], return_inverse=True)[1]
        shifts = keys.mislocation * np.random.default_rng(keys.seed + 1).standard_normal((2, keys.shots))
        for name, shift, axis in zip("zx", shifts, model.grid.axes, strict=True):
            columns[f"{name}_true"] = columns[f"s{name}"]
            columns[f"s{name}"] = (columns[f"s{name}"] + shift[event]).clip(axis[0], axis[-1])
        return columns
