"""Local-earthquake and microseismic tomography: velocity from events whose places or origin times are unknown."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from jax import Array

from jaxtomo.config.choices import Choices
from jaxtomo.errors import InputError
from jaxtomo.io.table import Table, write_table
from jaxtomo.methods import volume_start
from jaxtomo.methods.arrival_picks import COLUMNS, checked_picks, choose_errors
from jaxtomo.methods.arrivals import Arrivals
from jaxtomo.methods.base import Held, Outcome, hidden_rows
from jaxtomo.methods.diffraction import figures
from jaxtomo.methods.diffraction.config import DiffractionKeys
from jaxtomo.methods.diffraction.events import Events, Linearised, first_origin_times
from jaxtomo.methods.diffraction.start import starting_section
from jaxtomo.methods.first_break.objective import FirstBreaks
from jaxtomo.methods.held_rays import Tracer, ray_lengths
from jaxtomo.methods.schedule import Stage
from jaxtomo.methods.setting import tidy
from jaxtomo.methods.survey import estimate_error
from jaxtomo.model.anisotropy import TTI
from jaxtomo.model.medium import Model
from jaxtomo.model.points import labels_of
from jaxtomo.report.text import duration

# Times count from an unknown origin if taking one out of each event makes their misfit this many times smaller.
UNTIMED = 3.0
# Unless stated, positions are trusted to this share of the median distance to a receiver.
POSITION_ERROR = 0.1
# Events are located anew, so many times at most, while a twentieth of them are more than a cell from where they belong.
MOST_STEPS = 6
# The gain of each scale, as a share of that for the near surface. Rock at depth varies less.
CALM = 1 / 3


@dataclass(frozen=True, eq=False)
class Located(Arrivals):
    """Each stage locates the events in its model. Within it, they answer a change of the model linearly.

    ``picks`` holds the times less each row's ``clock``, which is a first guess of its event's origin time.
    """

    volumes = True

    events: Events
    clock: np.ndarray
    locator: Tracer

    @classmethod
    def set_up(cls, table: Table, choices: Choices, start: Model | None = None) -> Self:
        keys, labels = DiffractionKeys.of(choices.config), _event_labels(table)
        table.name_unread((*COLUMNS, "event"), choices.say)
        clock = _clock(table, labels, keys.origin_times)
        traveltimes = replace(table, columns=table.columns | {"t": table.numbers("t") - clock})
        picks = checked_picks(traveltimes, choices.config, choices.say)
        error, (sources, receivers, times) = choose_errors(table, picks, choices, estimate_error), picks.usable()
        if keys.relocate:
            usual = POSITION_ERROR * np.median(np.linalg.norm(sources - receivers, axis=1))
            keys = choices.fill("diffraction", position_error=tidy(usual, 1))
            choices.say(f"Events: relocated too, with an error of {keys.position_error:g} m in their given positions.")
        room = keys.position_error or 0.0
        if start is None and table.ndim == 3:
            start = volume_start.starting_model(table, picks, choices, room)
        start = start or starting_section(table, picks, choices)
        if isinstance(start.medium, TTI):
            raise InputError("diffraction.origin_times: are solved for only in an isotropic model")
        volume_start.choose_scales(choices, start.grid, CALM)
        choices.fill("optimizer", hold_rays=True)
        gather = partial(FirstBreaks.on, start.grid, surface=start.surface)
        _, first, event = np.unique(labels[picks.used], return_index=True, return_inverse=True)
        kept, untimed = (
            ~hidden_rows(choices.config, np.flatnonzero(picks.used)),
            bool(clock.any()) or keys.origin_times or False,
        )
        events = Events(sources[first], event, receivers, times, error, kept, room, untimed)
        own = {"events": events, "clock": clock, "locator": Tracer(choices.config.grid.order or 2)}
        method = cls.gathered(table, choices, start, picks, error, gather, **own)
        # Only the events of usable picks are located, so no other row gets a prediction.
        return replace(method, predicted=method.observed, near=picks.used)

    def first(self) -> Held:
        count, (picks, ndim) = len(self.events.given), self.events.receivers.shape
        return Held(memory={"unknowns": np.zeros((count, ndim + 1)), "slopes": np.zeros((picks, ndim + 1))})

    def residuals(self, medium: Any, unknowns: Any, data: Any) -> tuple[Array, Any]:
        return data.residuals(medium), data

    def refresh(self, medium: Any, held: Held, stage: Stage) -> Held:
        picks, linear = self._located(self.start._replace(medium=medium), held, stage.number != 1)
        own: Any = self.locator.held(picks, medium)
        if self.tracer is None:
            own = picks._replace(times=picks.times - (own.traced - self.orders(picks, medium)[0]))
        memory = {"unknowns": linear.unknowns, "slopes": linear.slopes}
        return Held(data=self.events.separated(own, linear), memory=memory)

    def _located(self, model: Model, held: Held, changed: bool = True) -> tuple[FirstBreaks, Linearised]:
        """The picks from where the events are in a model, and how their residuals depend on the events there."""
        events, unknowns = self.events, held.memory["unknowns"]
        if changed and held.data is not None:  # the last stage's rays already tell where the events will go
            residuals = np.asarray(held.data.picks.residuals(model.medium, 1))
            unknowns = events.stepped(model, events.solved(unknowns, residuals, held.memory["slopes"]))
        for _ in range(MOST_STEPS if changed else 1):
            picks = events.picks(model, unknowns)
            rays = self.locator(picks, model.medium)
            linear = events.solved(unknowns, (rays.times - picks.times) / self.error, events.slopes(model, picks, rays))
            unknowns = events.stepped(model, linear)
            if np.quantile(abs(unknowns - linear.unknowns)[:, :-1].max(axis=1), 0.95) < max(model.grid.spacing):
                break
        return picks, linear

    def conclude(self, model: Model, held: Held) -> Outcome:
        events, used, linear = self.events, self.picks.used, self._located(model, held)[1]
        unknowns = events.stepped(model, linear)
        picks, found = events.picks(model, unknowns), events.given + unknowns[:, :-1]
        rays, (sources, origins) = (
            self.locator.held(picks, model.medium),
            (self.picks.sources.copy(), self.clock.copy()),
        )
        sources[used] = found[events.event]
        origins[used] += unknowns[events.event, -1]
        predicted = self.by_row(rays.traced + unknowns[events.event, -1])
        outcome = self.judged(model, predicted, ray_lengths(rays))
        outcome.plots = figures.located_plots(
            model, outcome, self.picks._replace(sources=sources), self.error, events.given, found
        )
        outcome.columns["t_pred"] = predicted + self.clock
        if events.position_error:
            outcome.columns |= {f"{name}_scatterer": sources[:, k] for k, name in enumerate(model.grid.names)}
            shift = np.median(np.linalg.norm(unknowns[:, :-1], axis=1))
            outcome.findings.append(f"The {len(found)} events moved by a median of {tidy(shift, 3):g} m.")
        outcome.columns["origin_time"], outcome.summary["origin_times"] = origins, bool(linear.sizes[-1])
        outcome.findings.append(_of_origin_times(linear))
        catalog = self._catalog(model, found, linear, origins[used], (self.picks.times - predicted)[used])
        outcome.files["events.csv"] = partial(write_table, columns=catalog)
        return outcome

    def _catalog(
        self, model: Model, found: np.ndarray, linear: Linearised, origins: np.ndarray, misses: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The columns of ``events.csv``. The last two arguments are those of the usable picks."""
        event, axes = self.events.event, list(enumerate(model.grid.names))[::-1]
        _, first, counts = np.unique(event, return_index=True, return_counts=True)
        names = self.table.columns["event"][self.picks.used][first] if "event" in self.table.columns else None
        columns = {"event": np.arange(1, len(found) + 1) if names is None else names}
        columns |= {name: found[:, k] for k, name in axes} | {"origin_time": origins[first]}
        columns |= {f"{name}_std": linear.deviations[:, k] for k, name in [*axes, (-1, "origin_time")]}
        columns |= {f"{name}_given": self.events.given[:, k] for k, name in axes}
        return columns | {"picks": counts, "rms": np.sqrt(np.bincount(event, misses**2) / counts)}


