"""The result of an inversion, in memory and in its folder."""

import os
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxtomo.config.files import anchor, named_files, read_toml
from jaxtomo.errors import InputError
from jaxtomo.io.models import model_of, read_arrays
from jaxtomo.io.run_folder import CHECKPOINT, FORMAT_VERSION, GIVEN, PATTERN, PICKS, RunFolder, read_columns
from jaxtomo.io.text import read_bytes, write_text
from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model
from jaxtomo.rays.paths import ray_paths
from jaxtomo.report.cuts import Cut, cut_at, cut_between
from jaxtomo.report.models import best_section, draw_model, section_height
from jaxtomo.report.near_surface import draw_rays, some_rays
from jaxtomo.report.page import WIDTH, canvas, plot, snippet
from jaxtomo.report.text import by
from jaxtomo.report.volumes import cut_height
from jaxtomo.runs.publish import Files, publish

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A finished inversion, as ``invert`` and ``load_run`` give it. A notebook shows its findings and its model.

    Attributes:
        medium: velocity in m/s, ``[z, x]`` or ``[z, y, x]``, or a ``TTI``. The air repeats the ground.
        grid: its nodes.
        surface: the depth of the ground at each column, or None where the grid holds no air.
        predicted: the columns of ``predicted.csv``: those of the data, the predictions, and ``used``.
        summary: the content of ``summary.json``, such as ``status``, ``rms`` and ``iterations``.
        history: the columns of ``history.csv``, with a row for each iteration.
        arrays: the arrays of ``model.npz``, such as ``coverage``.
        config: the config as nested dicts, with every choice filled in.
    """

    medium: Any
    grid: Grid
    surface: np.ndarray | None
    predicted: dict[str, np.ndarray]
    summary: dict[str, Any]
    history: dict[str, np.ndarray]
    arrays: dict[str, np.ndarray]
    config: dict[str, Any]
    _files: Files = field(default_factory=dict)

    def plot(
        self,
        ax: "Axes | None" = None,
        rays: bool = False,
        *,
        z: float | None = None,
        y: float | None = None,
        x: float | None = None,
        between: Any = None,
    ) -> "Axes":
        """Draw the velocity with its sensors, faded where the data say nothing, and return the matplotlib ``Axes``.

        Of a 3-D model it draws one slice: by default the section along x in which the rays see most.

        Args:
            ax: where to draw; by default in a new figure of ``pyplot``.
            rays: whether to draw the paths of the first breaks too.
            z: draws the level slice at this z, on the map.
            y: draws the section along x at this value of ``grid.y``.
            x: draws the section along y at this value of ``grid.x``.
            between: draws the vertical section between two points ``(y, x)`` on the map.
        """
        model = Model(self.medium, self.grid, self.surface)
        cut = self._cut(model, z=z, y=y, x=x, between=between)
        paths = self._rays() if rays else None
        if ax is None:
            from matplotlib import pyplot

            height = section_height(self.grid) + 0.3 if cut is None else cut_height(cut)
            ax = pyplot.subplots(figsize=(WIDTH, height), layout="constrained")[1]
        draw_model(ax, model, self.arrays, self._ends(), cut)
        if paths is not None:
            draw_rays(ax, model, paths, cut)
        return ax

    def _cut(self, model: Model, **places: Any) -> Cut | None:
        """The slice that the arguments of ``plot`` ask for; None for a section."""
        given = {name: place for name, place in places.items() if place is not None}
        if len(given) > self.grid.ndim - 2:
            rule = "give only one of them" if self.grid.ndim == 3 else "a 2-D model has no slices"
            raise InputError(f"{', '.join(given)}: {rule}")
        for name, place in given.items():
            return cut_between(model, place) if name == "between" else cut_at(model, name, float(place))
        return best_section(model, self.arrays) if self.grid.ndim == 3 else None

    def _rays(self) -> np.ndarray:
        if self.summary["method"] not in ("first-break", "dsr"):
            raise InputError(f"rays: are those of first breaks, and this run is of the method {self.summary['method']}")
        sources, receivers = (end[some_rays(len(end))] for end in self._ends())
        return ray_paths(self.medium, self.grid, sources, receivers, self.surface)

    def _ends(self) -> tuple[np.ndarray, ...]:
        """The sources and the receivers of the picks that were used; none if the data have no such ends."""
        columns, used = self.predicted, self.predicted["used"]
        if not {"sx", "rx"} <= set(columns):
            return ()
        ends = ([columns.get(end + name, 0.0 * used) for name in self.grid.names] for end in "sr")
        return tuple(np.stack(end, axis=-1)[used] for end in ends)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the run folder, as ``jaxtomo invert`` would.

        Args:
            folder: it is made if need be.
            overwrite: whether to replace a run that the folder already holds.
        """
        keys = with_given_data(self.config, self._files)
        inputs = [Path(table[key]) for table, key in named_files(keys)]
        publish(RunFolder(Path(folder), overwrite, inputs), keys, self._files, self.summary)

    def _headline(self) -> str:
        summary = self.summary
        return (
            f"{summary['method']} of {self.config.get('title')}: {summary['status']} after {summary['iterations']} "
            f"iterations, misfit {summary['misfit']:.3g}; {by(self.grid.shape)} nodes"
        )

    def __repr__(self) -> str:
        return f"<Run: {self._headline()}>"

    def _repr_html_(self) -> str:
        figure = canvas(section_height(self.grid) + 0.3)
        self.plot(figure.subplots())
        return snippet(self._headline(), self.summary.get("findings", []), plot("model", "Velocity model", "", figure))


def with_given_data(keys: dict[str, Any], files: Files) -> dict[str, Any]:
    """A config's keys, with ``data.file`` naming the run's own copy of its data if it has one."""
    if PATTERN in files:
        keys = keys | {"slope": keys["slope"] | {"pattern": PATTERN}}
    own = [PICKS] if "picks.html" in files else [name for name in GIVEN if name in files]
    return keys | {"data": keys.get("data", {}) | {"file": own[0]}} if own else keys


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open the folder of a finished inversion, whether the command line or Python wrote it."""
    folder = Path(folder)
    if (summary := RunFolder.summary(folder)) is None:
        cause = "its run is unfinished; resume it" if (folder / CHECKPOINT).exists() else "it has no whole summary.json"
        raise InputError(f"{folder}: holds no finished run: {cause}")
    if summary.get("format_version", 1) > FORMAT_VERSION:
        raise InputError(f"{folder}: has format version {summary['format_version']}; upgrade jaxtomo to read it")
    if "method" not in summary:
        raise InputError(f"{folder}: holds a migration and no inversion; its arrays are in image.npz")
    arrays, keys = read_arrays(folder / "model.npz", ("z", "x")), read_toml(folder / "config.toml")
    arrays.pop("format_version", None)
    anchor(keys, folder)
    names = [name for name in RunFolder.files(summary) if name not in ("summary.json", "config.toml")]
    files = {name: partial(write_text, content=read_bytes(folder / name)) for name in names if (folder / name).exists()}
    predicted, history = (read_columns(folder / name) for name in ("predicted.csv", "history.csv"))
    return Run(*model_of(folder / "model.npz", arrays), predicted, summary, history, arrays, keys, files)
