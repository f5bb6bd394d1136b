"""What first-break, DSR and diffraction tomography share: they all fit times between pairs of points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.config.choices import Choices, Say
from jaxtomo.config.keys import Config, Synthetic
from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.methods import arrival_picks
from jaxtomo.methods.arrival_picks import Picks
from jaxtomo.methods.base import Held, Method, Outcome
from jaxtomo.methods.compiled import remembered
from jaxtomo.methods.first_break.objective import FirstBreaks, HeldRays
from jaxtomo.methods.held_rays import Tracer, ray_lengths
from jaxtomo.methods.retracing import ITERATIONS, LEAST_MISFIT, Retracing
from jaxtomo.methods.schedule import CLOSEST, FitToError, Stage
from jaxtomo.methods.setting import (
    choose_penalty,
)
from jaxtomo.methods.synthetic import add_noise
from jaxtomo.model.anisotropy import TTI, speed, with_speed
from jaxtomo.model.medium import Model
from jaxtomo.optimize.losses import scatter
from jaxtomo.report.text import duration

UNDERFITTED, OVERFITTED = 1.25, 0.5
# A model is far from its data if most residuals pass both so many errors and this share of their times.
FAR_IN_ERRORS, FAR_AS_SHARE = 3.0, 0.03


@dataclass(frozen=True, eq=False)
class Arrivals(Method):
    """Iterates at first order. Each stage corrects the picks by what second order adds in its model."""

    picks: Picks
    #: Of each usable pick.
    error: np.ndarray
    #: The objective's pytree for the usable picks, and for all that get a prediction.
    observed: Any
    predicted: Any
    #: The rows of ``predicted``.
    near: np.ndarray
    #: None unless the stages hold their rays.
    tracer: Tracer | None

    @classmethod
    def gathered(
        cls,
        table: Table,
        choices: Choices,
        start: Model,
        picks: Picks,
        error: np.ndarray,
        gather: Callable[..., Any],
        **own: Any,
    ) -> Self:
        """The end of a set-up. ``gather(sources, receivers, times, error)`` makes the objective's pytree.

        ``own`` are the fields of a subclass.
        """
        near = picks.near()
        predicted = gather(*(column[near] for column in picks[:3]), 1.0)
        observed, holds = gather(*picks.usable(), error), cls.volumes and choices.config.optimizer.hold_rays
        choices.fill("optimizer", iterations=ITERATIONS if holds else 300, loss="huber", precondition=bool(holds))
        choose_penalty(choices, "tikhonov")
        retraces = holds or choices.config.regularization.rule == "validation"
        if retraces:
            choices.fill("regularization", least_misfit=0.0 if choices.error_is_estimated else LEAST_MISFIT)
        elif choices.config.regularization.least_misfit is not None and choices.config.optimizer.hold_rays is None:
            raise InputError("regularization.least_misfit: applies only with held rays, or under the rule validation")
        schedule = (Retracing if retraces else FitToError).of(len(error), choices.config)
        tracer = Tracer(choices.config.grid.order or 2) if holds else None
        return cls(choices.config, table, start, schedule, picks, error, observed, predicted, near, tracer, **own)

    def first(self) -> Held:
        return Held(data=self.observed)

    def residuals(self, medium: Any, unknowns: Any, data: Any) -> tuple[Array, Any]:
        return data.residuals(medium, order=1), data

    def refresh(self, medium: Any, held: Held, stage: Stage) -> Held:
        return held._replace(data=self.corrected(held.data, self.predicted, medium))

    def corrected(self, data: Any, predicted: FirstBreaks, medium: Any) -> Any:
        """``data`` with the picked times less what second order adds to those of ``predicted``; or with new rays."""
        if self.tracer is not None:
            return self.held_rays(medium)
        if self.config.grid.order == 1:
            return data
        first, second = self.orders(predicted, medium)[:, self.picks.used[self.near]]
        return data._replace(times=self.observed.times - (second - first))

    def held_rays(self, velocity: Any) -> HeldRays:
        """The usable picks with their rays in a model."""
        assert self.tracer is not None
        return self.tracer.held(self.predicted, velocity, self.picks.used[self.near])._replace(error=self.error)

    def times(self, predicted: Any, model: Model) -> np.ndarray:
        """The predicted time of every row of the table; NaN far from the line."""
        if self.tracer is not None:
            return self.by_row(self.tracer(predicted, model.medium).times)
        return self.by_row(self.orders(predicted, model.medium)[(self.config.grid.order or 2) - 1])

    def orders(self, predicted: FirstBreaks, medium: Any) -> np.ndarray:
        """The times of some picks at first and at second order."""
        return np.asarray(_both_orders(predicted, medium))

    def by_row(self, times: np.ndarray) -> np.ndarray:
        """The times of ``predicted`` in the rows of the table."""
        rows = np.full(len(self.table), np.nan, np.float32)
        rows[self.near] = times
        return rows

    def coverage(self, model: Model) -> np.ndarray:
        """The length of ray that each node answers for, in metres."""
        if self.tracer is not None:
            return ray_lengths(self.held_rays(model.medium))
        return np.asarray(_ray_lengths(self.observed, model.medium)).clip(0)

    def rows(self, data: Any) -> np.ndarray:
        return np.flatnonzero(self.picks.used)

    def judged(self, model: Model, predicted: np.ndarray, coverage: np.ndarray | None = None) -> Outcome:
        """How well the times of all rows fit, with no figures yet."""
        residual = (self.picks.times - predicted)[self.picks.used]
        rms, chi = np.sqrt(np.mean(residual**2)), np.sqrt(np.mean((residual / self.error) ** 2))
        coverage = self.coverage(model) if coverage is None else coverage
        fit = "underfitted" if chi > UNDERFITTED else "overfitted" if chi < OVERFITTED else "fitted"
        if fit == "overfitted" and self._start_fits():
            fit = "within the error from the start"
        elif fit == "overfitted" and self._weighs_by_prediction:
            fit = "closer than the error"
        findings = [f"RMS residual {duration(rms)}, {chi:.2f} times the pick error: {_VERDICTS[fit]}"]
        share = scatter(residual / self.picks.times[self.picks.used])
        if far := scatter(residual / self.error) > FAR_IN_ERRORS and share > FAR_AS_SHARE:
            findings.append(
                f"Warning: the model is far from its data, which it misses by {share:.0%} of their times. Do not use "
                "it before you have checked the start, the limits on velocity, the positions and the units."
            )
        if outliers := int((abs(residual) > 4 * self.error).sum()):
            findings.append(f"{outliers} picks miss by more than four times their error.")
        return Outcome(
            self.table.columns | {"t_pred": predicted, "used": self.picks.used},
            {"rms": float(rms), "chi2": float(chi**2), "fit": fit, "error": float(np.median(self.error))},
            findings,
            [],
            {"coverage": coverage},
            far=far,
        )

    @property
    def _weighs_by_prediction(self) -> bool:
        """Whether the regularisation was chosen without trusting the stated error."""
        return self.config.regularization.rule == "evidence" or getattr(self.schedule, "validates", False)

    def _start_fits(self) -> bool:
        """Whether the start itself was as near the picks as an overfitted model."""
        residual = (self.picks.times - self.times(self.predicted, self.start))[self.picks.used]
        return bool(np.sqrt(np.mean((residual / self.error) ** 2)) < max(OVERFITTED, CLOSEST))

    @classmethod
    def describe(cls, table: Table, config: Config, say: Say) -> None:
        arrival_picks.describe(table, config, say)

    @classmethod
    def standard(cls, table: Table, config: Config) -> Table:
        if table.has("sx", "rx", "t"):
            arrival_picks.checked_picks(table, config, lambda _: None)
        return table

    @classmethod
    def predict(cls, model: Model, table: Table, config: Config, say: Say) -> dict[str, np.ndarray]:
        predicted = _between(model, *table.ends())
        used = Picks.of(table, say).used if table.has("t") else np.ones(len(table), bool)
        return {"t_pred": predicted, "used": used}


def choose_rays(choices: Choices, start: Model) -> None:
    """Rays are held in 3-D, where a solve at every iteration would take most of an hour."""
    if start.grid.ndim == 3:
        choices.fill("optimizer", hold_rays=True)
    if choices.config.optimizer.hold_rays and isinstance(start.medium, TTI):
        raise InputError("optimizer.hold_rays: is for isotropic models")


def synthetic_times(model: Model, sources: np.ndarray, receivers: np.ndarray, keys: Synthetic) -> dict[str, np.ndarray]:
    """The columns of picks between these points, with noise."""
    times = add_noise(_between(model, sources, receivers).astype(np.float64), keys)
    ends, axes = {"s": sources, "r": receivers}, list(enumerate(model.grid.names))[::-1]
    return {end + name: points[:, k] for end, points in ends.items() for k, name in axes} | {"t": times}


def _between(model: Model, sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    picks = FirstBreaks.on(model.grid, sources, receivers, np.zeros(len(sources)), surface=model.surface)
    return np.asarray(_second_order(picks, model.medium))


_VERDICTS = {
    "fitted": "the picks are fitted to their error.",
    "underfitted": "the picks are underfitted. Their error may be larger than stated, some may be wrong, "
    "or the model may be too smooth.",
    "overfitted": "the picks are overfitted, unless their error is smaller than stated.",
    "closer than the error": "the picks predict each other better than that error says.",
    "within the error from the start": "the start already fitted the picks to their error, so they add little to it. "
    "If that error is too large, set data.error.",
}

_second_order = remembered(FirstBreaks.predict, "first breaks")
_both_orders = remembered(lambda picks, v: jnp.stack([picks.predict(v, 1), picks.predict(v, 2)]), "both orders")


def _by_slowness(picks: FirstBreaks, medium: Any) -> Array:
    return jax.grad(lambda s: picks.predict(with_speed(medium, 1 / s), 1).sum())(1 / speed(medium))


_ray_lengths = remembered(_by_slowness, "ray lengths")
