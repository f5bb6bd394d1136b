"""Running the command line in the test's own process."""

import json

import numpy as np

from jaxtomo.cli import main


def jaxtomo(*arguments, **settings):
    """The exit status. A setting ``data__error=1`` is ``--set data.error=1``."""
    return main([*map(str, arguments), *(f"--set={key.replace('__', '.')}={value}" for key, value in settings.items())])


def write_csv(path, **columns):
    np.savetxt(path, np.column_stack(list(columns.values())), "%.12g", ",", header=",".join(columns), comments="")
    return path


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())
