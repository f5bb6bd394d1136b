"""From a config to its methods, each set up for its data, over one model."""

from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxtomo.config.keys import METHOD_KEYS, VELOCITY_KEYS, Config, Section, Term, choose
from jaxtomo.errors import InputError
from jaxtomo.io.public import locate
from jaxtomo.io.segy import SUFFIXES
from jaxtomo.io.table import Table
from jaxtomo.methods.base import Method, Say
from jaxtomo.methods.catalog import default_method, named
from jaxtomo.methods.setting import asks_anisotropy, given_start, read_data, settle_start
from jaxtomo.methods.shots import Shots
from jaxtomo.methods.synthetic import true_model
from jaxtomo.model.anisotropy import TTI
from jaxtomo.model.medium import Model


class Problem(NamedTuple):
    """The first method decides the grid, the start, the space of models and the stages."""

    methods: list[Method]
    #: Of each method's residuals.
    weights: list[float]
    #: The true model of a synthetic run. It is kept apart from the methods.
    truth: Model | None

    @classmethod
    def of(cls, config: Config, say: Say) -> "Problem":
        truth, terms = None if config.synthetic is None else true_model(config.synthetic), config.joint or []
        data = [_load(config, truth, "", say)]
        for term in terms:
            data.append(_load(own := _config_of(term, config), truth, "joint.", say))
            term.method = own.method
        settle_start(config)
        _check_keys(config)
        placed = [table for table in data[1:] if table.has("sx", "rx")]
        config.grid._others = np.concatenate([end for table in placed for end in table.ends()]) if placed else None
        say(f"Method: {config.method}.")
        methods = [named(str(config.method))(config, data[0], say)]
        for term, table in zip(terms, data[1:], strict=True):
            say(f"Joined with weight {term.weight:g}: {term.method}, from {table.path.name}.")
            try:
                methods.append(named(str(term.method))(_config_of(term, config), table, say, methods[0].start))
            except InputError as error:
                raise InputError(f"joint: {error}") from None
        return cls(methods, [1.0, *(term.weight for term in terms)], truth)


def _config_of(term: Term, config: Config) -> Config:
    """What a term chooses for its data is kept; what it would choose for the model is not."""
    apart = {name: getattr(config, name).model_copy(deep=True) for name in ("model", "regularization", "optimizer")}
    return config.model_copy(update={"method": term.method, "data": term.data, "synthetic": term.synthetic, **apart})


def _load(config: Config, truth: Model | None, prefix: str, say: Say) -> Any:
    """A table or traces. It settles the config's method and title."""
    own_code = ":" in str(config.method) and config.synthetic is None
    if (config.data.file is None) == (config.synthetic is None) and not own_code:
        raise InputError(f"{prefix}data.file: a config needs either this key or a [{prefix}synthetic] table")
    data: Any
    if config.synthetic is not None:
        if prefix and (truth is None or config.synthetic.model or config.synthetic.file):
            raise InputError("joint.synthetic: uses the true model of [synthetic], which alone must name it")
        assert truth is not None
        choose(config, method="first-break", title=f"Synthetic {config.synthetic.model or 'model'}")
        if isinstance(data := named(str(config.method)).synthesize(truth, config), dict):
            data = Table(Path("picks.csv"), data, np.arange(len(data["t"])) + 2)
    elif config.data.file is None:
        data = Table(Path(str(config.method)), {}, np.arange(0))
    elif (path := locate(config.data.file)).suffix.lower() in SUFFIXES:
        data = Shots.of(path, say)
    else:
        data = read_data(path, config.data, say)
    if config.method is None:
        config.method = "reflection" if isinstance(data, Shots) else default_method(data)
    choose(config, title=data.path.name)
    if prefix and not named(config.method).joins:
        raise InputError(f"joint.method: {config.method} shapes the model, so it must be the config's own method")
    if isinstance(data, Shots) and not named(config.method).takes_traces:
        raise InputError(f"{data.path}: holds traces, but the method {config.method} needs picks")
    return data


def _check_keys(config: Config) -> None:
    """Refuse the keys that no method reads, and anisotropy where a method is isotropic."""
    owners: list[Any] = [config, *(config.joint or [])]
    shared = {key for owner in owners for key in named(owner.method).reads if not key.startswith("data.")}
    for owner in owners:
        kind = named(owner.method)
        for key in sorted({*METHOD_KEYS, *VELOCITY_KEYS} - {*kind.reads, *shared}):
            value = attrgetter(key)(owner if key.startswith("data.") else config)
            given = list(value.model_dump(exclude_none=True)) if isinstance(value, Section) else None
            if given or (given is None and value is not None):
                raise InputError(f"{'.'.join([key, *(given or [])[:1]])}: has no meaning for the method {owner.method}")
        if not kind.anisotropic:
            start = given_start(config)
            cause = "start.model" if start and isinstance(start.medium, TTI) else asks_anisotropy(config)
            if cause is not None or config.method in ("diffraction", "reflection") and not config.model.parameters:
                cause = cause or "model.parameters"
                raise InputError(f"{cause}: is anisotropic, but the method {owner.method} is isotropic")
