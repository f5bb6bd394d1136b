"""The methods by name, and the one that suits a file."""

from jaxtomo.errors import InputError, suggestion
from jaxtomo.io.table import Table
from jaxtomo.workflows.first_break import FirstBreak
from jaxtomo.workflows.method import Method

#: The first method whose columns a table has is its default.
METHODS: dict[str, type[Method]] = {"first-break": FirstBreak}


def named(name: str) -> type[Method]:
    """The method of a name."""
    if name not in METHODS:
        raise InputError(f"unknown method '{name}': {suggestion(name, METHODS)}")
    return METHODS[name]


def default_method(table: Table) -> str:
    """The name of the method for a table. If none fits, that of the nearest, which will say what is missing."""
    return next((name for name, method in METHODS.items() if table.has(*method.columns)), "first-break")
