"""How far the model of each field line moves when its picks are only written down another way: ``field_copies.py``.

The figure is the RMS of the relative difference in velocity, over the nodes that rays pass.
"""

from collections.abc import Iterator

import numpy as np
from field_lines import ERRORS
from scipy.interpolate import RegularGridInterpolator

import jaxtomo as jt

Picks = dict[str, np.ndarray]


def copies(picks: Picks) -> Iterator[tuple[str, Picks, int]]:
    """Each copy with its name, and -1 if it runs the other way."""
    order, turn = np.random.default_rng(0).permutation(len(picks["t"])), np.radians(30)
    on_map = dict(picks)
    for end in "sr":
        on_map[f"{end}x"] = (512_345.6 + np.cos(turn) * picks[f"{end}x"]).round(4)
        on_map[f"{end}y"] = (5_312_345.6 + np.sin(turn) * picks[f"{end}x"]).round(4)
    yield "turned, moved and rounded", on_map, 1
    yield "mirrored", picks | {"sx": -picks["sx"], "rx": -picks["rx"]}, -1
    yield "shuffled", {name: values[order] for name, values in picks.items()}, 1


def difference(run: jt.Run, copy: jt.Run, sense: int) -> float:
    """Both grids are centred on their lines."""
    along, own = (each.grid.x - each.grid.x.mean() for each in (run, copy))
    velocity = RegularGridInterpolator((copy.grid.z, own), copy.medium[:, ::sense], bounds_error=False)
    ratio = velocity(tuple(np.meshgrid(run.grid.z, along, indexing="ij"))) / run.medium
    return float(np.sqrt(np.nanmean((ratio - 1)[run.arrays["coverage"] > run.grid.spacing[0]] ** 2)))


if __name__ == "__main__":
    for line, error in ERRORS.items():
        read, config = jt.read_picks(f"public:field/{line}.sgt"), {"data.error": error}
        picks = {name: read[name] for name in ("sx", "sz", "rx", "rz", "t")}
        run = jt.invert(picks, config=config)
        for name, copy, sense in copies(picks):
            print(f"{line}, {name}: {difference(run, jt.invert(copy, config=config), sense):.3%}", flush=True)
