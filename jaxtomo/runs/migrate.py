"""The commands that work on traces: migrate, redatum and shots."""

import time
from functools import partial
from pathlib import Path
from typing import Any

from jaxtomo.config.choices import Choices
from jaxtomo.config.files import keys_of
from jaxtomo.config.keys import TRACE_KEYS, Config, Synthetic, only_keys
from jaxtomo.io.models import line_array, save_image
from jaxtomo.io.run_folder import RunFolder, spare
from jaxtomo.io.segy_out import write_section
from jaxtomo.methods.migration import Imaging, moved_down
from jaxtomo.methods.setting import given_model, model_on_map, require_section
from jaxtomo.methods.shots import Shots, modelled
from jaxtomo.methods.synthetic import reflectivity_of
from jaxtomo.report.images import gathers_plot, image_plot
from jaxtomo.report.models import plain_plot
from jaxtomo.runs.notes import Notes, say
from jaxtomo.runs.publish import completed, publish, report_files

SHOT_KEYS = ("shots", "receiver_spacing", "max_offset", "one_sided", "frequency", "duration", "trace_noise", "seed")


def migrate(data: Path, model_file: Path, out: Path, config: Config, overwrite: bool, segy: bool) -> None:
    """Write an image, its gathers and a report to a folder."""
    only_keys(config, "migrate", ["title", "migration", "model_file", *TRACE_KEYS])
    began, notes, datums = time.perf_counter(), Notes(), config.migration.datums
    choices = Choices(config.with_defaults(title=data.name), notes)
    folder = RunFolder(out, overwrite, [data, model_file])
    model, line = model_on_map(model_file, config, notes)
    require_section(model, model_file, "migration")
    shots = Shots.of(data, config.data, notes, line).placed(model, notes)
    imaging = Imaging.of(choices, model, shots)
    gathers = imaging.between_datums(model, shots, datums, notes) if datums else imaging.gathers(model, shots)
    image, offsets = gathers.sum(axis=0), imaging.centres(shots)
    findings = [f"Migrated {len(shots.sources)} traces of {data.name} in {model_file.name}."]
    if not image.any():
        findings.append("The image is empty: the traces are silent, or their times reach no node of the model.")
    plots = [image_plot(image, imaging.grid)]
    plots += [gathers_plot(gathers, imaging.grid, offsets.tolist())] if len(gathers) > 1 else []
    plots.append(plain_plot(model))
    keys = keys_of(choices.config)
    more = {"gathers": gathers, "offsets": offsets, **line_array(shots.line)}
    files: dict[str, Any] = {"image.npz": lambda path: save_image(path, image, imaging.grid, **more)}
    if segy:
        files["image.sgy"] = partial(
            write_section, field=image, grid=imaging.grid, what="Kirchhoff depth image", say=say
        )
    summary = {"status": "migrated", "traces": len(shots.sources), "data": str(data), "model": str(model_file)}
    report = report_files(keys, findings, plots, notes.lines)
    publish(folder, keys, {**files, **report}, completed(summary, findings, plots, began))
    for text in [*findings, f"Report: {out / 'report.html'}"]:
        say(text)


def redatum(data: Path, model_file: Path, depth: float, out: Path, config: Config) -> None:
    """Write the traces as if they were recorded at a depth."""
    only_keys(config, "redatum", ["migration.station_spacing", "model_file", *TRACE_KEYS])
    spare(out, data, model_file)
    model, line = model_on_map(model_file, config, say)
    require_section(model, model_file, "redatuming")
    recorded = Shots.of(data, config.data, say, line).placed(model, say)
    shots = moved_down(model, recorded, depth, config.migration.station_spacing)
    shots.write(out)
    say(f"Traces at z = {depth:g} m: {out}")


def shots(model_file: Path, out: Path, config: Config) -> None:
    """Write the primary reflections of a model's contrasts in velocity."""
    only_keys(config, "shots", [f"synthetic.{key}" for key in SHOT_KEYS] + ["model_file"])
    spare(out, model_file)
    model = require_section(given_model(model_file, config, say), model_file, "the modelling of traces")
    made = modelled(model, config.synthetic or Synthetic(), partial(reflectivity_of, model), say)
    made.write(out)
    say(f"Traces: {out}")
