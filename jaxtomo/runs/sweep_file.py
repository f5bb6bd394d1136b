"""Sweep files: a base config, and the values to try for any of its keys."""

import copy
import hashlib
import itertools
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, ValidationError

from jaxtomo.config.files import all_keys, anchor, assign, flattened, identity, read_toml
from jaxtomo.config.keys import Config, Count, Section
from jaxtomo.errors import InputError, suggestion
from jaxtomo.methods.catalog import config_class
from jaxtomo.runs.configs import make_config

MOST_TRIALS = 10_000
DRAWS = ("uniform", "log", "integer", "choice")


class Random(Section):
    count: Count
    seed: Annotated[int, Field(ge=0)] = 0
    keys: dict[str, Any]


class SweepFile(Section):
    format_version: Annotated[int, Field(ge=1, le=1)] = 1
    title: str | None = None
    base: str | dict[str, Any]
    grid: dict[str, Any] = {}
    trials: list[dict[str, Any]] = []
    random: Random | None = None


class Trial(NamedTuple):
    """One run of a sweep."""

    #: Of its folder. It follows from the config and the content of its files, so an edited sweep keeps its runs.
    name: str
    values: dict[str, Any]
    #: Or else why these values make no config.
    config: Config | str


def read_sweep(path: Path, overrides: Sequence[str]) -> tuple[str, list[Trial]]:
    """The title, and every listed trial with every point of the grid and every draw."""
    try:
        sweep = SweepFile.model_validate(read_toml(path))
    except ValidationError as failure:
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        key, known = (
            ".".join(map(str, error["loc"])),
            [*SweepFile.model_fields, *(f"random.{k}" for k in Random.model_fields)],
        )
        problem = (
            f"unknown key: {suggestion(key, known)}" if error["type"] == "extra_forbidden" else error["msg"].lower()
        )
        raise InputError(f"{path}: {key}: {problem}") from None
    base = read_toml(path.parent / sweep.base) if isinstance(sweep.base, str) else sweep.base
    anchor(base, (path.parent / sweep.base if isinstance(sweep.base, str) else path).parent)
    base = make_config(base, overrides, f"{path}: base").model_dump(exclude_unset=True, exclude_none=True)
    grid = flattened(sweep.grid)
    if wrong := [key for key, values in grid.items() if not isinstance(values, list) or not values]:
        raise InputError(f"{path}: grid: {wrong[0]} needs a list of values")
    listed = [flattened(trial) for trial in sweep.trials] or [{}]
    if (
        count := len(listed) * math.prod(map(len, grid.values())) * (sweep.random.count if sweep.random else 1)
    ) > MOST_TRIALS:
        raise InputError(f"{path}: asks for {count} trials, past the limit of {MOST_TRIALS}")
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    draws = _draws(sweep.random, path) if sweep.random else [{}]
    if twice := {key for trial in listed for key in trial} & {*grid, *draws[0]} | {*grid} & {*draws[0]}:
        raise InputError(f"{path}: {min(twice)} is in two of trials, grid and random")
    trials = [_trial(base, a | b | c, path) for a, b, c in itertools.product(listed, points, draws)]
    return sweep.title or path.stem, trials


def _draws(random: Random, path: Path) -> list[dict[str, Any]]:
    """Each key has its own stream, so that more draws or more keys leave the earlier ones as they were."""
    draws: list[dict[str, Any]] = [{} for _ in range(random.count)]
    for name, values in flattened(random.keys).items():
        key, _, kind = name.rpartition(".")
        if kind not in DRAWS or not isinstance(values, list) or not values:
            raise InputError(f"{path}: random.keys: {name} needs one of {', '.join(DRAWS)}, as {{ log = [0.1, 10] }}")
        shares = np.random.default_rng([random.seed, *key.encode()]).random(random.count).tolist()
        numbers = len(values) == 2 and all(isinstance(value, int | float) for value in values)
        if kind != "choice" and not (numbers and (kind != "log" or min(values) > 0)):
            raise InputError(f"{path}: random.keys: {name} needs two numbers, and for log positive ones")
        for draw, share in zip(draws, shares, strict=True):
            if kind == "choice":
                draw[key] = values[int(share * len(values))]
            else:
                low, high = values
                drawn = (
                    low * (high / low) ** share if kind == "log" else low + share * (high - low + (kind == "integer"))
                )
                draw[key] = math.floor(drawn) if kind == "integer" else float(f"{drawn:.7g}")
    return draws


def _trial(base: dict[str, Any], values: dict[str, Any], path: Path) -> Trial:
    keys, known = copy.deepcopy(base), all_keys(config_class())
    for key, value in values.items():
        plain = ".".join(part for part in key.split(".") if not part.isdecimal())
        if not any(f"{name}.".startswith(f"{plain}.") for name in known) and not key.startswith("objective.options."):
            raise InputError(f"{path}: unknown key '{key}': {suggestion(key, known)}")
        assign(keys, key, value)
    config: Config | str
    try:
        anchor(keys, path.parent)
        config = make_config(keys, (), path.name)
        same = identity(config)
    except InputError as error:
        config, same = str(error), keys
    digest = hashlib.sha256(json.dumps(same, sort_keys=True, default=str).encode()).hexdigest()
    return Trial(f"trial-{digest[:10]}", values, config)
