"""The quick tomography by which the picker learns where the rest of a line expects each first break."""

from functools import partial
from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.checkpoint import Checkpoint
from jaxtomo.io.table import Table
from jaxtomo.methods.first_break import delays
from jaxtomo.methods.first_break.setup import FirstBreak
from jaxtomo.methods.schedule import INTERRUPTED
from jaxtomo.model.line import project
from jaxtomo.picking.first_breaks import Tomography
from jaxtomo.picking.gathers import Layout
from jaxtomo.picking.guide import Guide
from jaxtomo.runs.configs import given_config
from jaxtomo.runs.inversion import Inversion
from jaxtomo.runs.notes import silence
from jaxtomo.runs.setup import Request, set_up

#: It is the start of a usual inversion, with which it shares its compiled programs.
KEYS = {"method": "first-break", "grid.order": 1, "model.shot_delays": True, "optimizer.iterations": 30}
KEYS |= {"regularization.rule": "evidence"}
#: With fewer shots a model would only repeat their picks.
FEWEST_SHOTS = 3
#: The line may be so crooked that it shortens most offsets by this share.
CROOKED = 0.01


def tomography_for(layout: Layout) -> Tomography | None:
    """None unless a section can stand for the survey."""
    if layout.shots[-1] + 1 < FEWEST_SHOTS:
        return None
    ends = np.r_[layout.sources, layout.receivers]
    projection = project(ends[:, :2])
    sources, receivers = np.split(np.c_[ends[:, 2], projection.along], 2)
    lost = layout.offsets - np.linalg.norm(sources - receivers, axis=1)
    straight = projection.is_line and np.quantile(lost, 0.9) <= CROOKED * np.median(layout.offsets)
    return partial(_modelled, sources, receivers) if straight else None


def _modelled(sources: np.ndarray, receivers: np.ndarray, times: np.ndarray, errors: np.ndarray) -> Guide | None:
    """The time and the delay that a model gives every trace; None if no model can be made. NaN is no pick."""
    columns = {"sx": sources[:, 1], "sz": sources[:, 0], "rx": receivers[:, 1], "rz": receivers[:, 0]}
    columns |= {"t": np.nan_to_num(times), "err": errors, "valid": 1.0 * np.isfinite(times)}
    table = Table(Path("picks"), columns, np.arange(len(times)) + 2)
    try:
        with silence():
            setup = set_up(Request(given_config(KEYS), table), lambda _: None)
            inverted = Inversion(setup, lambda _: None).run(Checkpoint(Path(), {}, writes=False))
    except InputError:
        return None
    if inverted.reason == INTERRUPTED:
        raise KeyboardInterrupt
    method = setup.methods[0]
    assert isinstance(method, FirstBreak)
    solved = delays.stored(method.picks.usable()[0], inverted.standing.held[0])
    late = np.nan_to_num(delays.of_sources(solved, sources))
    return Guide(method.times(method.predicted, inverted.model) + late, late)
