"""The commands that work on traces: migrate, redatum and shots."""

import time
from functools import partial
from pathlib import Path

from jaxtomo.config.keys import Config, Synthetic, only_keys
from jaxtomo.io.models import save_image
from jaxtomo.io.run_folder import RunFolder, spare
from jaxtomo.io.segy_out import write_section
from jaxtomo.methods.migration import Imaging, moved_down
from jaxtomo.methods.setting import given_model
from jaxtomo.methods.shots import Shots, modelled
from jaxtomo.methods.synthetic import reflectivity_of
from jaxtomo.report.images import gathers_plot, image_plot
from jaxtomo.report.models import plain_plot
from jaxtomo.runs.publish import Notes, publish

SHOT_KEYS = ("shots", "receiver_spacing", "max_offset", "one_sided", "frequency", "duration", "trace_noise", "seed")


def migrate(data: Path, model_file: Path, out: Path, config: Config, overwrite: bool, segy: bool) -> None:
    """Write an image, its gathers and a report to a folder."""
    only_keys(config, "migrate", ["title", "migration", "model_file"])
    began, say, keys = time.perf_counter(), Notes(), config.migration
    folder, model = RunFolder(out, overwrite, [data, model_file]), given_model(model_file, config)
    shots = Shots.of(data, say).placed(model, say)
    imaging = Imaging.of(keys, model, shots, say)
    gathers = imaging.between_datums(model, shots, keys.datums, say) if keys.datums else imaging.gathers(model, shots)
    image, offsets = gathers.sum(axis=0), imaging.centres(shots)
    findings = [f"Migrated {len(shots.sources)} traces of {data.name} in {model_file.name}."]
    if not image.any():
        findings.append("The image is empty: the traces are silent, or their times reach no node of the model.")
    plots = [image_plot(image, imaging.grid)]
    plots += [gathers_plot(gathers, imaging.grid, offsets.tolist())] if len(gathers) > 1 else []
    folder.begin()
    save_image(out / "image.npz", image, imaging.grid, gathers=gathers, offsets=offsets)
    if segy:
        write_section(out / "image.sgy", image, imaging.grid, "Kirchhoff depth image")
    config.title = config.title or data.name
    summary = {"status": "migrated", "traces": len(shots.sources), "data": str(data), "model": str(model_file)}
    publish(folder, config, findings, [*plots, plain_plot(model)], say.lines, summary, began)


def redatum(data: Path, model_file: Path, depth: float, out: Path, config: Config) -> None:
    """Write the traces as if they were recorded at a depth."""
    only_keys(config, "redatum", ["migration.station_spacing", "model_file"])
    spare(out, data, model_file)
    model = given_model(model_file, config)
    shots = moved_down(model, Shots.of(data, print).placed(model, print), depth, config.migration.station_spacing)
    shots.write(out)
    print(f"Traces at z = {depth:g} m: {out}")


def shots(model_file: Path, out: Path, config: Config) -> None:
    """Write the primary reflections of a model's contrasts in velocity."""
    only_keys(config, "shots", [f"synthetic.{key}" for key in SHOT_KEYS] + ["model_file"])
    spare(out, model_file)
    model = given_model(model_file, config)
    made = modelled(model, config.synthetic or Synthetic(), partial(reflectivity_of, model), print)
    made.write(out)
    print(f"Traces: {out}")
