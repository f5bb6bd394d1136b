"""What each stage begins with under the rule of the evidence, and the choice among numbers of refractors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxtomo.methods.first_break import refractors, stages
from jaxtomo.methods.first_break.linearised import medium_of
from jaxtomo.methods.first_break.weighing import Balance, State
from jaxtomo.methods.schedule import Stage
from jaxtomo.model.medium import Model


@dataclass(frozen=True)
class Search:
    """With refractors, the memory of a state holds the ``smooth`` state and the ``best``.

    For each number that was tried it holds the ``scores``, and the ``prices`` that they must make up for.
    """

    balance: Balance
    start: Model
    #: Of a model: picked less predicted for each usable pick, without delays; and its length of ray at each node.
    late: Callable[[Model], np.ndarray]
    coverage: Callable[[Model], np.ndarray]

    def begin(self, state: State, stage: Stage) -> State:
        """The state from which a stage starts."""
        memory, state, balance = state.held.memory, _with_memory(state, {}), self.balance
        if balance.config.model.refractors and not memory:
            memory = {"smooth": state, "best": state, "scores": np.zeros(0), "prices": np.zeros(0)}
        if stage.task is None:
            return _with_memory(state, memory)
        (action, count), late = stage.task, self.late(self._model(state))
        if action == stages.GUESS:
            state = balance.guessed(state, late)
        elif action == stages.WEIGH:
            state = balance.moved(state, balance.weigh(state, late, first=stage.number == 2))
        else:
            weighed = balance.weigh(state, late)
            price = refractors.price(state, weighed) if state.space.present else 0.0
            memory = _remembering(memory, state, weighed.score, price)
            state = memory["best"] if action == stages.CHOOSE else self._laid(memory["smooth"], count)
        return _with_memory(state, memory)

    def end(self, state: State) -> State:
        """The last state. Its memory holds any ``refractors``, as ``refractors.described`` gives them."""
        if not getattr(state.space, "present", 0):
            return state
        weighed = self.balance.weigh(state, self.late(self._model(state)))
        return _with_memory(state, state.held.memory | {"refractors": refractors.described(state, weighed)})

    def _model(self, state: State) -> Model:
        return self.start._replace(medium=medium_of(state.space, state.coefficients))

    def _laid(self, smooth: State, count: int) -> State:
        model = self._model(smooth)
        return refractors.laid(smooth, model, self.coverage(model), count, np.array(self.balance.config.model.gains))


def _with_memory(state: State, memory: dict[str, Any]) -> State:
    return state._replace(held=state.held._replace(memory=memory))


def _remembering(memory: dict[str, Any], state: State, score: float, price: float) -> dict[str, Any]:
    """With a model that has just been finished. The first is the smooth one."""
    scores, prices = np.r_[memory["scores"], score], np.r_[memory["prices"], price]
    is_best = np.argmax(scores - prices) == len(scores) - 1
    smooth = state if len(scores) == 1 else memory["smooth"]
    return {"smooth": smooth, "best": state if is_best else memory["best"], "scores": scores, "prices": prices}
