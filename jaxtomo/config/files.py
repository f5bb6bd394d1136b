"""Configs in and out: TOML, dicts, ``KEY=VALUE`` overrides, and the files that they name."""

import copy
import hashlib
import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args, get_origin
from urllib.parse import quote, unquote_to_bytes

import tomli_w
from pydantic import BaseModel, ValidationError

from jaxtomo.config.keys import Config, Section
from jaxtomo.errors import InputError, suggestion
from jaxtomo.io.public import EXAMPLE, PREFIX, locate
from jaxtomo.io.text import read_bytes, read_text, readable

#: TOML holds only Unicode, so a path with other bytes follows this prefix, with those bytes written as in a URL.
ESCAPED = "file:"
# Keys that name a file, which is looked for beside the config.
PATHS = (
    ("data", "file"),
    ("data", "shots"),
    ("data", "receivers"),
    ("data", "geometry"),
    ("start", "model"),
    ("start", "layers"),
    ("model", "sea_floor"),
    ("model", "structure"),
    ("model", "horizons"),
    ("slope", "pattern"),
    ("synthetic", "file"),
    ("synthetic", "reflectors"),
    ("objective", "path"),
)


def read_toml(path: Path) -> dict[str, Any]:
    """The keys of a TOML file in any of the encodings that ``read_text`` knows."""
    try:
        return _lowered(tomllib.loads(read_text(path)), path)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "; write a path with / or in 'single quotes'" if re.search("hex|nescaped", str(error)) else ""
        raise InputError(f"{path}: is not valid TOML: {error}{hint}") from None


def _lowered(keys: Any, path: Path) -> Any:
    """Keys in any letter case, except the options of a user's own function."""
    if not isinstance(keys, dict):
        return [_lowered(each, path) for each in keys] if isinstance(keys, list) else keys
    found = {
        name.lower(): value if name.lower() == "options" else _lowered(value, path) for name, value in keys.items()
    }
    if len(found) < len(keys):
        raise InputError(f"{path}: two of the keys {', '.join(keys)} differ only in letter case")
    return found


def nested(given: Mapping[str, Any]) -> dict[str, Any]:
    """A user's dict, whose keys may be dotted, as the tables and plain values that TOML would give."""
    keys: dict[str, Any] = {}
    for key, value in flattened(dict(given)).items():
        path, options, option = key.partition(".options.")
        assign(keys, path.lower() + options + option, _plain(value))
    return keys


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return nested(value)
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def keys_of(config: Config) -> dict[str, Any]:
    """The tables and keys that have a value."""
    return {key: value for key, value in config.model_dump(exclude_none=True).items() if value != {}}


def to_toml(keys: dict[str, Any], folder: Path | None = None) -> str:
    """The text of a config. For one that is to lie in a folder, paths are relative to that, so that both can move."""
    keys = copy.deepcopy(keys)
    for table, key in named_files(keys):
        if folder is not None and os.path.isabs(table[key]):
            table[key] = _relative(table[key], folder)
        if readable(table[key]) != table[key]:
            table[key] = ESCAPED + quote(os.fsencode(table[key]))
    try:
        return tomli_w.dumps(keys)
    except TypeError as error:
        raise InputError(f"objective.options: must be values that TOML can hold: {error}") from None


def _relative(path: str, folder: Path) -> str:
    try:
        relative = Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path
    # These would be taken for something other than a file.
    return f"./{relative}" if relative == "start" or relative.startswith(("~", PREFIX, EXAMPLE, ESCAPED)) else relative


def validated(schema: type[Config], keys: dict[str, Any], overrides: Sequence[str], source: str) -> Config:
    """A config from nested keys and ``KEY=VALUE`` overrides; ``source`` is what an error names."""
    overridden = [_override(keys, override) for override in overrides]
    anchor(keys, Path.cwd())
    try:
        config = schema.model_validate(keys)
    except ValidationError as failure:
        error = max(failure.errors(), key=lambda error: (len(error["loc"]), error["type"] == "extra_forbidden"))
        key = ".".join(part for part in error["loc"] if isinstance(part, str) and part.isidentifier())
        where = "--set" if any(f"{given}.".startswith(f"{key}.") for given in overridden) else source
        if error["type"] == "extra_forbidden":
            key = next((given for given in overridden if given.startswith(f"{key}.")), key)
            raise InputError(f"{where}: unknown key '{key}': {_nearest(key, all_keys(schema))}") from None
        if key == "format_version" and error["type"] == "less_than_equal":
            raise InputError(f"{where}: format_version {error['input']} is unknown; upgrade jaxtomo") from None
        problem = "must be a table of keys" if error["type"] == "model_type" else error["msg"].lower()
        raise InputError(f"{where}: {key}: {problem}, got {error['input']!r}") from None
    # Version 1 had one default optimiser for all methods.
    return (
        config.with_keys(optimizer=config.optimizer.with_defaults(name="lbfgs"))
        if config.format_version == 1
        else config
    )


