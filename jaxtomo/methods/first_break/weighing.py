"""What the evidence does between two stages: it weighs the priors, the noise and the delays, and judges a model."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxtomo.config.keys import Config
from jaxtomo.methods.base import Held
from jaxtomo.methods.cores import on_all_cores
from jaxtomo.methods.first_break import delays
from jaxtomo.methods.first_break.linearised import (
    Linearised,
    affordable,
    changes_of,
    coefficients_of,
    gains_of,
    groups_of,
    with_gains,
)
from jaxtomo.methods.first_break.shared import SharedSolver
from jaxtomo.optimize.losses import influence
from jaxtomo.optimize.refractors import RefractorSpace

# Shares of ``model.gains``: where the search for a scale's size starts, and what is expected of it.
FIRST, EXPECTED = 1 / 3, 0.1
# The first stage divides the gains by this times the root of the number of picks.
CAUTION = 0.02
# In stated errors: the least noise that is believed, and the size that is expected of delays.
LEAST_NOISE, EXPECTED_DELAY = 0.5, 0.5
STEPS = 5
# Delays, and a weak refractor, must raise the logarithm of the evidence by this much. Less may come from linearising.
DECISIVE = 10.0
# A stage starts this share of the way to the most probable model of the linearised problem.
JUMP = 0.7


class State(NamedTuple):
    """A model in its space, with the picks and their delays."""

    space: Any
    coefficients: list[np.ndarray]
    held: Held


class Weighed(NamedTuple):
    """The most probable size of each group and of the delays; the noise; and the logarithm of their evidence."""

    linear: Linearised
    sizes: np.ndarray
    noise: float
    score: float


@dataclass(frozen=True)
class Balance:
    """Weighs the models of one inversion. ``late`` is always picked less predicted, without delays, in seconds."""

    config: Config
    #: The usable picks that are not hidden, and the picked times of all.
    rows: np.ndarray
    times: np.ndarray
    solver: SharedSolver

    @property
    def scaled(self) -> bool:
        """Whether the optimiser needs the delays scaled."""
        return self.config.optimizer.name == "momentum"

    def guessed(self, state: State, late: np.ndarray) -> State:
        """Priors so cautious that the first stage finds only the outline of the model."""
        space, _, held = state
        misfit = np.sqrt(np.mean((late / held.data.picks.error)[self.rows] ** 2))
        gains = gains_of(space) / (CAUTION * np.sqrt(len(self.rows)))
        size = float(np.median(held.data.picks.error)) * (self.config.model.shot_delays is True)
        held = delays.with_delays(held, 0.0, size, max(misfit, LEAST_NOISE), self.scaled)
        return State(with_gains(space, gains), state.coefficients, held)

    def weigh(self, state: State, late: np.ndarray, first: bool = False) -> Weighed:
        """The evidence of the problem, linearised in this state."""
        (space, _, held), keys = state, self.config
        rows, stated = affordable(self.times, self.rows, len(groups_of(space))), np.asarray(held.data.picks.error)
        residuals = (late - delays.seconds(held)[held.data.shots]) / stated / held.data.noise
        error = stated / np.sqrt(influence(residuals, keys.optimizer.loss or "l2", keys.optimizer.loss_scale))
        linear = Linearised.of(state, self.solver, rows, late[rows], error[rows])
        given, typical = np.array(keys.model.gains), float(np.median(stated))
        expected = np.r_[EXPECTED * given, space.expected() if isinstance(space, RefractorSpace) else []]
        sizes, noise = gains_of(space), float(held.data.noise)
        if first:
            sizes[: len(given)], noise = FIRST * given, 1.0

        def weighed(delayed: bool) -> Weighed:
            start = np.r_[sizes, delayed * (held.data.size or typical)]
            prior = np.r_[expected, delayed * EXPECTED_DELAY * typical]
            best = linear.evidence.most_probable(start, noise, prior, LEAST_NOISE, STEPS)
            score = linear.evidence.logarithm(*best) - np.log(error / stated)[rows].sum()
            return Weighed(linear, *best, score)

        wanted = keys.model.shot_delays
        found = on_all_cores(weighed, (False, True) if wanted == "auto" else (bool(wanted),))
        return found[-1] if found[-1].score > found[0].score + DECISIVE else found[0]

    def moved(self, state: State, weighed: Weighed) -> State:
        """The state under the priors that were weighed, and on its way to the model that they favour."""
        (space, coefficients, held), (linear, sizes, noise, _) = state, weighed
        changes, late = changes_of(space, coefficients), delays.seconds(held)
        if len(linear.matrix) == len(self.rows):
            aims = linear.most_probable(sizes, noise)
            changes, late = changes + JUMP * (aims[0] - changes), late + JUMP * (aims[1] - late)
        space = with_gains(space, sizes[:-1])
        held = delays.with_delays(held, late, sizes[-1], noise, self.scaled)
        return State(space, coefficients_of(space, changes), held)
