"""The delays of shots whose triggers were early or late: as unknowns, as a finding, and for other picks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxtomo.config.choices import Say
from jaxtomo.methods.base import Held, Outcome
from jaxtomo.methods.first_break.objective import FirstBreaks, Triggered
from jaxtomo.methods.survey import reciprocal_errors
from jaxtomo.model.grid import spelled
from jaxtomo.optimize.losses import scatter
from jaxtomo.report.text import duration

# An unknown's unit gives it this curvature, which leaves the rest of a stable step to the model.
CURVATURE = 0.25
# Residuals show delays if the shots' means scatter this many times more than the receivers', and than chance.
STANDING_OUT = 2.0
FEWEST_PAIRS = 6
# Delays on trial are expected to be so many pick errors. Then the RMS and the greatest that count as small.
ON_TRIAL, SMALL = 2.0, (0.7, 2.0)
TRIAL_STAGES = 2
# Two positions are one shot within this many metres.
SAME_SHOT = 0.02


def untimed(picks: FirstBreaks, sources: np.ndarray) -> Held:
    """Picks whose shots have no delays yet."""
    shots = np.unique(sources, axis=0, return_inverse=True)[1]
    none = np.zeros(shots.max() + 1, np.float32)
    return Held(none, Triggered(picks, shots.astype(np.int32), none, np.float32(0), np.float32(1)))


def seconds(held: Held) -> np.ndarray:
    """The delay of each shot."""
    return np.asarray(held.data.units, np.float64) * held.unknowns


def with_delays(held: Held, delays: Any, size: float, noise: float, scaled: bool) -> Held:
    """With these delays, their standard deviation and the factor on the errors. A size of zero turns them off.

    For steps of a fixed length the unknowns are ``scaled`` by how strongly the picks feel them; else by their size.
    """
    data, units = held.data, np.full(len(held.unknowns), size)
    if size > 0 and scaled:
        units = np.sqrt(
            CURVATURE / (np.bincount(data.shots, (noise * np.asarray(data.picks.error)) ** -2.0) + size**-2)
        )
    unknowns = delays / np.where(units > 0, units, np.inf)
    data = data._replace(units=units.astype(np.float32), size=np.float32(size), noise=np.float32(noise))
    return held._replace(unknowns=unknowns.astype(np.float32), data=data)


def on_trial(held: Held, stage: int, error: float, optional: bool) -> Held:
    """For held rays: delays from the first stage on. If ``optional``, they are dropped once they turn out small.

    Residuals would not show them: the shots of a 3-D survey are often so far apart that the model can hide each delay.
    """
    found = seconds(held)
    spread = float(np.sqrt(np.mean(found**2)))
    if stage == 0 or (stage > 1 and held.data.size == 0):
        return held
    if optional and stage == TRIAL_STAGES + 1:
        rays = held.data.picks
        noise = min(error, scatter(rays.traced + found[held.data.shots] - rays.times))
        if spread < SMALL[0] * noise and abs(found).max() < SMALL[1] * noise:
            return with_delays(held, 0.0, 0.0, 1.0, True)
    return with_delays(held, found, max(spread, ON_TRIAL * error), 1.0, True)


def size_shown(residuals: np.ndarray, sources: np.ndarray, receivers: np.ndarray) -> float:
    """The RMS delay that residuals show, or zero. Ground that the model lacks delays shots and receivers alike."""
    limit = 3 * np.quantile(abs(residuals), 0.9)
    residuals, spreads = residuals.clip(-limit, limit), []
    for ends in (sources, receivers):
        _, group, counts = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
        means = np.bincount(group, residuals) / counts
        residuals = residuals - means[group]
        chance = np.sum(residuals**2) / max(len(residuals) - len(counts), 1) * np.mean(1 / counts)
        spreads.append((np.mean(means**2), chance if len(residuals) > 3 * len(counts) else np.inf))
    (by_shot, chance), (by_receiver, _) = spreads
    return float(np.sqrt(by_shot)) if by_shot > STANDING_OUT**2 * max(by_receiver, chance) else 0.0


def size_by_reciprocity(sources: np.ndarray, receivers: np.ndarray, times: np.ndarray, error: float) -> float:
    """The RMS delay that picks with their ends swapped show, or zero."""
    apart = reciprocal_errors(sources, receivers, times)[0]
    size = scatter(apart) / 2**0.5 if len(apart) >= FEWEST_PAIRS else 0.0
    return size if size > STANDING_OUT * error else 0.0


def stored(sources: np.ndarray, held: Held) -> dict[str, np.ndarray]:
    """The arrays of ``model.npz``; none if no delays were solved for."""
    if not isinstance(held.data, Triggered) or held.data.size == 0:
        return {}
    return {"shot_positions": np.unique(sources, axis=0), "shot_delays": seconds(held)}


def of_sources(arrays: Mapping[str, np.ndarray], sources: np.ndarray) -> np.ndarray:
    """The stored delay of the shot at each of some positions; NaN where there was none."""
    positions, which = np.unique(sources, axis=0, return_inverse=True)
    delays = np.full(len(positions), np.nan)
    for k, position in enumerate(positions if "shot_delays" in arrays else ()):
        apart = np.linalg.norm(arrays["shot_positions"] - position, axis=1)
        if apart.min() <= SAME_SHOT:
            delays[k] = arrays["shot_delays"][apart.argmin()]
    return delays[which]


def add_to(outcome: Outcome, arrays: dict[str, np.ndarray], by_row: np.ndarray) -> None:
    """The ``stored`` arrays, the delay of each row, and a sentence on them."""
    outcome.columns["delay"], outcome.summary["shot_delays"] = by_row, bool(arrays)
    outcome.arrays |= arrays
    if not arrays:
        outcome.findings.append("Shot delays: the picks show none, so none were solved for.")
        return
    delays, most = arrays["shot_delays"], abs(arrays["shot_delays"]).argmax()
    outcome.summary["delay_rms"] = rms = float(np.sqrt(np.mean(delays**2)))
    outcome.findings.append(
        f"Shot delays were solved for: {duration(rms)} RMS. The greatest is {duration(delays[most])}, of the shot at "
        f"{spelled(arrays['shot_positions'][most])}. model.shot_delays=false would hold them at zero."
    )


def applied(columns: dict[str, Any], arrays: Mapping[str, np.ndarray], sources: np.ndarray, say: Say) -> dict[str, Any]:
    """The columns of a prediction, with the stored delays of those shots that the model was made from."""
    delay = of_sources(arrays, sources)
    known = np.isfinite(delay)
    say(f"Shot delays: the model's are added to {known.sum()} picks; {(~known).sum()} are of other shots.")
    return columns | {"t_pred": columns["t_pred"] + np.nan_to_num(delay), "delay": np.nan_to_num(delay)}
