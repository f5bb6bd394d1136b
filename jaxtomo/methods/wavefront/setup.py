"""Wavefront tomography, from a table of zero-offset attributes."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.config.choices import Choices, Say
from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.io.table import Table
from jaxtomo.methods.base import Held, Method, Outcome
from jaxtomo.methods.compiled import remembered
from jaxtomo.methods.schedule import ByScale, Stage, robust_scatter
from jaxtomo.methods.setting import choose_penalty, tidy
from jaxtomo.methods.wavefront import figures
from jaxtomo.methods.wavefront.config import WavefrontKeys
from jaxtomo.methods.wavefront.objective import FLAGS, Located, Wavefronts
from jaxtomo.methods.wavefront.survey import Attributes, starting_model, wavefront_picks
from jaxtomo.model.medium import Model
from jaxtomo.rays.spline import refined
from jaxtomo.report.text import span

# The stored model is the spline on a grid this much finer than its knots.
FINER = 4
LOCALISING_STEPS = 3
NAMES = ("x", "t", "p", "m")


class State(NamedTuple):
    picks: Wavefronts
    active: Any
    scatter: Any
    #: For NIP: the points' shifts at the start of the stage, and from a point's unknowns to its move, ``[n, 3, 3]``.
    shifts: Any = 0.0
    frame: Any = 0.0


@dataclass(frozen=True, eq=False)
class Focusing(Method):
    """The model's nodes are the spline's knots. A ray that is flagged at the start of a stage sits that stage out."""

    anisotropic = False
    iterations: ClassVar[int] = 500

    read: Attributes
    picks: Wavefronts

    @classmethod
    def set_up(cls, table: Table, choices: Choices, start: Model | None = None) -> Self:
        read = Attributes.of(table, WavefrontKeys.of(choices.config), choices.say)
        start = start or starting_model(choices, read)
        (depth, _), (dz, dx) = start.grid.extent, start.grid.spacing
        keys = choices.fill("wavefront", error=0.01, steps=16)
        picks = read.on(start.grid, keys.error, keys.steps)
        choices.say(
            f"Picks: {read.usable.sum()}; relative error {keys.error:g}, rescaled at each stage to the residuals."
        )
        scales = [[depth / 5, depth / 2], [depth / 12, depth / 6], [dz, dx]]
        scales = choices.fill("model", scales=[[tidy(max(z, dz)), tidy(max(x, dx))] for z, x in scales]).scales
        choices.fill("model", gains=[tidy(0.1 / 3**k) for k in range(len(scales))])
        choose_penalty(choices, "curvature", weight=1.0)
        choices.fill("optimizer", iterations=cls.iterations, loss="cauchy", precondition=True)
        return cls(choices.config, table, start, ByScale.of(choices.config), read, picks)

    def residuals(self, medium: Any, unknowns: Any, data: State) -> tuple[Array, State]:
        return data.active * data.picks.focusing(medium).residuals / data.scatter, data

    def unit(self, data: State) -> Any:
        return data.scatter

    def rows(self, data: State) -> np.ndarray:
        return np.flatnonzero(self.read.usable)

    def _locate(self, medium: Any) -> Located:
        found = jax.device_get(_focusing(self.picks, medium))
        if found.flags.all():
            raise InputError(f"{self.table.path}: no ray can be traced in the model: {_flagged(found.flags)}")
        return found

    def refresh(self, medium: Any, held: Held, stage: Stage) -> Held:
        found = self._locate(medium)
        return Held(data=State(self.picks, found.flags == 0, robust_scatter(found.residuals[found.flags == 0])))

    def points(self, medium: Any, unknowns: Any, data: State) -> Any:
        """Where the picks end up."""
        return self._locate(medium).points

    def shown(self, model: Model) -> Model:
        values, grid = refined(model.medium, model.grid, FINER)
        return Model(values, grid, None if model.surface is None else np.interp(grid.x, model.grid.x, model.surface))

    def conclude(self, model: Model, held: Held) -> Outcome:
        found = self._locate(model.medium)
        points, good = self.points(model.medium, held.unknowns, held.data), found.flags == 0
        columns = _columns(self.read, self.picks, model, found._replace(points=points))
        spreading = found.residuals[good] * (WavefrontKeys.of(self.config).error or 1)
        findings = [
            f"Normalised spreading at zero time: median {np.median(abs(spreading)):.2g}, where a point focuses at 0.",
            f"{(~good).sum()} of {len(good)} rays are flagged and have used = 0: {_flagged(found.flags)}.",
        ]
        counts = dict(
            zip(("steep", "outside", "turned"), np.bincount(found.flags, minlength=4)[1:].tolist(), strict=True)
        )
        plots = figures.plots(self.shown(model), points[good, :2] + model.grid.origin, points[good, 2], spreading)
        summary = {"rms": float(np.sqrt(np.mean(spreading**2))), "flagged": counts}
        return Outcome(self.table.columns | columns, summary, findings, plots)

    @classmethod
    def describe(cls, table: Table, config: Config, say: Say) -> None:
        read = Attributes.of(table, WavefrontKeys.of(config), say)
        say(f"Usable: {len(read.t)} wavefronts.")
        say(span("x", read.points[:, 1], " m"))
        say(span("One-way time", read.t, " s"))
        say(span("Apparent velocity", read.velocity(), " m/s"))

    @classmethod
    def predict(cls, model: Model, table: Table, config: Config, say: Say) -> dict[str, np.ndarray]:
        if np.shape(model.medium) != model.grid.shape:
            raise InputError("wavefront attributes are predicted in isotropic models only")
        read = Attributes.of(table, WavefrontKeys.of(config), say)
        picks = read.on(model.grid, 0.01, 64)
        found = jax.device_get(_focusing(picks, model.medium))
        say(f"Flagged: {_flagged(found.flags)}.")
        return _columns(read, picks, model, found)

    @classmethod
    def synthesize(cls, model: Model, config: Config, say: Say) -> dict[str, np.ndarray]:
        assert config.synthetic is not None
        return wavefront_picks(model, config.synthetic)


class Nip(Focusing):
    """Each point's position and dip are unknowns beside the model. Each stage begins with a localisation step.

    They are counted from where the pick's ray ends in the current model. That changes no minimum, but
    spares the optimiser from dragging every point after each change of velocity.
    """

    iterations = 400

    def residuals(self, medium: Any, unknowns: Any, data: State) -> tuple[Array, State]:
        points = self._moved(self._rough(data.picks).focusing(medium), unknowns, data)
        return data.active[:, None] * data.picks.nip(medium, points) / data.scatter, data

    def refresh(self, medium: Any, held: Held, stage: Stage) -> Held:
        found = self._locate(medium)
        points, good = found.points.astype(np.float64), found.flags == 0
        for _ in range(LOCALISING_STEPS):
            residuals, jacobian = (
                np.nan_to_num(each.astype(np.float64)) for each in jax.device_get(_fit(self.picks, medium, points))
            )
            normal = np.einsum("nki,nkj->nij", jacobian, jacobian)
            normal += 1e-6 * normal * np.eye(3) + 1e-14 * np.eye(3)
            # A pick that fits badly moves little: the loss will discount it anyway.
            pull = np.einsum("nki,nk->ni", jacobian, residuals) / (1 + (residuals**2).sum(1, keepdims=True) / 100)
            points -= good[:, None] * np.linalg.solve(normal, pull[..., None])[..., 0]
        scatter = robust_scatter(np.linalg.norm(residuals[good], axis=1))
        frame = scatter * np.linalg.inv(np.linalg.cholesky(normal)).swapaxes(1, 2)
        state = State(self.picks, good, scatter, points - self._anchors(medium).points, frame * good[:, None, None])
        return Held(np.zeros_like(found.points), state)

    def points(self, medium: Any, unknowns: Any, data: State) -> Any:
        return self._moved(self._anchors(medium), unknowns, data)

    def _rough(self, picks: Wavefronts) -> Wavefronts:
        """The rays that the points are counted from need few steps, since the shifts take up their error."""
        return replace(picks, steps=-(-picks.steps // 4)) if self.config.format_version > 1 else picks

    def _anchors(self, medium: Any) -> Located:
        return jax.device_get(_focusing(self._rough(self.picks), medium))

    def _moved(self, found: Located, unknowns: Any, data: State) -> Any:
        return found.points + data.shifts + (data.frame * unknowns[:, None, :]).sum(-1)


def _with_jacobian(picks: Wavefronts, v: Array, points: Array) -> tuple[Array, Array]:
    """A pick depends on its own point alone, so four adjoint rays give every Jacobian ``[n, 4, 3]``."""
    residuals, pullback = jax.vjp(lambda points: picks.nip(v, points), points)
    rows = jax.lax.map(lambda row: pullback(row + 0 * residuals)[0], jnp.eye(4, dtype=residuals.dtype))
    return residuals, rows.swapaxes(0, 1)


_focusing = remembered(Wavefronts.focusing, "focusing", lambda *_: Located(0, 0, 0))  # type: ignore[arg-type]
_fit = remembered(_with_jacobian, "nip jacobians", lambda *_: (0, 0))
_predict = remembered(Wavefronts.predict, "wavefront attributes")


def _flagged(flags: np.ndarray) -> str:
    counts = np.bincount(flags, minlength=len(FLAGS))
    return f"{counts[1]} are {FLAGS[1]}, {counts[2]} {FLAGS[2]}, and {counts[3]} {FLAGS[3]}"


def _columns(read: Attributes, picks: Wavefronts, model: Model, found: Located) -> dict[str, np.ndarray]:
    """A flagged pick keeps where its ray ended. A row that was never usable gets NaN."""
    predicted = np.asarray(_predict(picks, model.medium, found.points), np.float64)
    (top, left), (z, x, dip) = model.grid.origin, found.points.astype(np.float64).T
    results = dict(zip((f"{name}_pred" for name in NAMES), (predicted + [left, 0, 0, 0]).T, strict=True))
    results |= {"z_scatterer": top + z, "x_scatterer": left + x, "dip": np.degrees(dip), "flag": found.flags}
    columns = {name: np.full(len(read.usable), np.nan) for name in results}
    for name, values in results.items():
        columns[name][read.usable] = values
    return columns | {"used": columns["flag"] == 0}
