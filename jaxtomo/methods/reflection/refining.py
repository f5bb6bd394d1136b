"""Reflection tomography without layers: a smooth change to a start that is already close, from facets."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from jax import Array

from jaxtomo.config.choices import Choices
from jaxtomo.imaging.flatness import flatness
from jaxtomo.io.models import save_image
from jaxtomo.methods.base import Held, Method, Outcome
from jaxtomo.methods.migration import describe_flatness
from jaxtomo.methods.reflection import figures
from jaxtomo.methods.reflection.events import corrected, depths_of, require_events
from jaxtomo.methods.reflection.facets import Facets, Picked
from jaxtomo.methods.reflection.objective import Moveout
from jaxtomo.methods.reflection.picker import Imaged, View
from jaxtomo.methods.schedule import OUT_OF_ITERATIONS, QUICK, TOLERANCE, Done, Stage
from jaxtomo.methods.setting import choose_penalty, tidy
from jaxtomo.model.anisotropy import speed
from jaxtomo.model.medium import Model

MIGRATIONS, ITERATIONS_PER_MIGRATION = 3, 15


class Refinements(NamedTuple):
    """Equal stages, each with new picks, until one leaves about the misfit of the one before."""

    passes: int
    iterations: int
    weight: float

    def next(self, start: float, done: list[Done]) -> Stage | str:
        if self.iterations == 0:
            return OUT_OF_ITERATIONS
        if len(done) > 1 and done[-1].misfit > (1 - QUICK) * done[-2].misfit:
            return "another migration no longer changes the fit"
        if len(done) == self.passes:
            return "all of reflection.migrations are done"
        share = (len(done) + 1) * self.iterations // self.passes - len(done) * self.iterations // self.passes
        return Stage(f"migration {len(done) + 1}", self.weight, share, tolerance=TOLERANCE)


@dataclass(frozen=True, eq=False)
class Refining(Method):
    """Each stage migrates in the model so far, and picks new facets."""

    facets: Facets
    #: The gathers of the start, and what was picked in them.
    gathers: np.ndarray
    before: Picked

    @classmethod
    def set_up(cls, table: Imaged, choices: Choices, start: Model | None = None) -> Self:
        """The method ``reflection`` hands over to this form once it has seen the image of its ``start``."""
        assert start is not None
        view, *migrated = table
        facets = Facets.of(view, start, choices)
        before = _required(facets.pick(start, *migrated), view)
        choices.say(f"Facets: {before.picks.weights.any(1).sum()} in {len(facets.columns)} gathers, with no horizons.")
        depth = start.grid.extent[0]
        keys = choices.fill("model", scales=[[tidy(depth / 5), tidy(depth / 3)], [tidy(depth / 20), tidy(depth / 10)]])
        choices.fill("model", gains=[0.02 / 2**k for k in range(len(keys.scales))])
        choose_penalty(choices, "laplacian", weight=3.0)
        passes = choices.fill("reflection", migrations=MIGRATIONS).migrations
        choices.fill("optimizer", iterations=ITERATIONS_PER_MIGRATION * passes, loss="cauchy", precondition=True)
        keys = choices.fill("optimizer", velocity_step=tidy(np.median(speed(start.medium)) / 16, 1), thomsen_step=0.06)
        schedule = Refinements(passes, keys.iterations, choices.config.regularization.weight or 0)
        return cls(choices.config, view.shots, start, schedule, facets, migrated[0], before)

    def first(self) -> Held:
        return Held(data=self.before.picks)

    def _measure(self, model: Model) -> tuple[Picked, np.ndarray]:
        gathers, near = self.facets.view.migrate(model)
        return _required(self.facets.pick(model, gathers, near), self.facets.view), gathers

    def refresh(self, medium: Any, held: Held, stage: Stage) -> Held:
        picks = held.data if stage.number <= 1 else self._measure(self.start._replace(medium=medium))[0].picks
        return Held((), corrected(picks, medium))

    def residuals(self, medium: Any, unknowns: Any, data: Moveout) -> tuple[Array, Any]:
        return data.residuals(medium, order=1), data

    def unit(self, data: Moveout) -> Any:
        return (data.weights.size / (data.weights > 0).sum()) ** 0.5

    def conclude(self, model: Model, held: Held) -> Outcome:
        (picked, picks), gathers = self._measure(model)
        picks, view = corrected(picks, model.medium), self.facets.view
        depths, used, grid = depths_of(picks, model.medium), picks.weights > 0, view.imaging.grid
        flat = np.asarray(picks.mean(depths))[:, None] + 0 * depths
        rms = float(np.sqrt(np.mean((depths - flat)[used] ** 2)))
        before, after = (flatness(each, grid.spacing[0]) for each in (self.gathers, gathers))
        findings = [
            f"Residual moveout: {rms:.3g} m RMS over {used.sum()} picks on {used.any(1).sum()} facets.",
            f"{describe_flatness(after)} In the start that was {before.moveout:.2g} m and {before.semblance:.2f}.",
        ]
        if after.semblance < before.semblance:
            findings.append("Warning: the gathers are less flat than in the start, which is the better model.")
        summary = {"rms": rms, "events": int(used.any(1).sum()), "semblance": after.semblance, "moveout": after.moveout}
        summary |= {"start_semblance": before.semblance, "start_moveout": before.moveout}
        facet, slot = np.nonzero(np.isfinite(picked))
        columns = {"facet": facet + 1, "x": self.facets.x[facet], "offset": view.offsets[slot]}
        results = {"z": picked, "z_pred": depths, "z_flat": flat, "used": used}
        columns |= {name: values[facet, slot] for name, values in results.items()}
        image = partial(save_image, image=gathers.sum(0), grid=grid, gathers=gathers, offsets=view.offsets)
        plots = figures.plots(model, grid, self.gathers, gathers, None)
        return Outcome(columns, summary, findings, plots, files={"image.npz": image})


def _required(picked: Picked, view: View) -> Picked:
    require_events(picked.picks, view.shots.path, "the start and reflection.semblance")
    return picked