def all_keys(section: type[BaseModel]) -> list[str]:
    """Every dotted key."""
    keys = []
    for name, field in section.model_fields.items():
        inner = _section_in(field.annotation)
        keys += [name] if inner is None else [f"{name}.{key}" for key in all_keys(inner)]
    return keys


def _section_in(kind: Any) -> type[Section] | None:
    if get_origin(kind) is None:
        return kind if isinstance(kind, type) and issubclass(kind, Section) else None
    return next(filter(None, map(_section_in, get_args(kind))), None)


def _nearest(key: str, known: list[str]) -> str:
    known = [name for name in known if key.startswith("joint") or not name.startswith("joint.")]
    misplaced = [name for name in known if name.split(".")[-1] == key.split(".")[-1]]
    sections = {name.split(".")[0] for name in known}
    return suggestion(key, misplaced or (known if "." in key else {*known, *sections}))


def _override(keys: dict[str, Any], override: str) -> str:
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not key:
        raise InputError(f"--set {override}: must be KEY=VALUE, such as data.error=0.0005")
    try:
        value = tomllib.loads(f"v = {text}")["v"]
    except (tomllib.TOMLDecodeError, RecursionError):
        value = _number_or_text(text)
    assign(keys, key, text if key == "title" and not isinstance(value, str) else value)
    return key


def assign(keys: Any, key: str, value: Any) -> None:
    """Set a dotted key. A number picks from a list of tables, from 1: ``joint.1.weight``."""
    *sections, name = key.split(".")
    for section in sections:
        if isinstance(keys, list) and section.isdecimal() and 0 < int(section) <= len(keys):
            keys = keys[int(section) - 1]
        elif isinstance(keys, dict):
            keys = keys.setdefault(section, {})
        else:
            keys = None
    if not isinstance(keys, dict):
        raise InputError(f"{key}: {'.'.join(sections)} is not a table of keys")
    keys[name] = value


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def named_files(keys: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """Each table and key whose value names a file or a folder."""
    terms = keys.get("joint")
    for owner in (keys, *(terms if isinstance(terms, list) else ())):
        for section, key in PATHS:
            table = owner.get(section) if isinstance(owner, dict) else None
            if isinstance(table, dict) and isinstance(name := table.get(key), str):  # noqa: SIM102
                if not name.startswith(EXAMPLE) and (key, name) != ("structure", "start"):
                    yield table, key


def anchor(keys: dict[str, Any], folder: Path) -> None:
    """Make the paths in a config's keys absolute."""
    if ":" in str(keys.get("method")) and isinstance(keys.setdefault("objective", {}), dict):
        keys["objective"].setdefault("path", ".")
    for table, key in named_files(keys):
        if table[key].startswith(ESCAPED) and "%" in table[key]:
            table[key] = os.fsdecode(unquote_to_bytes(table[key].removeprefix(ESCAPED)))
        if "\0" in table[key]:
            raise InputError(f"{key}: a path cannot hold a null character")
        if not table[key].startswith(PREFIX):
            table[key] = str((folder / os.path.expanduser(table[key])).resolve())


def input_files(config: Config) -> list[Path]:
    """The files that a config reads."""
    return [locate(table[key]) for table, key in named_files(config.model_dump()) if key != "path"]


def identity(config: Config) -> dict[str, Any]:
    """All that decides a run's result, by dotted key. A file counts by its content, and not by where it lies."""
    keys = config.model_dump(exclude_none=True, exclude={"title": True, "objective": {"path"}})
    for table, key in named_files(keys):
        read_bytes(path := locate(table[key]), 0)
        with path.open("rb") as file:
            table[key] = "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()
    return json.loads(json.dumps(flattened(keys), default=str))


def flattened(keys: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys."""
    flat: dict[str, Any] = {}
    for name, value in keys.items():
        flat |= flattened(value, f"{prefix}{name}.") if isinstance(value, dict) else {f"{prefix}{name}": value}
    return flat
