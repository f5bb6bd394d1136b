"""The whole config, with the tables of every method, from a file, a dict or the command line."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxtomo.config.files import anchor, assign, flattened, keys_of, nested, read_toml, validated
from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.methods.catalog import config_class


def make_config(keys: dict[str, Any], overrides: Sequence[str] = (), source: str = "--set") -> Config:
    """From nested keys and ``KEY=VALUE`` overrides; ``source`` is what an error names."""
    return validated(config_class(), keys, overrides, source)


def read_config(path: Path, overrides: Sequence[str] = ()) -> Config:
    """From a file, with ``KEY=VALUE`` overrides."""
    return make_config(_in_file(path), overrides, str(path))


def given_config(config: Any, method: str | None = None) -> Config:
    """From the ``config`` argument of a public function. ``method`` overrules its own."""
    if isinstance(config, Config):
        return config
    if isinstance(config, str | os.PathLike):
        keys, source = _in_file(Path(config)), str(config)
    elif config is None or isinstance(config, Mapping):
        keys, source = nested(config or {}), "config"
    else:
        raise InputError(f"config: must be a dict of keys or the path of a TOML file, got {type(config).__name__}")
    return make_config(keys if method is None else keys | {"method": method}, (), source)


def as_begun(config: Config, stored: dict[str, Any]) -> Config:
    """The config with which to resume a run. One that began under version 1 keeps that, and the defaults it chose."""
    if stored.get("format_version") != 1:
        return config
    keys = keys_of(config) | {"format_version": 1}
    for key in ("data.error", "grid.spacing"):
        if key in stored and key not in flattened(keys):
            assign(keys, key, stored[key])
    return make_config(keys, (), "config")


def _in_file(path: Path) -> dict[str, Any]:
    keys = read_toml(path)
    anchor(keys, path.parent)
    return keys
