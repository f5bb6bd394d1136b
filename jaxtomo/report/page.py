"""The report: one HTML page that holds its own figures."""

import base64
import io
from importlib.resources import files
from typing import NamedTuple

import jinja2
from matplotlib.figure import Figure

from jaxtomo import __version__

WIDTH, DPI = 10.0, 110


class Plot(NamedTuple):
    """A drawn figure. Its file is ``name.png``."""

    name: str
    heading: str
    caption: str
    png: bytes


def canvas(height: float) -> Figure:
    """An empty figure of the page's width; ``height`` is in inches."""
    return Figure((WIDTH, height), DPI, layout="constrained")


def plot(name: str, heading: str, caption: str, figure: Figure) -> Plot:
    """Draw a figure."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", pil_kwargs={"compress_level": 3})
    return Plot(name, heading, caption, buffer.getvalue())


def page(title: str, findings: list[str], plots: list[Plot], choices: list[str], config: str) -> str:
    """The HTML of a run. All text is escaped."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    template = environment.from_string(files("jaxtomo.report").joinpath("page.html").read_text(encoding="utf-8"))
    return template.render(
        title=title, findings=findings, plots=plots, choices=choices, config=config, version=__version__
    )
