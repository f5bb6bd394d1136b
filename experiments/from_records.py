"""Records to a model, scored: ``from_records.py FOLDER [CASE]...``, on the surveys that ``wave_shots.py`` wrote there.

A case is a survey; ``refine``, for reflection tomography from the model of ``marmousi``; or ``scaling``.
"""

import sys
from pathlib import Path

import common
import numpy as np
import segyio

import jaxtomo as jt


def invert(folder: Path, survey: str, out: str, *options: str) -> None:
    """Run one command, and print its velocity error, the flatness of its gathers and its warnings."""
    seconds, peak = common.jaxtomo("invert", folder / f"{survey}.sgy", "--out", folder / out, "--overwrite", *options)
    truth, grid, _ = jt.load_model(folder / f"{survey}_model.npz")
    error = common.rms((jt.load_model(folder / out / "model.npz").on(grid) / truth - 1)[common.scored(grid)])
    found = jt.load_run(folder / out).summary
    flat = ", ".join(f"{key} {value:.3g}" for key, value in found.items() if key.endswith(("moveout", "semblance")))
    print(f"{out}: {error:.2%}, {found['picks']} picks, {flat}, {seconds:.0f} s, {peak:.2f} GiB", flush=True)
    print(*(f"  {finding}\n" for finding in found["findings"] if "Warning" in finding), sep="", end="")


def repeated(path: Path, out: Path, copies: int) -> None:
    """A survey several times over, end to end."""
    with segyio.open(path, ignore_geometry=True) as given:
        layout, ends = segyio.tools.metadata(given), (segyio.su.sx, segyio.su.gx)
        layout.tracecount, length = copies * given.tracecount, int(given.attributes(ends[0])[:].max())
        with segyio.create(out, layout) as file:
            for number, (copy, row) in enumerate(np.ndindex(copies, given.tracecount)):
                header = dict(given.header[row])
                file.header[number] = header | {end: header[end] + copy * length for end in ends}
                file.trace[number] = given.trace[row]


def scaling(folder: Path) -> None:
    """Picking Marmousi and ten times as much, beside the inversion of the former's table."""
    repeated(folder / "marmousi.sgy", folder / "tenfold.sgy", 10)
    for name in ("marmousi", "tenfold"):
        table = folder / f"{name}.csv"
        seconds, peak = common.jaxtomo("pick", folder / f"{name}.sgy", "--kind=slopes", "--out", table, "--overwrite")
        print(f"picking {name}: {seconds:.0f} s, {peak:.2f} GiB", flush=True)
    seconds, _ = common.jaxtomo("invert", folder / "marmousi.csv", "--out", folder / "table", "--overwrite")
    print(f"inverting the picks of marmousi: {seconds:.0f} s")


if __name__ == "__main__":
    given = Path(sys.argv[1])
    for case in sys.argv[2:] or ("marmousi", "refine", "land", "rough", "water", "multiples", "scaling"):
        if case == "scaling":
            scaling(given)
        elif case == "refine":
            invert(given, "marmousi", case, "--method=reflection", f"--set=start.model={given / 'marmousi/model.npz'}")
        else:
            invert(given, case, case, "--method=past")
