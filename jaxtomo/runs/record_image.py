"""The last step from reflection records: their migration in the model that their slopes gave."""

from functools import partial
from typing import Any

import numpy as np

from jaxtomo.config.choices import Choices
from jaxtomo.config.keys import Config
from jaxtomo.imaging.flatness import flatness
from jaxtomo.io.models import line_array, save_image
from jaxtomo.io.reading import Say
from jaxtomo.methods.base import Outcome
from jaxtomo.methods.migration import Imaging, choose_for_records, describe_flatness
from jaxtomo.methods.shots import Shots
from jaxtomo.methods.slope.config import PickingKeys
from jaxtomo.model.medium import Model
from jaxtomo.report.images import gathers_plot, image_plot
from jaxtomo.report.scatterers import on_image_plot


def add_image(outcome: Outcome, recorded: Shots, model: Model, config: Config, say: Say) -> None:
    """Add ``image.npz``, the image with and without the scatterers, the gathers, and how flat those are."""
    keys, choices = PickingKeys.of(config), Choices(config, say)
    shots, total = recorded.within(model), len(recorded.sources)
    if beside := total - len(shots.sources):
        say(f"Not migrated: {beside} of {total} traces have an end beside the model; grid.x widens it.")
    shots = shots.without_first_arrivals(say, keys.frequency, keys.velocity)
    choose_for_records(choices, model, shots)
    imaging, datums = Imaging.of(choices, model, shots), config.migration.datums
    gathers = imaging.between_datums(model, shots, datums, say) if datums else imaging.gathers(model, shots)
    image, offsets, grid = gathers.sum(axis=0), imaging.centres(shots), imaging.grid
    more: dict[str, Any] = {"gathers": gathers, "offsets": offsets, **line_array(shots.line)}
    outcome.files["image.npz"] = partial(save_image, image=image, grid=grid, **more)
    used = outcome.columns["used"]
    z, x, dips = (outcome.columns[f"{name}_scatterer"][used] for name in ("z", "x", "dip"))
    plots = [image_plot(image, grid), on_image_plot(image, grid, np.c_[z, x], np.radians(dips))]
    if len(gathers) > 1:
        plots.append(gathers_plot(gathers, grid, offsets.tolist()))
        found = flatness(gathers, grid.spacing[0])
        outcome.summary |= {"semblance": found.semblance, "moveout": found.moveout}
        outcome.findings.append(describe_flatness(found))
    outcome.plots[1:1] = plots
