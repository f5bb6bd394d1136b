"""The report: one HTML page that holds its own figures."""

import base64
import html
import io
from collections.abc import Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from jaxtomo import __version__

WIDTH, DPI = 10.0, 110
# More sensors than this are drawn as dots.
MOST_SENSORS = 400


class Slider(NamedTuple):
    """Pictures of parallel slices, of which the page shows one at a time behind a frame with their axes."""

    name: str
    frame: bytes
    #: The left, top, width and height of a picture, in per cent of the frame.
    box: tuple[float, ...]
    titles: list[str]
    pictures: list[bytes]
    first: int


class Picture:
    """A figure that is rendered when it is first needed, since most runs from Python never write theirs."""

    def __init__(self, content: Figure | bytes) -> None:
        self._content = content

    def png(self) -> bytes:
        if isinstance(self._content, Figure):
            # ``savefig`` would draw it twice.
            FigureCanvasAgg(self._content).print_png(buffer := io.BytesIO(), pil_kwargs={"compress_level": 3})
            self._content = buffer.getvalue()
        return self._content

    def __reduce__(self) -> tuple[Any, ...]:
        return Picture, (self.png(),)


class Plot(NamedTuple):
    """A figure with its words. Its file is ``name.png``."""

    name: str
    heading: str
    caption: str
    picture: Picture
    #: For each field of a volume, its depth slices and its two sets of sections. They replace ``png`` on the page.
    sliders: Sequence[Sequence[Slider]] = ()

    @property
    def png(self) -> bytes:
        return self.picture.png()


def canvas(height: float) -> Figure:
    """An empty figure of the page's width; ``height`` is in inches."""
    return Figure((WIDTH, height), DPI, layout="constrained")


def plot(name: str, heading: str, caption: str, figure: Figure) -> Plot:
    """A finished figure."""
    return Plot(name, heading, caption, Picture(figure))


class Listing(NamedTuple):
    """A table that the reader can sort. The first cell of each row may link to another page."""

    header: list[str]
    rows: list[list[Any]]
    links: list[str | None]


def page(title: str, findings: list[str], plots: list[Plot], **more: Any) -> str:
    """The HTML of a run with its ``choices`` and ``config``, or of a sweep with its ``table``. All text is escaped."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    template = environment.from_string(files("jaxtomo.report").joinpath("page.html").read_text(encoding="utf-8"))
    return template.render(title=title, findings=findings, plots=plots, version=__version__, **more)


def draw_histogram(axes: Axes, values: np.ndarray, label: str, limit: float | None = None) -> None:
    """Residuals up to a limit, by default one that holds nearly all. The end bins take the rest."""
    limit = limit or max(3 * float(np.quantile(abs(values), 0.8)), 1e-6)
    axes.stairs(*np.histogram(values.clip(-limit, limit), 41, (-limit, limit)), fill=True)
    axes.set(xlabel=label, ylabel="Picks (count)")


def draw_sensors(axes: Axes, sensors: Sequence[np.ndarray], scale: float = 1.0) -> None:
    """Sources and then receivers, each as plotted coordinates ``[n, 2]``."""
    for points, name, marker, size in zip(sensors, ("Sources", "Receivers"), "*v", (8, 3), strict=False):
        across, up = np.unique(points, axis=0).T
        style: Any = {"markersize": scale * size if len(up) <= MOST_SENSORS else 1, "label": name, "clip_on": False}
        axes.plot(across, up, marker, color="black", **style)


def snippet(title: str, findings: list[str], figure: Plot) -> str:
    """The HTML with which a notebook shows a run. All text is escaped."""
    items = "".join(f"<li>{html.escape(finding)}</li>" for finding in findings)
    image = f'<img alt="{figure.heading}" src="data:image/png;base64,{base64.b64encode(figure.png).decode()}">'
    return f"<div><strong>{html.escape(title)}</strong><ul>{items}</ul>{image}</div>"
