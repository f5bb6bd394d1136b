"""What a stored model predicts for a file of picks."""

from pathlib import Path

import numpy as np

from jaxtomo.config.keys import FILE_KEYS, Config, only_keys
from jaxtomo.errors import InputError
from jaxtomo.io.model_files import model_format
from jaxtomo.io.model_formats import Layout
from jaxtomo.io.models import read_arrays
from jaxtomo.io.run_folder import spare
from jaxtomo.io.table import write_table
from jaxtomo.methods.catalog import default_method, named
from jaxtomo.methods.first_break import delays
from jaxtomo.methods.setting import model_on_map, read_data, require_section
from jaxtomo.report.text import duration
from jaxtomo.runs.notes import say


def predict(model_file: Path, picks_file: Path, out: Path, config: Config) -> None:
    """Write the picks with the model's predictions beside them."""
    spare(out, model_file, picks_file)
    only_keys(config, "predict", FILE_KEYS)
    model, line = model_on_map(model_file, config, say)
    if (ndim := model.grid.ndim) != (config.grid.dimensions or ndim):
        raise InputError(f"grid.dimensions: is {config.grid.dimensions}, but {model_file} is {ndim}-D")
    table = read_data(picks_file, config.data, say, line, 3 if ndim == 3 else config.grid.dimensions)
    if table.ndim > ndim:
        raise InputError(
            f"{picks_file}: its positions lie on no line, but {model_file} is 2-D; "
            "to project them on its line, set grid.dimensions=2"
        )
    if not (method := named(default_method(table))).volumes:
        require_section(model, model_file, f"the method {default_method(table)}")
    try:
        columns = method.predict(model, table, config, say)
    except InputError as error:
        raise error if str(error).startswith(str(picks_file)) else InputError(f"{picks_file}: {error}") from None
    is_ours = model_format(model_file, Layout(**config.model_file.model_dump())) == ".npz"
    arrays = read_arrays(model_file, ()) if is_ours else {}
    if "shot_delays" in arrays and default_method(table) == "first-break":
        columns = delays.applied(columns, arrays, table.ends()[0], say)
    write_table(out, table.columns | columns)
    if table.has("t") and "t_pred" in columns and (used := columns["used"]).any():
        rms = np.sqrt(np.mean((table.numbers("t") - columns["t_pred"])[used] ** 2))
        say(f"RMS residual of {used.sum()} picks: {duration(rms)}.")
    say(f"Predictions: {out}")
