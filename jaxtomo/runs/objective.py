"""The whole objective of a config: its methods' residuals, the loss and the regularisation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtomo.errors import InputError
from jaxtomo.methods.base import Held
from jaxtomo.methods.compiled import remembered
from jaxtomo.methods.retracing import Retracing, held_back
from jaxtomo.methods.schedule import Stage
from jaxtomo.methods.spaces import medium_in
from jaxtomo.optimize.diagonal import sensitivity, step_sizes, whitening
from jaxtomo.optimize.driver import Point, on_host
from jaxtomo.optimize.layered import LayeredSpace
from jaxtomo.optimize.losses import half_square, robust
from jaxtomo.optimize.media import MediumSpace
from jaxtomo.optimize.momentum import safe_sizes
from jaxtomo.optimize.penalties import laplacian, shaping, tikhonov
from jaxtomo.runs.setup import Setup

# Tikhonov penalties are means; this makes a weight about as strong for them as for shaping.
TIKHONOV_SCALE = 5.0
# The step of the differences that estimate the Jacobian of the layers' coefficients.
LAYER_STEP = 0.02
# How many times the errors are widened to measure the curvature.
LOOSE = 1000.0
# The keys that reach the objective only through its arguments, so that changing them compiles nothing.
_NOT_TRACED: Any = {
    **dict.fromkeys(("title", "data", "synthetic", "start", "trust", "model_file", "migration", "reflection"), True),
    "picking": True,
    "joint": {"__all__": {"weight", "data", "synthetic"}},
    "model": {
        *("min_velocity", "max_velocity", "fixed", "gains", "structure", "sea_floor", "water_velocity", "horizons"),
        *("shot_delays", "refractors"),
    },
    "regularization": {"weight", "damping", "rule", "least_misfit"},
    "optimizer": {"iterations", "precondition", "velocity_step", "thomsen_step"},
}


class Inputs(NamedTuple):
    """All that changes from stage to stage. It is traced, so a new stage compiles nothing."""

    space: MediumSpace
    #: Of the penalty, of the damping, and of each method.
    weights: Any
    #: For each method: its data, and which of its residuals count, by their first axis.
    data: Any
    kept: Any
    #: The driver's parameters times these are the coefficients. For the layers' term it is a matrix.
    sizes: list[np.ndarray]
    #: The coefficients at the start of the stage, towards which damping pulls; none without damping.
    anchor: list[np.ndarray]
    #: The size and the seed of white noise added to the residuals, which makes the gradient a probe of Jᵀ.
    noise: Any
    seed: Any

    def coefficients(self, params: Any) -> list[Any]:
        pairs = enumerate(zip(self.sizes, params[0], strict=True))
        return [size * term if k < self.space.gridded else size @ term for k, (size, term) in pairs]

    def params(self, coefficients: Any, unknowns: Any) -> Any:
        pairs, gridded = enumerate(zip(self.sizes, coefficients, strict=True)), self.space.gridded
        return [term / size if k < gridded else np.linalg.solve(size, term) for k, (size, term) in pairs], unknowns


class Standing(NamedTuple):
    """Where an inversion stands between two stages."""

    space: MediumSpace
    coefficients: list[Any]
    #: Of each method.
    held: list[Held]

    def moved_to(self, params: Any, inputs: Inputs) -> "Standing":
        """After the driver has reached these parameters and inputs."""
        each = zip(self.held, params[1], inputs.data, strict=True)
        held = [Held(unknowns, data, old.memory) for old, unknowns, data in each]
        return Standing(self.space, inputs.coefficients(params), held)


class Objective:
    """A function of the driver's parameters, ``(scaled coefficients, each method's unknowns)``, and of ``Inputs``."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.methods, self.config = setup, setup.methods, setup.config
        own_code = any(":" in str(method.config.method) for method in self.methods)
        self._key = None if own_code else self.config.model_dump_json(exclude=_NOT_TRACED)
        self.medium = medium_in
        self.values = self.jit(lambda params, inputs: self(params, inputs)[0][0], "residuals", lambda _, i: i.kept)

    def jit(self, function: Callable[..., Any], name: str, like: Callable[..., Any]) -> Callable[..., Any]:
        """Compile a function of this objective. A user's own code is traced anew each time."""
        return remembered(function, self._key and name + self._key, like)

    def __call__(self, params: Any, inputs: Inputs, change: Any = None) -> tuple[Any, tuple[Inputs, Array]]:
        """Residuals ``(data, penalties)``, the next inputs, and the misfit of all data and then of each method.

        ``change`` alters the medium before the methods see it.
        """
        coefficients, keys = inputs.coefficients(params), self.config.optimizer
        medium = inputs.space.medium(coefficients)
        medium = medium if change is None else change(medium)
        parts, states, sums = [], [], []
        for k, (method, unknowns) in enumerate(zip(self.methods, params[1], strict=True)):
            residuals, data = method.residuals(medium, unknowns, inputs.data[k])
            kept = jnp.broadcast_to(inputs.kept[k], residuals.shape[::-1]).T
            residuals = kept * robust(residuals, keys.loss or "l2", keys.loss_scale)
            sums.append([2 * method.unit(data) ** 2 * half_square(jax.lax.stop_gradient(residuals)), kept.sum()])
            noise = jax.random.rademacher(jax.random.key(inputs.seed + 1000 * k, impl="rbg"), residuals.shape)
            parts.append(inputs.weights[2 + k] * residuals + inputs.noise * noise)
            states.append(data)
        penalties = self.penalties(params, inputs, coefficients)
        totals = jnp.asarray(sums)
        totals = jnp.concatenate([(totals * inputs.weights[2:, None] ** 2).sum(0, keepdims=True), totals])
        return (parts, penalties), (inputs._replace(data=states), jnp.sqrt(totals[:, 0] / totals[:, 1]))

    def penalties(self, params: Any, inputs: Inputs, coefficients: Any = None) -> Any:
        """The weighted residuals of the regularisation, of the damping, and of each method's prior."""
        coefficients = inputs.coefficients(params) if coefficients is None else coefficients
        damping = [inputs.weights[1] * (a - b) for a, b in zip(coefficients, inputs.anchor, strict=False)]
        priors = [method.prior(*own) for method, *own in zip(self.methods, params[1], inputs.data, strict=True)]
        return inputs.weights[0] * self.penalty(inputs.space, coefficients), damping, priors

    def penalty(self, space: MediumSpace, coefficients: Any) -> Array:
        """The residuals of the regularisation, before their weight."""
        kind, scales, grid = self.config.regularization.kind, self.config.model.scales, space.space.grid
        if kind == "shaping":
            return shaping(coefficients)
        assert scales is not None
        order, middle = (1, scales[0]) if kind == "tikhonov" else (2, scales[len(scales) // 2])
        rough = [
            laplacian(change, grid, middle) if kind == "laplacian" else tikhonov(change, grid, order, middle)
            for change in space.changes(coefficients)
        ]
        return jnp.concatenate([TIKHONOV_SCALE * part for part in rough] + coefficients[space.gridded :])

    def first(self) -> Standing:
        """Before any stage."""
        return Standing(self.setup.space, self.setup.space.zeros(), [method.first() for method in self.methods])

    def begin(self, standing: Standing, stage: Stage) -> tuple[Any, Inputs, Standing]:
        """The parameters and inputs at the start of a stage, not yet scaled; and how things stand then."""
        coefficients = standing.space.settled(standing.coefficients)
        space, coefficients, first = self.methods[0].reshape(standing.space, coefficients, standing.held[0], stage)
        medium = on_host(self.medium(space, coefficients))
        each = zip(self.methods, [first, *standing.held[1:]], strict=True)
        held = [method.refresh(medium, own, stage) for method, own in each]
        data, damping, gridded = [own.data for own in held], self.config.regularization.damping, space.gridded
        inputs = Inputs(
            space.staged(stage.scales),
            np.array([stage.weight, damping or 0, *self.setup.weights]),
            data,
            [np.ones(1) for _ in data],
            [*map(np.ones_like, coefficients[:gridded]), *(np.diag(np.ones_like(c)) for c in coefficients[gridded:])],
            [] if damping is None else coefficients,
            np.float64(0),
            np.int32(0),
        )
        params = coefficients, [own.unknowns for own in held]
        if self.config.trust.hidden is not None or isinstance(self.methods[0].schedule, Retracing):
            inputs = self._hiding(params, inputs, stage)
        return params, inputs, Standing(space, coefficients, held)

    def _hiding(self, params: Any, inputs: Inputs, stage: Stage) -> Inputs:
        if (rows := self.methods[0].rows(inputs.data[0])) is None:
            rows = np.arange(len(self.values(params, inputs)[0]))
        left_out = self.methods[0].hidden(rows) | (held_back(len(rows)) & stage.validates)
        return inputs._replace(kept=[1.0 - left_out, *inputs.kept[1:]])

    def validating(self, inputs: Inputs) -> Inputs:
        """The inputs of a stage that validates, with only those picks of the first method that it held back."""
        rows = self.methods[0].rows(inputs.data[0])
        assert rows is not None
        return inputs._replace(kept=[1.0 * (held_back(len(rows)) & ~self.methods[0].hidden(rows)), *inputs.kept[1:]])

    def scaled(self, params: Any, inputs: Inputs, evaluate: Callable[[Any, Inputs], Point]) -> tuple[Any, Inputs]:
        """With each coefficient scaled by how strongly the data feel it."""
        coefficients, sizes, (weight, damping) = params[0], list(inputs.sizes), inputs.weights[:2]
        gridded = inputs.space.gridded
        if isinstance(inputs.space, LayeredSpace):
            sizes[-1] = whitening(self._by_layers(params, inputs), weight**2 + damping**2)
        if self.config.optimizer.name == "momentum":
            sizes = self._safe_sizes(params, inputs, evaluate)
        elif gridded and self.config.optimizer.precondition and inputs.space.space.active.any():
            plain = evaluate(params, inputs).gradient[0][:gridded]

            def probe(seed: int) -> list[np.ndarray]:
                noisy = evaluate(params, inputs._replace(noise=np.float64(1), seed=np.int32(seed))).gradient[0]
                return [a - b for a, b in zip(noisy[:gridded], plain, strict=True)]

            shaped = self.config.regularization.kind == "shaping"
            sizes[:gridded] = step_sizes(sensitivity(probe), weight**2 * shaped + damping**2)
        inputs = inputs._replace(sizes=[size.astype(coefficients[0].dtype) for size in sizes])
        return inputs.params(*params), inputs

    def _safe_sizes(self, params: Any, inputs: Inputs, evaluate: Callable[[Any, Inputs], Point]) -> list[np.ndarray]:
        if inputs.space.gridded < len(inputs.sizes):
            raise InputError("optimizer.name: momentum does not suit a model with layers or refractors")
        # With wide errors and a weight to match, no residual lies where a robust loss has no curvature.
        data = [method.loosened(own, LOOSE) for method, own in zip(self.methods, inputs.data, strict=True)]
        inputs = inputs._replace(data=data, weights=np.r_[inputs.weights[:2], LOOSE * inputs.weights[2:]])
        return safe_sizes(lambda terms: evaluate((terms, params[1]), inputs).gradient[0], params[0])

    def _by_layers(self, params: Any, inputs: Any) -> np.ndarray:
        def at(step: Any) -> np.ndarray:
            moved = [*params[0][:-1], (params[0][-1] + step).astype(params[0][-1].dtype)]
            return np.concatenate([np.ravel(part) for part in self.values((moved, params[1]), inputs)], dtype=float)

        here, free = at(0), inputs.space.free.ravel()
        rows = [
            at(step) - here if on else 0 * here for on, step in zip(free, LAYER_STEP * np.eye(len(free)), strict=True)
        ]
        return np.nan_to_num(rows) / LAYER_STEP
