"""The figures of reflection tomography."""

from typing import Any

import numpy as np

from jaxtomo.model.grid import Grid
from jaxtomo.model.medium import Model
from jaxtomo.report.images import GATHERS, draw_gathers, draw_image, lit_columns
from jaxtomo.report.models import plain_plot, section_height
from jaxtomo.report.page import Plot, canvas, plot


def plots(model: Model, grid: Grid | None, before: Any, after: Any, horizons: np.ndarray | None) -> list[Plot]:
    """The model; and for traces, their images and gathers on a grid, in the start and in the result."""
    if grid is None:
        return [plain_plot(model)]
    return [plain_plot(model), *_comparison({"Start": before, "Result": after}, grid, (model.grid.x, horizons))]


def _comparison(gathers: dict[str, np.ndarray], grid: Grid, horizons: Any) -> list[Plot]:
    """Images, and then gathers, in several models. ``horizons`` are ``(x, z)``, drawn on the last image."""
    images, fans = (canvas(len(gathers) * height) for height in (0.8 * section_height(grid), 3.6))
    panels = (figure.subplots(len(gathers), sharex=figure is images) for figure in (images, fans))
    for upper, lower, (name, each) in zip(*panels, gathers.items(), strict=True):
        draw_image(upper, each.sum(0), grid)
        draw_gathers(lower, each, grid, lit_columns(next(iter(gathers.values())), GATHERS))
        upper.set_title(name)
        lower.set_title(name)
    followed = horizons[1] is not None
    if followed:
        upper.plot(horizons[0], horizons[1].T, color="C3", linewidth=0.6, scalex=False, scaley=False)
    flat = "Offset grows to the right in each gather. Events are flat where the model is right."
    return [
        plot(
            "image",
            "Depth images",
            "Red lines are the reflectors that were followed." if followed else "The stack of all offsets.",
            images,
        ),
        plot("gathers", "Common-image gathers", flat, fans),
    ]
