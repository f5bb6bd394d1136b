"""What the site adds to the pages under docs/: the README as its home, the API reference, and typeset equations."""

import logging
import re
from pathlib import Path
from typing import Any

import griffe
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import jaxtomo

ROOT = Path(__file__).parent
LOG = logging.getLogger("mkdocs.hooks")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    home = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    files.append(File.generated(config, "reference.md", content=reference()))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Turn each ``math`` fence, which GitHub renders too, into MathML, which a browser draws with no script."""

    def typeset(fence: re.Match[str]) -> str:
        return f'<div style="overflow-x: auto; padding: 0.4em 0">{convert(fence[1], display="block")}</div>'

    return re.sub(r"^```math\n(.*?)\n```$", typeset, markdown, flags=re.M | re.S)


def reference() -> str:
    """The docstrings of the public names, in the groups of api.md, and of the members that its tables list."""
    lines, missing = ["# API reference"], set(jaxtomo.__all__)
    for line in (ROOT / "docs/api.md").read_text(encoding="utf-8").splitlines():
        if line.startswith("## "):
            heading = [line]
        if not line.startswith("| `"):
            continue
        names, members = (re.findall(r"[`.](\w+)", cell) for cell in (line.split("|")[1], line))
        for name in [name for name in names if name in missing]:
            lines += [*heading, directive(name, members)]
            heading = []
            missing.remove(name)
    if missing:
        LOG.warning("docs/api.md does not list %s", ", ".join(sorted(missing)))
    return "\n\n".join(lines)


def directive(name: str, mentioned: list[str]) -> str:
    """The mkdocstrings block of one public name."""
    found = getattr(jaxtomo, name)
    members = [member for member in dict.fromkeys(mentioned) if member in vars(found)]
    return f"::: {found.__module__}.{name}\n    options:\n      members: {members}"


class FencedExamples(griffe.Extension):
    """Fence the ``>>>`` examples in docstrings, which Markdown would take for quotations."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"^>>> .*(\n.+)*", "```pycon\n\\g<0>\n```", obj.docstring.value, flags=re.M)
