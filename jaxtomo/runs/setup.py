"""From data and the user's config to a resolved config and its methods, each set up for its data, over one model."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxtomo.config.choices import Choices, Say
from jaxtomo.config.files import keys_of, to_toml
from jaxtomo.config.keys import Config, Section, Term
from jaxtomo.eikonal.batching import machine_memory
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.errors import InputError
from jaxtomo.io.public import PREFIX, locate
from jaxtomo.io.segy_layout import holds_traces
from jaxtomo.io.table import Table
from jaxtomo.methods.base import Method
from jaxtomo.methods.catalog import METHODS, default_method, keys_read, named
from jaxtomo.methods.dimensions import asked_dimensions, check_dimensions, require_suited, with_dimensions
from jaxtomo.methods.setting import (
    asks_anisotropy,
    given_start,
    read_data,
    require_section,
    settled_start,
    start_line,
    warn_of_keys,
)
from jaxtomo.methods.shots import Shots
from jaxtomo.methods.synthetic import true_model
from jaxtomo.model.anisotropy import TTI
from jaxtomo.model.line import Line
from jaxtomo.model.medium import Model
from jaxtomo.optimize.media import MediumSpace
from jaxtomo.runs.configs import given_config
from jaxtomo.runs.picks import given_table

# What a joined method chooses for these is dropped: they are the first method's to decide.
_NOT_JOINED = ("method", "title", "data", "synthetic", "model", "regularization", "optimizer")


class Request(NamedTuple):
    """The user's config, and what they gave in memory that a config could only name."""

    config: Config
    table: Table | None = None
    function: Callable[..., Any] | None = None
    #: Several files of records, which are yet to be picked.
    records: tuple[Path, ...] = ()
    #: The traces of records whose slopes the table holds.
    shots: Shots | None = None
    #: Whether the stages may hold their rays.
    in_stages: bool = True

    def exact(self) -> "Request":
        """For an objective that must hold for any model, since no stages will renew it."""
        return self._replace(in_stages=False)

    @classmethod
    def of(cls, picks: Any, method: Any, config: Any) -> "Request":
        """From the arguments of ``invert`` and ``problem``."""
        if method is None and isinstance(config, Mapping):
            method = config.get("method")
        function = method if callable(method) else None
        config = given_config(config, method if function is None else _name_of(function))
        to_toml(keys_of(config))  # what cannot be stored is refused now, and not after the inversion
        if isinstance(picks, list | tuple) and len(picks) == 1:
            picks = picks[0]
        if isinstance(picks, list | tuple) and picks and all(isinstance(each, str | os.PathLike) for each in picks):
            return cls(config, None, function, tuple(Path(each).expanduser() for each in picks))
        if isinstance(picks, str | os.PathLike):
            file = os.fspath(picks)
            file = file if file.startswith(PREFIX) else os.path.realpath(os.path.expanduser(file))
            return cls(config.with_keys(data=config.data.with_keys(file=file)), None, function)
        table, config = (None, config) if picks is None else given_table(picks, config)
        return cls(config, table, function)


def _name_of(function: Any) -> str:
    function = getattr(function, "func", function)
    return f"{getattr(function, '__module__', '')}:{getattr(function, '__name__', type(function).__name__)}"


class Setup(NamedTuple):
    """The first method decides the grid, the start, the space of models and the stages. Nothing in it ever changes."""

    #: With every choice filled in.
    config: Config
    methods: tuple[Method, ...]
    #: Of each method's residuals.
    weights: tuple[float, ...]
    space: MediumSpace
    #: The true model of a synthetic run. It is kept apart from the methods.
    truth: Model | None


def set_up(request: Request, say: Say) -> Setup:
    """Read the data, and choose all that the config leaves open."""
    config = request.config
    truth = None if config.synthetic is None else true_model(config.synthetic)
    line = start_line(config, say)
    config = with_dimensions(config, asked_dimensions(config, truth))
    config, data = _load(config, request.table, truth, "", line, say)
    if request.table is not None and line and data.line and not np.allclose(line, data.line, rtol=0, atol=0.01):
        say("Warning: the picks were projected on another line than start.model; give invert their file instead.")
    config = with_dimensions(config, 3 if isinstance(data, Table) and data.ndim == 3 else None)
    joined = [
        _load(_config_of(term, config), None, truth, "joint.", data.line or line, say) for term in config.joint or []
    ]
    terms = [term.with_keys(method=own.method) for term, (own, _) in zip(config.joint or [], joined, strict=True)]
    config = settled_start(config.with_keys(joint=terms or None))
    _check_keys(config)
    check_dimensions(config)
    if not request.in_stages:
        names = config.method, *(term.method for term in terms)
        reads = any("optimizer.hold_rays" in keys_read(name) for name in names)
        config = config.with_keys(optimizer=config.optimizer.with_keys(hold_rays=False if reads else None))
    if not request.in_stages and "model.shot_delays" in keys_read(config.method):
        # Only stages can tell whether there are delays, and unknowns that do nothing would make the Hessian singular.
        config = config.with_keys(model=config.model.with_keys(shot_delays=config.model.shot_delays is True))

    sensors = [end for _, table in joined if table.has("sx", "rx") for end in table.ends()]
    choices = Choices(config, say, np.concatenate(sensors) if sensors else None)
    say(f"Method: {config.method}.")
    given = {name: value for name in ("function", "shots") if (value := getattr(request, name)) is not None}
    main = named(config.method).set_up(data, choices, **given)
    others = [_join(number, table, main.start, choices) for number, (_, table) in enumerate(joined)]
    space = main.space(choices)
    choices.fill("optimizer", name="lbfgs")
    _choose_trust(choices, space)
    methods = replace(main, config=choices.config), *others
    return Setup(choices.config, methods, (1.0, *(term.weight for term in terms)), space, truth)


