"""The methods by name, the config that holds the keys of all, and the method that suits a file.

A method's code is imported when it is asked for, so that the command line can list the names without JAX.
"""

from functools import cache
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from jaxtomo.errors import InputError, suggestion

if TYPE_CHECKING:
    from jaxtomo.config.keys import Config
    from jaxtomo.io.table import Table
    from jaxtomo.methods.base import Method

#: Stands for every name with a colon in it.
CUSTOM = "module:function"
#: Each method's folder, and the class in that folder's ``setup.py``.
METHODS = {
    "first-break": ("first_break", "FirstBreak"),
    "dsr": ("dsr", "Dsr"),
    "diffraction": ("diffraction", "Diffraction"),
    "past": ("slope", "Past"),
    "ast": ("slope", "Ast"),
    "time-to-depth": ("time_to_depth", "TimeToDepth"),
    "reflection": ("reflection", "Reflection"),
    "focusing": ("wavefront", "Focusing"),
    "nip": ("wavefront", "Nip"),
    CUSTOM: ("custom", "Custom"),
}


def _entry(name: str | None) -> tuple[str, str]:
    if ":" in str(name):
        return METHODS[CUSTOM]
    if name not in METHODS:
        raise InputError(f"unknown method '{name}': {suggestion(str(name), METHODS.keys() - {CUSTOM})}")
    return METHODS[name]


def named(name: str | None) -> type["Method"]:
    """The method of a name."""
    folder, kind = _entry(name)
    return getattr(import_module(f"jaxtomo.methods.{folder}.setup"), kind)


def _keys(name: str | None) -> ModuleType:
    return import_module(f"jaxtomo.methods.{_entry(name)[0]}.config")


def keys_read(name: str | None) -> tuple[str, ...]:
    """Of the tables and keys that only some methods read, those that this one does."""
    return _keys(name).READS


@cache
def config_class() -> type["Config"]:
    """The shared tables and those of every method."""
    from pydantic import create_model

    from jaxtomo.config.keys import Config

    tables: dict[str, Any] = {kind.table: (kind, kind()) for name in METHODS for kind in _keys(name).SECTIONS}
    return create_model("Config", __base__=Config, **tables)


def default_method(table: "Table") -> str:
    """The name of the method for a table. A column of slopes is never ignored for want of the other."""
    if not table.has("sx"):
        for method, names in (("focusing", "p m rnip"), ("time-to-depth", "v"), ("reflection", "offset")):
            if any(map(table.has, names.split())) and (method != "reflection" or table.has("z")):
                return method
    return "past" if table.has("ps") or table.has("pr") else "first-break"
