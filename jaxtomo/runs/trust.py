"""What of a result can be trusted, for any method: the ``[trust]`` keys of a config."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.errors import InputError
from jaxtomo.methods.base import Outcome
from jaxtomo.methods.schedule import Stage
from jaxtomo.model.anisotropy import TTI, speed, with_speed
from jaxtomo.optimize.media import SETS
from jaxtomo.optimize.resolution import GaussNewton
from jaxtomo.report import trust as figures
from jaxtomo.report.text import duration
from jaxtomo.runs.inversion import Inverted
from jaxtomo.runs.objective import Objective

# The size of a test pattern, unless ``trust.amplitude`` gives it. The tests are linear, so it changes nothing else.
AMPLITUDE = 0.05


class Appraisal:
    """Adds to the outcome of an inversion."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.keys, self.main = objective, objective.config.trust, objective.methods[0]
        #: The tests are of the first inverted parameter.
        self.name = (objective.config.model.parameters or ["vp0"])[0]

    def add_to(self, outcome: Outcome, inverted: Inverted) -> None:
        """Findings, figures and arrays for what the config asks."""
        if self.keys.hidden is not None:
            self._validate(outcome, inverted)
        if self.keys.linearised:
            self._resolve(outcome, inverted)

    def _validate(self, outcome: Outcome, inverted: Inverted) -> None:
        params, inputs, _ = self.objective.begin(inverted.standing, Stage("end", 0.0, 0, last=True))
        hidden = inputs.kept[0] == 0
        everything = inputs._replace(kept=[np.ones_like(kept) for kept in inputs.kept])
        residuals = np.asarray(self.objective.values(params, everything)[0]) * self.main.unit(inputs.data[0])
        if not 0 < hidden.sum() < len(hidden):
            raise InputError(f"trust.hidden: hides {hidden.sum()} of {len(hidden)} picks; choose another share")
        misfits = [float(np.sqrt(np.mean(residuals[rows] ** 2))) for rows in (hidden, ~hidden)]
        outcome.summary |= {"hidden": int(hidden.sum()), "hidden_misfit": misfits[0]}
        finding = f"Hidden: {hidden.sum()} picks. Their misfit is {misfits[0]:.3g}, and the rest's {misfits[1]:.3g}."
        if (rows := self.main.rows(inputs.data[0])) is not None:
            columns = outcome.columns
            columns["hidden"] = np.isin(np.arange(len(columns["used"])), rows[hidden])
            scored, columns["used"] = columns["used"] & columns["hidden"], columns["used"] & ~columns["hidden"]
            if "sx" in columns:
                misses = self.main.table.numbers("t") - columns["t_pred"]
                unseen, seen = (float(np.sqrt(np.mean(misses[each] ** 2))) for each in (scored, columns["used"]))
                outcome.summary |= {"hidden_rms": unseen, "rms": seen}
                finding += f" In time that is {duration(unseen)} against {duration(seen)} RMS."
        outcome.findings.append(finding)

    def _resolve(self, outcome: Outcome, inverted: Inverted) -> None:
        keys, (model, params, inputs) = self.keys, inverted[:3]
        grid, random = model.grid, np.random.default_rng(keys.seed or 0)
        inputs = inputs._replace(space=inputs.space.staged(None), anchor=[])

        def residuals(params: Any, change: Array) -> Any:
            return self.objective(params, inputs, lambda medium: _changed(medium, self.name, change))[0]

        operator = GaussNewton(residuals, params, np.zeros(grid.shape), keys.products or 1)

        @jax.jit
        def field(step: Any) -> Array:
            """What a step of the parameters does to the model."""
            point = jax.tree.map(jnp.asarray, params)
            moved = jax.tree.map(lambda a, b: b.astype(a.dtype), point, operator.unravel(step))
            return jax.jvp(
                lambda p: _value(inputs.space.medium(inputs.coefficients(p)), self.name), (point,), (moved,)
            )[1]

        fields: dict[str, Any] = {}
        if keys.coverage:
            fields["sensitivity"] = operator.sensitivity(random, keys.samples or 1)
        for name, pattern in self._patterns().items():
            fields[f"{name}_input"], fields[name] = pattern, field(operator.recovered(pattern))
        if keys.uncertainty:
            draws = [field(operator.sample(random)) for _ in range(keys.samples or 1)]
            fields["std"] = np.sqrt(np.mean(np.square(draws), axis=0))
        shown = {
            name: self.main.shown(model._replace(medium=np.asarray(values, np.float64)))
            for name, values in fields.items()
        }
        outcome.arrays |= {name: each.masked() for name, each in shown.items()}
        outcome.plots += figures.plots(shown, self.name if isinstance(model.medium, TTI) else "velocity")
        if "checkerboard" in fields:
            a, b = (np.nan_to_num(outcome.arrays[name]).ravel() for name in ("checkerboard", "checkerboard_input"))
            outcome.summary["checkerboard_correlation"] = float(np.corrcoef(a, b)[0, 1])
        if not operator.converged:
            outcome.findings.append(
                f"The resolution tests used all {operator.products} of trust.products before they settled: "
                "patterns are blurred, and standard deviations too small. Raise that key."
            )

    def _patterns(self) -> dict[str, np.ndarray]:
        grid, patterns = self.main.start.grid, {}
        nodes = np.moveaxis(np.indices(grid.shape), 0, -1)
        if self.keys.checkerboard:
            patterns["checkerboard"] = np.sin(
                np.pi * nodes * grid.spacing / grid.per_axis(self.keys.checkerboard)
            ).prod(-1)
        if self.keys.points:
            apart = nodes[..., None, :] - grid.locate(self.keys.points)
            patterns["point_spread"] = np.exp(-0.5 * (apart**2).sum(-1)).sum(-1)
        return {name: (self.keys.amplitude or AMPLITUDE) * pattern for name, pattern in patterns.items()}


def _value(medium: Any, name: str) -> Array:
    """The logarithm of a velocity, or ε, δ or tilt itself."""
    value = speed(medium) if name == "vp0" else getattr(medium, name)
    return jnp.log(value) if name.startswith("v") else value


def _changed(medium: Any, name: str, change: Array) -> Any:
    """With ``_value`` raised by a field."""
    if name == "vp0":
        return with_speed(medium, speed(medium) * jnp.exp(change))
    old = getattr(medium, SETS[name])
    return medium._replace(
        **{SETS[name]: old + change if name == SETS[name] else (old + 0.5) * jnp.exp(2 * change) - 0.5}
    )