def _config_of(term: Term, config: Config) -> Config:
    return config.with_keys(method=term.method, data=term.data, synthetic=term.synthetic)


def _join(number: int, table: Table, start: Model, choices: Choices) -> Method:
    """The method of a joined term. What it chooses for its data and in its own table is kept."""
    terms = list(choices.config.joint or [])
    term = terms[number]
    choices.say(f"Joined with weight {term.weight:g}: {term.method}, from {table.path.name}.")
    try:
        method = named(term.method).set_up(table, Choices(_config_of(term, choices.config), choices.say), start)
    except InputError as error:
        raise InputError(f"joint: {error}") from None
    terms[number] = term.with_keys(data=method.config.data)
    kept = {name: table for name, table in method.config if name not in _NOT_JOINED}
    choices.config = choices.config.with_keys(**kept | {"joint": terms})
    return method


def _load(
    config: Config, given: Table | None, truth: Model | None, prefix: str, line: Line | None, say: Say
) -> tuple[Config, Any]:
    """The config with its method and title, and its table or traces."""
    own_code = ":" in str(config.method) and config.synthetic is None
    if (config.data.file is None and given is None) == (config.synthetic is None) and not own_code:
        raise InputError(f"{prefix}data.file: a config needs either this key or a [{prefix}synthetic] table")
    data: Any
    if config.synthetic is not None:
        if prefix and (truth is None or config.synthetic.model or config.synthetic.file):
            raise InputError("joint.synthetic: uses the true model of [synthetic], which alone must name it")
        assert truth is not None
        warn_of_keys(config.data, (), "the data are synthetic", say)
        config = config.with_defaults(method="first-break", title=f"Synthetic {config.synthetic.model or 'model'}")
        if not named(config.method).volumes:
            require_section(truth, "synthetic.file", f"the method {config.method}")
        if isinstance(data := named(config.method).synthesize(truth, config, say), dict):
            data = Table(Path("picks.csv"), data, np.arange(len(data["t"])) + 2, ndim=truth.grid.ndim)
    elif given is not None:
        data = given
    elif config.data.file is None:
        data = Table(Path(str(config.method)), {}, np.arange(0))
    elif holds_traces(path := locate(config.data.file)) and config.data.samples is None:
        data = Shots.of(path, config.data, say, line)
    else:
        data = read_data(path, config.data, say, line, config.grid.dimensions)
    config = config.with_defaults(
        method="reflection" if isinstance(data, Shots) else default_method(data), title=data.path.name
    )
    if prefix and not named(config.method).joins:
        raise InputError(f"joint.method: {config.method} shapes the model, so it must be the config's own method")
    if isinstance(data, Shots) and not named(config.method).takes_traces:
        raise InputError(f"{data.path}: holds traces, but the method {config.method} needs picks")
    require_suited(config, data.path, data.ndim if isinstance(data, Table) else 2, bool(prefix))
    return config, data


def _choose_trust(choices: Choices, space: MediumSpace) -> None:
    keys = choices.config.trust
    if keys.points:
        Terrain(space.space.grid).locate("trust.points", keys.points)
    if keys.uncertainty and choices.config.regularization.weight == 0:
        raise InputError("trust.uncertainty: is unbounded with regularization.weight=0")
    if keys.linearised:
        count = sum(term.size for term in space.zeros())
        choices.fill("trust", samples=64, products=int(min(1500, machine_memory() / 64 / count)))


def _check_keys(config: Config) -> None:
    """Refuse the keys that no method reads, and anisotropy where a method is isotropic."""
    owners: list[Any] = [config, *(config.joint or [])]
    special = {key for name in METHODS for key in keys_read(name)}
    shared = {key for owner in owners for key in keys_read(owner.method) if not key.startswith("data.")}
    for owner in owners:
        for key in sorted(special - {*keys_read(owner.method), *shared}):
            value = attrgetter(key)(owner if key.startswith("data.") else config)
            given = list(value.model_dump(exclude_none=True)) if isinstance(value, Section) else None
            if given or (given is None and value is not None):
                raise InputError(f"{'.'.join([key, *(given or [])[:1]])}: has no meaning for the method {owner.method}")
        if not named(owner.method).anisotropic:
            start = given_start(config)
            cause = "start.model" if start and isinstance(start.medium, TTI) else asks_anisotropy(config)
            if cause is not None or config.method in ("diffraction", "reflection") and not config.model.parameters:
                cause = cause or "model.parameters"
                raise InputError(f"{cause}: is anisotropic, but the method {owner.method} is isotropic")
