"""What a stored model predicts for a file of picks."""

from pathlib import Path

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.inputs import read_picks
from jaxtomo.io.models import load_model
from jaxtomo.io.table import write_table
from jaxtomo.workflows.catalog import default_method, named
from jaxtomo.workflows.config import VELOCITY_KEYS, Config, only_keys


def predict(model_file: Path, picks_file: Path, out: Path, config: Config) -> None:
    """Write the picks with the model's predictions beside them."""
    if out.resolve() in (model_file.resolve(), picks_file.resolve()):
        raise InputError(f"{out}: is an input and would be lost; choose another --out")
    only_keys(config, "predict", VELOCITY_KEYS)
    model, table = load_model(model_file), read_picks(picks_file, config.data.samples, config.data.time_step)
    try:
        columns = named(default_method(table)).predict(model, table, config, print)
    except InputError as error:
        raise error if str(error).startswith(str(picks_file)) else InputError(f"{picks_file}: {error}") from None
    write_table(out, table.columns | columns)
    if table.has("t") and "t_pred" in columns and (used := columns["used"]).any():
        rms = np.sqrt(np.mean((table.numbers("t") - columns["t_pred"])[used] ** 2))
        print(f"RMS residual of {used.sum()} picks: {1e3 * rms:.3g} ms.")
    print(f"Predictions: {out}")
