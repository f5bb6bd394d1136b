"""The experiments are written as a user's programs would be, so they show that the public interface is enough."""

import ast
from pathlib import Path

import pytest

import jaxtomo as jt

EXPERIMENTS = sorted((Path(__file__).parents[1] / "experiments").glob("*.py"))


def private_uses(source):
    """Imports from below the package, names of ``jt`` that it does not export, and attributes with an underscore."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [prefix + alias.name for alias in node.names]
        elif isinstance(node, ast.Attribute):
            if node.attr.startswith("_") and not node.attr.endswith("__"):
                yield node.attr
            names = [f"jaxtomo.{node.attr}"] if ast.unparse(node.value) in ("jt", "jaxtomo") else []
        else:
            continue
        for name in names:
            if name.startswith("jaxtomo.") and name.removeprefix("jaxtomo.") not in [*jt.__all__, "__version__"]:
                yield name


@pytest.mark.parametrize("path", EXPERIMENTS, ids=lambda path: path.name)
def test_an_experiment_uses_public_names_only(path):
    assert list(private_uses(path.read_text(encoding="utf-8"))) == []


@pytest.mark.parametrize(
    "source", ["from jaxtomo.io import sgt", "from jaxtomo import io", "import jaxtomo.io", "jt.io.sgt", "run._files"]
)
def test_each_kind_of_private_use_is_found(source):
    assert len(list(private_uses(source))) == 1
