"""The methods by name, and the one that suits a file."""

from jaxtomo.errors import InputError, suggestion
from jaxtomo.io.table import Table
from jaxtomo.methods.arrivals import FirstBreak
from jaxtomo.methods.base import Method
from jaxtomo.methods.custom.setup import OwnObjective
from jaxtomo.methods.diffraction.setup import Diffraction
from jaxtomo.methods.dsr.setup import Dsr
from jaxtomo.methods.reflection.setup import Reflection
from jaxtomo.methods.slope.setup import Ast, Past
from jaxtomo.methods.time_to_depth.setup import TimeToDepth
from jaxtomo.methods.wavefront.setup import Focusing, Nip

METHODS: dict[str, type[Method]] = {
    "first-break": FirstBreak,
    "dsr": Dsr,
    "diffraction": Diffraction,
    "past": Past,
    "ast": Ast,
    "time-to-depth": TimeToDepth,
    "reflection": Reflection,
    "focusing": Focusing,
    "nip": Nip,
}


def named(name: str) -> type[Method]:
    """The method of a name, or that which runs ``package.module:function``."""
    if ":" in name:
        return OwnObjective
    if name not in METHODS:
        raise InputError(f"unknown method '{name}': {suggestion(name, METHODS)}")
    return METHODS[name]


def default_method(table: Table) -> str:
    """The name of the method for a table. A column of slopes is never ignored for want of the other."""
    if not table.has("sx"):
        for method, names in (("focusing", "p m rnip"), ("time-to-depth", "v"), ("reflection", "offset")):
            if any(map(table.has, names.split())) and (method != "reflection" or table.has("z")):
                return method
    return "past" if table.has("ps") or table.has("pr") else "first-break"
