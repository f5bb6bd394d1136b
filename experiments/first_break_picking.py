"""The first-break picker against known answers: ``first_break_picking.py [field|models|waves|speed]...``.

``field`` scores the picks of four surveys against their authors', and ``models`` the models of the three lines.
``waves`` tests the stated errors on wave-equation records. ``speed`` times picking beside inverting, and measures the
memory for few and for many records. The references only ever score a result.
"""

import csv
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import wave_records as waves
from common import jaxtomo

import jaxtomo as jt

LINES = ("refrapy01", "refrapy02", "cef")
SURVEYS = (*LINES, "soda_lakes")
#: In s.
CLOSE = 0.003


def records(name: str) -> tuple[Path, dict[str, str]]:
    """A survey's folder, and the config that gives its positions."""
    if "JAXTOMO_DATA" not in os.environ:
        raise SystemExit("set JAXTOMO_DATA to the folder that holds records/")
    folder = Path(os.environ["JAXTOMO_DATA"]) / "records" / name
    return folder, {"data.geometry": str(folder / "traces.csv")}


def agreement(picks: dict[str, np.ndarray], folder: Path) -> tuple[float, float, float]:
    """The share of the authors' traces that have a pick; the median difference; and the share that is close to it."""
    with (folder / "reference.csv").open() as file:
        theirs = {(row["file"], int(row["channel"])): float(row["t"]) for row in csv.DictReader(file)}
    apart = picks["t"] - [theirs.get(trace, np.nan) for trace in zip(picks["file"], picks["channel"], strict=True)]
    apart = apart[np.isfinite(apart)]
    constant = float(np.median(apart))
    return len(apart) / len(theirs), constant, float(np.mean(abs(apart - constant) <= CLOSE))


def field(_: Path) -> None:
    for name in SURVEYS:
        folder, config = records(name)
        picks = jt.pick(folder, config=config)
        picked, constant, close = agreement(picks, folder)
        print(
            f"{name}: {picked:.1%} picked, {close:.1%} within 3 ms, constant {1e3 * constant:+.1f} ms, "
            f"stated error {1e3 * np.median(picks['err']):.1f} ms"
        )


def models(_: Path) -> None:
    for name in LINES:
        folder, config = records(name)
        ours, theirs = jt.invert(folder, "first-break", config), jt.invert(folder / "reference.csv")
        coverage = theirs.arrays["coverage"]
        passed = (coverage > 0.01 * np.median(coverage[coverage > 0])) & np.isfinite(theirs.medium)
        nodes = np.stack(np.meshgrid(theirs.grid.z, theirs.grid.x, indexing="ij"), axis=-1)[passed]
        apart = abs(np.asarray(jt.sample(ours.medium, ours.grid, nodes)) / theirs.medium[passed] - 1)
        print(f"{name}: the models differ by a median of {np.nanmedian(apart):.1%} where rays pass")


def wave_equation(folder: Path) -> None:
    cases = {
        f"{earth}, {wavelet}, far signal over noise {ratio}": waves.noisy(waves.modelled(earth, wavelet, 65), ratio)
        for wavelet in waves.WAVELETS
        for earth in waves.EARTHS
        for ratio in (100, 5)
    }
    for name, fault in waves.FAULTS.items():
        cases[f"layers, sharp, {name}"] = fault(waves.noisy(waves.modelled("layers", "sharp", 65), 20))
    for name, survey in cases.items():
        picks = jt.pick(waves.write(folder, survey))
        apart = picks["t"] - waves.onsets_of(picks, survey)
        print(
            f"{name}: {np.isfinite(apart).sum() / np.isfinite(survey.onsets).sum():.0%} picked, "
            f"{np.mean(abs(apart) <= 2 * picks['err']):.0%} within twice the error of "
            f"{1e3 * np.median(picks['err']):.1f} ms, median {1e3 * np.nanmedian(apart):+.1f} ms"
        )


def repeated(folder: Path, times: int) -> tuple[Path, Path]:
    """The records of ``cef`` with each shot so many times, a little apart; and their geometry."""
    source, geometry = records("cef")[0], folder / f"{times}.csv"
    (copies := folder / str(times)).mkdir()
    with (source / "traces.csv").open() as file:
        rows = list(csv.DictReader(file))
    with geometry.open("w", newline="") as file:
        table = csv.DictWriter(file, list(rows[0]))
        table.writeheader()
        for k in range(times):
            table.writerows(row | {"file": f"{k}-{row['file']}", "sx": float(row["sx"]) + 0.05 * k} for row in rows)
            for record in source.glob("*.sgy"):
                shutil.copyfile(record, copies / f"{k}-{record.name}")
    return copies, geometry


def speed(folder: Path) -> None:
    surveys = {name: (records(name)[0], records(name)[0] / "traces.csv") for name in SURVEYS}
    for name, (path, geometry) in (surveys | {"100 shots": repeated(folder, 10)}).items():
        pick = "pick", path, "--out", folder / "picks.csv", "--set", f"data.geometry={geometry}"
        invert = "invert", folder / "picks.csv", "--out", folder / "run", "--overwrite"
        # The first run of each fills the cache of compiled programs.
        (picking, memory), (inverting, _) = ([jaxtomo(*command) for _ in range(2)][1] for command in (pick, invert))
        print(f"{name}: picked in {picking:.1f} s with {memory:.2f} GiB; its picks are inverted in {inverting:.1f} s")


if __name__ == "__main__":
    parts = {"field": field, "models": models, "waves": wave_equation, "speed": speed}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as temporary:
            parts[part](Path(temporary))
