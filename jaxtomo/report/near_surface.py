"""Figures of the rays, the refractors and the shot delays of a refraction line."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxtomo.model.medium import Model
from jaxtomo.report.cuts import Cut, vertical_sign
from jaxtomo.report.models import best_section, draw_model, section_height
from jaxtomo.report.page import Plot, canvas, plot
from jaxtomo.report.text import time_unit
from jaxtomo.report.volumes import cut_height

MOST_RAYS = 1500


def some_rays(count: int) -> np.ndarray:
    """Which of so many rays are drawn."""
    return np.sort(np.random.default_rng(0).permutation(count)[:MOST_RAYS])


def draw_rays(axes: Axes, model: Model, paths: np.ndarray, cut: Cut | None = None) -> None:
    """Paths ``[ray, step, axis]`` over a section, or as they look from in front of a cut through a volume."""
    flat = paths[..., ::-1] * (1, vertical_sign(model)) if cut is None else np.stack(cut.project(paths)[:2], axis=-1)
    lines = [path[np.isfinite(path[:, 0])] for path in flat]
    alpha = float(np.clip(8 / len(lines) ** 0.5, 0.2, 0.8))
    axes.add_collection(LineCollection(lines, colors="black", linewidths=0.4, alpha=alpha), autolim=False)


def rays_plot(model: Model, arrays: dict[str, np.ndarray], paths: np.ndarray, picks: int) -> Plot:
    """The model under its rays."""
    cut = best_section(model, arrays) if model.grid.ndim == 3 else None
    figure = canvas(section_height(model.grid) if cut is None else cut_height(cut))
    draw_model(axes := figure.subplots(), model, arrays, (), cut)
    draw_rays(axes, model, paths, cut)
    caption = f"The paths of {len(paths)} of {picks} picks. The model is known best where rays cross at many angles."
    caption += " They are seen from in front of one section, however far from it they run." * (cut is not None)
    return plot("rays", "Rays", caption, figure)


def delays_plot(position: np.ndarray, name: str, delays: np.ndarray, error: float) -> Plot:
    """Each shot's delay beside the pick error."""
    figure, (factor, unit) = canvas(2.6), time_unit(error)
    axes = figure.subplots()
    axes.axhspan(-factor * error, factor * error, color="0.9")
    axes.stem(position, factor * delays, basefmt="k-")
    axes.set(xlabel=f"Source {name}", ylabel=f"Delay ({unit})")
    axes.ticklabel_format(useOffset=False, style="plain")
    caption = "A positive delay makes all picks of its shot late. The predictions include it. Grey is the pick error."
    return plot("delays", "Shot delays", caption, figure)
