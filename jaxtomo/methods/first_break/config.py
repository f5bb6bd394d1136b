"""The keys of first-break tomography. They all lie in the shared tables."""

from jaxtomo.config.choices import Choices
from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.model.anisotropy import TTI
from jaxtomo.model.medium import Model

#: The evidence weighs at most this many picks. With more, held rays and validation are faster and predict better.
MOST_PICKS = 1500
SECTIONS = ()
READS = (
    *("data.error", "grid.order", "model.shot_delays", "model.refractors", "regularization.rule", "start.rescue"),
    *("optimizer.hold_rays", "regularization.least_misfit"),
)


def choose_rule(choices: Choices, start: Model, picks: int) -> None:
    """How the regularisation is chosen, and the optimiser that suits that. A config of version 1 keeps its ways."""
    if picks > MOST_PICKS and _leaves_rule_open(choices.config, start):
        choices.fill("optimizer", hold_rays=True)
    config = choices.config
    obstacle, sharp = _against_evidence(config, start), bool(config.model.refractors)
    if config.regularization.rule == "evidence" and obstacle is not None and not sharp and start.grid.ndim == 2:
        config = _without_evidence(choices, obstacle)
    if config.format_version > 1:
        choices.fill("model", shot_delays="auto", refractors=0)
    if config.format_version > 1 or sharp:
        otherwise = "validation" if config.optimizer.hold_rays else "discrepancy"
        choices.fill("regularization", rule="evidence" if obstacle is None or sharp else otherwise)
    if choices.config.regularization.rule == "evidence":
        if obstacle is not None:
            raise InputError(f"{'model.refractors' if sharp else 'regularization.rule'}: does not go with {obstacle}")
        choices.fill("optimizer", name="lbfgs" if sharp else "momentum", iterations=2000 if sharp else 300)
    elif sharp:
        raise InputError("model.refractors: needs regularization.rule=evidence")


def _leaves_rule_open(config: Config, start: Model) -> bool:
    """Whether nothing in a config speaks for or against the evidence."""
    asked = config.regularization.rule or config.optimizer.name or config.model.refractors
    return config.format_version > 1 and not asked and _against_evidence(config, start) is None


def _without_evidence(choices: Choices, obstacle: str) -> Config:
    """A run's stored config names the rule and its optimiser, and must still take any other key that a user adds."""
    choices.say(f"Warning: regularization.rule=evidence does not go with {obstacle}, so it is set aside.")
    penalty, optimizer = choices.config.regularization, choices.config.optimizer
    optimizer = optimizer.with_keys(name="lbfgs") if optimizer.name == "momentum" else optimizer
    choices.config = choices.config.with_keys(regularization=penalty.with_keys(rule=None), optimizer=optimizer)
    return choices.config


def _against_evidence(config: Config, start: Model) -> str | None:
    """The first thing in a config under which the prior is not one Gaussian for each scale of one velocity."""
    obstacles = {
        "a 3-D model": start.grid.ndim == 3,
        "optimizer.hold_rays": bool(config.optimizer.hold_rays),
        "regularization.weight": config.regularization.weight is not None,
        "regularization.damping": config.regularization.damping is not None,
        "regularization.kind": config.regularization.kind not in (None, "shaping"),
        "model.basis": config.model.basis != "smoothers",
        "model.layering": config.model.layering is not None,
        "optimizer.velocity_step": config.optimizer.velocity_step is not None,
        "a joint inversion": bool(config.joint),
        "an anisotropic model": isinstance(start.medium, TTI),
    }
    return next((name for name, holds in obstacles.items() if holds), None)
