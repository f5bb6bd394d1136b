"""A start that the user gave, and from which no inversion would find its way."""

from collections.abc import Callable

import numpy as np

from jaxtomo.config.choices import Choices
from jaxtomo.methods.arrival_picks import Picks
from jaxtomo.methods.survey import fit_gradient
from jaxtomo.model.anisotropy import TTI
from jaxtomo.model.medium import Model

# A start is poor if its times are off by more than this share, and by so many times more than a linear velocity's.
FAR_OFF, WORSE = 0.04, 2.5


def rescued(start: Model, picks: Picks, late: Callable[[Model], np.ndarray], choices: Choices) -> Model:
    """The start; or, if it is poor, the linear velocity that fits best. ``late`` gives picked less predicted.

    Rays stay where the start leads them. In a uniform start they never dive, and the picks at long offsets then speed
    up the ground instead of the depths. A start that holds more than a guess, such as fixed nodes, is left alone.
    """
    config, (sources, receivers, times) = choices.config, picks.usable()
    binding = config.model.fixed or config.model.sea_floor is not None or config.model.layering or config.joint
    declined = config.format_version == 1 if config.start.rescue is None else not config.start.rescue
    if binding or declined or config.optimizer.iterations == 0 or isinstance(start.medium, TTI):
        return start
    first, second = (np.maximum(end[:, 0] - start.ground_at(end), 0) for end in (sources, receivers))
    fit = fit_gradient(np.linalg.norm(sources - receivers, axis=1), (first, second), times)
    linear = start._replace(medium=fit.velocity + fit.gradient * start.depth())
    own, least = (float(np.mean(abs(np.log(1 - late(model) / times)))) for model in (start, linear))
    if own <= max(FAR_OFF, WORSE * least):
        return start
    choices.say(
        f"Warning: the start is poor. Its times are {own:.0%} off, where those of {fit.velocity:.0f} m/s at the ground "
        f"and {fit.gradient:+.3g} m/s per metre of depth are {least:.1%} off. That takes its place; "
        "start.rescue=false would keep it."
    )
    return linear
