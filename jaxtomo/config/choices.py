"""The choices that a set-up makes where the user's config is silent."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxtomo.config.keys import Config

Say = Callable[[str], None]


class Choices:
    """The notepad of one set-up. Each choice gives a new frozen ``config``, so the user's own never changes."""

    def __init__(self, config: Config, say: Say, others: np.ndarray | None = None) -> None:
        self.config = config
        #: Tells the user what was chosen.
        self.say = say
        #: The sensors of joined data sets, which a default grid must hold too.
        self.others = others
        #: Whether ``data.error`` is a guess from the picks, and not the user's word.
        self.error_is_estimated = False

    def fill(self, table: str, **defaults: Any) -> Any:
        """Give values to those keys of a table that the user left out, and return the table as it is then."""
        self.config = self.config.with_keys(**{table: getattr(self.config, table).with_defaults(**defaults)})
        return getattr(self.config, table)