def _event_labels(table: Table) -> np.ndarray:
    """Each row's event: by the column ``event``, or else by its position."""
    sources = table.ends()[0]
    if "event" not in table.columns:
        return labels_of(sources)
    labels = table.labels("event")
    same = (sources == sources[np.unique(labels, return_index=True)[1]][labels]).all(axis=1)
    table.require(same | (table.numbers("valid", 1.0) == 0), "all rows of one event must give the same position for it")
    return labels


def _clock(table: Table, labels: np.ndarray, untimed: bool | str | None) -> np.ndarray:
    """For each row, a first guess of its origin time; zero where the times look like traveltimes."""
    valid = table.numbers("valid", 1.0) != 0
    if not untimed or not valid.any():
        return np.zeros(len(table))
    (sources, receivers), (present, event) = table.ends(), np.unique(labels[valid], return_inverse=True)
    guesses, gain = first_origin_times(event, sources[valid], receivers[valid], table.numbers("t")[valid])
    if np.median(np.bincount(event)) < 3 and untimed is True:
        raise InputError(f"{table.path}: most events have under three picks, which cannot give their origin times")
    origins = np.zeros(labels.max() + 1)
    origins[present] = guesses
    return origins[labels] * (gain > UNTIMED and np.median(np.bincount(event)) >= 3)


def _of_origin_times(linear: Linearised) -> str:
    if not linear.sizes[-1]:
        return "Origin times: none were solved for, so the times are taken to be traveltimes."
    return (
        f"Origin times were solved for, to about {duration(np.median(linear.deviations[:, -1]))}. "
        "diffraction.origin_times=false would take the times to be traveltimes."
    )
