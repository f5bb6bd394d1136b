"""Hidden picks and whole-process time beside pyGIMLi: ``field_lines.py [LINE...] [--against=COMMIT]``.

The lines are four from the field, and ``long``, which is made up. A random fifth of each line's picks is hidden. Both
programs invert the rest with their defaults and the same pick error, and predict the hidden ones. jaxtomo is timed
with an empty cache of compiled programs, on its second run, and with the cache that another line has left.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from versions import Version, against

ERRORS = {"koenigsee": 0.0005, "schilthorn": 0.0005, "jmulda": 0.001, "refrapy_example02": 0.001}
LONG_ERROR = 0.0005


def long_line(path: Path) -> None:
    """400 positions 2 m apart on hilly ground, and 54 shots into the 96 nearest, with times from eikonalfm."""
    import eikonalfm

    cell, rows = 0.25, []
    z, x = cell * np.arange(-20, 260)[:, None], cell * np.arange(3200)
    depth = z + 3 * np.sin(x / 70) + np.sin(x / 23)
    soil = 9 + 4 * np.sin(x / 45) + 2 * np.sin(x / 13)
    velocity = np.where(depth < 0, 200, 500 + 30 * depth + 2000 / (1 + np.exp(soil - depth)))
    ground = np.argmax(depth >= 0, axis=0)[::8]
    for shot in np.linspace(0, 399, 54).round().astype(int):
        heard = np.arange(97) + min(max(shot - 48, 0), 303)
        part, source = velocity[:, 8 * heard[0] : 8 * heard[-1] + 1].copy(), (ground[shot], 8 * (shot - heard[0]))
        times = eikonalfm.factored_fast_marching(part, source, (cell, cell), 2)
        times *= eikonalfm.distance(part.shape, (cell, cell), source, indexing="ij")
        rows += [(shot + 1, k + 1, times[ground[k], 8 * (k - heard[0])]) for k in heard if k != shot]
    noise = np.random.default_rng(0).normal(0, LONG_ERROR, len(rows))
    positions = [f"{2 * k} {-z[row, 0]}" for k, row in enumerate(ground)]
    picks = [f"{s} {g} {t + error:.6f}" for (s, g, t), error in zip(rows, noise, strict=True)]
    path.write_text("".join(f"{line}\n" for line in [400, "#x y", *positions, len(picks), "#s g t", *picks]))


def split(name: str, folder: Path) -> np.ndarray:
    """Write ``kept.sgt`` and ``hidden.sgt``, and return the hidden times."""
    folder.mkdir()
    if name == "long":
        long_line(folder / "all.sgt")
    else:
        Version().timed("-m", "jaxtomo", "convert", f"public:field/{name}.sgt", folder / "all.sgt")
    # A count and a header come before the positions, and again before the picks, whose first columns are s, g and t.
    text = (folder / "all.sgt").read_text().splitlines()
    end = 2 + int(text[0].split()[0])
    picks = np.loadtxt(text[end + 2 :], usecols=(0, 1, 2), max_rows=int(text[end].split()[0]))
    picks = picks[picks[:, 2] > 0]
    hidden = np.random.default_rng(0).permutation(len(picks)) < len(picks) // 5
    for file, rows in (("kept.sgt", picks[~hidden]), ("hidden.sgt", picks[hidden])):
        lines = [*text[:end], len(rows), "#s g t", *(f"{s:.0f} {g:.0f} {t}" for s, g, t in rows)]
        (folder / file).write_text("".join(f"{line}\n" for line in lines))
    return picks[hidden, 2]


def pygimli(folder: Path, error: float) -> None:
    """Invert and predict. It runs in a process of its own."""
    from pygimli.physics import traveltime

    data = traveltime.load(str(folder / "kept.sgt"))
    data["err"] = np.full(data.size(), error)
    manager = traveltime.TravelTimeManager(data)
    velocity = manager.invert(secNodes=3, verbose=False)
    hidden = traveltime.load(str(folder / "hidden.sgt"))
    times = traveltime.simulate(
        mesh=manager.paraDomain, scheme=hidden, slowness=1 / np.array(velocity), secNodes=3, returnArray=True
    )
    np.save(folder / "peer.npy", np.array(times))


def inverted(version: Version, folder: Path, cache: Path) -> float:
    """The seconds of one run on the line in a folder."""
    error = f"--set=data.error={ERRORS.get(folder.name, LONG_ERROR)}"
    invert = "invert", folder / "kept.sgt", "--out", folder / "run", "--overwrite", error
    # The folder's name is part of the key of each compiled program.
    cache.mkdir(exist_ok=True)
    seconds = version.timed("-m", "jaxtomo", *invert, cache=(in_use := cache.rename(cache.with_name("cache"))))
    in_use.rename(cache)
    return seconds


def miss(times: np.ndarray, hidden: np.ndarray) -> str:
    return f"{1e3 * np.sqrt(np.mean((times - hidden) ** 2)):.2f} ms"


def compare(names: list[str], versions: list[Version], home: Path) -> None:
    for name in names:
        hidden, folder = split(name, home / name), home / name
        peer = Version().timed(__file__, "--pygimli", folder, ERRORS.get(name, LONG_ERROR))
        print(f"{name}, pyGIMLi: {miss(np.load(folder / 'peer.npy'), hidden)} in {peer:.1f} s", flush=True)
        for version in versions:
            cache = home / f"{version.name} after {name}"
            first, *later = (inverted(version, folder, cache) for _ in range(3))
            predict = "predict", folder / "run/model.npz", folder / "hidden.sgt", "--out", folder / "ours.csv"
            version.timed("-m", "jaxtomo", *predict)
            times = np.genfromtxt(folder / "ours.csv", delimiter=",", names=True)["t_pred"]
            print(f"{name}, {version.name}: {miss(times, hidden)} in {min(later):.1f} s, first run {first:.1f} s")
    for name, other in zip(names, np.roll(names, 1), strict=True):
        for version in versions if name != other else []:
            cache = shutil.copytree(home / f"{version.name} after {other}", home / f"{version.name}, {other}, {name}")
            print(f"{name} after {other}, {version.name}: {inverted(version, home / name, cache):.1f} s", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--pygimli"]:
        pygimli(Path(sys.argv[2]), float(sys.argv[3]))
    else:
        with tempfile.TemporaryDirectory() as temporary:
            chosen, compared = against(sys.argv[1:], Path(temporary))
            compare(chosen or [*ERRORS, "long"], compared, Path(temporary))
