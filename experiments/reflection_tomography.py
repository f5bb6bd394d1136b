"""The tests of Wang and Tsvankin (2013), scored: ``reflection_tomography.py [CASE]...``, by default all four."""

import sys
import tempfile
from pathlib import Path

import common
import numpy as np

import jaxtomo as jt

CONFIGS = Path(__file__).parents[1] / "configs"
CASES = {
    "factorized": ("syncline", "tti_syncline.toml"),
    "gridded": ("syncline", "tti_syncline.toml", "--set=model.layering=gridded-vp0"),
    "vsp": ("syncline", "tti_syncline_vsp.toml"),
    "thrust": ("thrust", "tti_thrust.toml"),
}


def score(name: str, out: Path) -> None:
    """Errors from 1 km inside the line down to 3.9 km, in all and by true layer, and those of the reflectors."""
    run, (truth, grid, _) = jt.load_run(out), jt.load_model(out / "true_model.npz")
    found, horizons = jt.load_model(out / "model.npz").on(grid), np.load(out / "true_model.npz")["reflectors"]
    layer = (grid.z[:, None, None] > horizons[[1, 3] if name == "syncline" else [0, 1]].T).sum(-1)
    inside, errors = common.scored(grid, 3900), np.stack([found.vp0 / truth.vp0 - 1, *np.subtract(found, truth)[1:3]])
    for label, nodes in {"all": inside, **{f"layer {k + 1}": inside & (layer == k) for k in range(3)}}.items():
        vp0, epsilon, delta = np.median(abs(errors[:, nodes]), axis=1)
        near = np.mean(abs(errors[0, nodes]) < 0.05)
        print(f"{label}: median errors {vp0:.1%} in vp0, {epsilon:.3f} in ε, {delta:.3f} in δ; {near:.0%} within 5 %")
    for own in run.summary["layers"]:
        print(", ".join(f"{key} {value:.4g}" for key, value in own.items()))
    within = (run.grid.x >= 1000) & (run.grid.x <= grid.x[-1] - 1000)
    misses = (run.arrays["reflectors"] - [np.interp(run.grid.x, grid.x, z) for z in horizons])[:, within]
    print("Reflectors are off by", ", ".join(f"{np.nanmin(z):.0f} to {np.nanmax(z):.0f}" for z in misses), "m")


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        example, config, *options = CASES[case]
        with tempfile.TemporaryDirectory() as temporary:
            seconds, peak = common.jaxtomo("run", CONFIGS / config, "--out", temporary, *options)
            print(f"{case}: {seconds:.0f} s, {peak:.1f} GiB")
            score(example, Path(temporary))
