"""A line search that runs on the host, so that the objective is compiled once and never into a loop."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

ARMIJO = 1e-4
OVERSHOOT = 0.3
MAX_TRIALS = 10


class Trial(NamedTuple):
    """The cost and its slope at a step along the line."""

    step: float
    cost: float
    slope: float
    point: Any


def line_search(evaluate: Callable[[float], Trial], start: Trial, step: float, curvature: float) -> Trial | None:
    """A step that meets the Wolfe conditions, else the lowest trial, else None if none is lower.

    A trial that is not finite counts as too long.
    """
    low, high = start, None
    for count in range(MAX_TRIALS):
        trial = evaluate(step)
        finite = math.isfinite(trial.cost) and math.isfinite(trial.slope)
        if not finite or trial.cost > start.cost + ARMIJO * step * start.slope or trial.cost >= low.cost:
            high = trial
        elif _flat_enough(trial.slope / -start.slope, curvature):
            return trial
        else:
            if trial.slope * (trial.step - low.step) > 0:
                high = low
            low = trial
        if low is not start and high is not None and count >= 3:
            break  # at a kink the slope never becomes small
        step = 4 * step if high is None else _between(low, high)
    return None if low is start else low


def _flat_enough(slope: float, curvature: float) -> bool:
    """A loose search takes the weak Wolfe condition, which can be met at the kinks of first arrivals.

    A Newton or Gauss-Newton step need only not overshoot, which under a robust loss it does by up to twice.
    """
    if curvature >= 1:
        return slope <= OVERSHOOT
    return -curvature <= slope <= (curvature if curvature < 0.5 else math.inf)


def _between(low: Trial, high: Trial) -> float:
    """The minimum of the parabola through both costs and the lower one's slope, kept off the ends."""
    width = high.step - low.step
    bend = high.cost - low.cost - low.slope * width
    share = -low.slope * width / (2 * bend) if math.isfinite(bend) and bend > 0 else 0.1
    return low.step + width * min(max(share, 0.1), 0.8)
