"""First-break tomography, from a table of picks."""

from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from jaxtomo.config.choices import Choices, Say
from jaxtomo.config.keys import Config
from jaxtomo.io.table import Table
from jaxtomo.methods.arrival_picks import COLUMNS, checked_picks, choose_errors
from jaxtomo.methods.arrivals import Arrivals, synthetic_times
from jaxtomo.methods.base import Held, Outcome
from jaxtomo.methods.first_break import figures
from jaxtomo.methods.first_break.objective import FirstBreaks
from jaxtomo.methods.line_start import choose_scales, starting_model
from jaxtomo.methods.survey import estimate_error
from jaxtomo.methods.synthetic import spread
from jaxtomo.model.medium import Model


class FirstBreak(Arrivals):
    """Refraction lines, boreholes and radar."""

    @classmethod
    def set_up(cls, table: Table, choices: Choices, start: Model | None = None) -> Self:
        table.name_unread(COLUMNS, choices.say)
        picks = checked_picks(table, choices.config, choices.say)
        error = choose_errors(table, picks, choices, estimate_error)
        start = start or starting_model(table, picks, choices)
        choose_scales(choices, start.grid)
        return cls.gathered(
            table, choices, start, picks, error, partial(FirstBreaks.on, start.grid, surface=start.surface)
        )

    def conclude(self, model: Model, held: Held) -> Outcome:
        outcome = self.judged(model, self.times(self.predicted, model))
        return replace(outcome, plots=figures.plots(model, outcome, self.picks, self.error))

    @classmethod
    def synthesize(cls, model: Model, config: Config, say: Say) -> dict[str, np.ndarray]:
        assert config.synthetic is not None
        return synthetic_times(model, *spread(model, config.synthetic), config.synthetic)
