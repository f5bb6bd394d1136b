"""Hidden picks and whole-process time beside pyGIMLi on four field lines: ``field_lines.py [SEED]``.

A random fifth of each line's picks is hidden. Both programs invert the rest with their defaults and
the same pick error, and predict the hidden ones. jaxtomo is timed on its second run.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ERRORS = {"koenigsee": 0.0005, "schilthorn": 0.0005, "jmulda": 0.001, "refrapy_example02": 0.001}


def split(name: str, seed: int, folder: Path) -> np.ndarray:
    """Write ``kept.sgt`` and ``hidden.sgt``, and return the hidden times."""
    timed("-m", "jaxtomo", "convert", f"public:field/{name}.sgt", folder / "all.sgt")
    # A count and a header come before the positions, and again before the picks, whose first columns are s, g and t.
    text = (folder / "all.sgt").read_text().splitlines()
    end = 2 + int(text[0].split()[0])
    picks = np.loadtxt(text[end + 2 :], usecols=(0, 1, 2), max_rows=int(text[end].split()[0]))
    picks = picks[picks[:, 2] > 0]
    hidden = np.random.default_rng(seed).permutation(len(picks)) < len(picks) // 5
    for file, rows in (("kept.sgt", picks[~hidden]), ("hidden.sgt", picks[hidden])):
        lines = [*text[:end], len(rows), "#s g t", *(f"{s:.0f} {g:.0f} {t}" for s, g, t in rows)]
        (folder / file).write_text("".join(f"{line}\n" for line in lines))
    return picks[hidden, 2]


def pygimli(folder: Path, error: float) -> None:
    """Invert and predict; runs in a process of its own."""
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


def timed(*arguments: object) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - began


def compare(name: str, seed: int, folder: Path) -> None:
    hidden = split(name, seed, folder)
    invert = "-m", "jaxtomo", "invert", folder / "kept.sgt", "--out", folder / "run", "--overwrite"
    first, second = (timed(*invert, "--set", f"data.error={ERRORS[name]}") for _ in range(2))
    timed("-m", "jaxtomo", "predict", folder / "run/model.npz", folder / "hidden.sgt", "--out", folder / "ours.csv")
    peer = timed(__file__, "--pygimli", folder, ERRORS[name])
    predictions = np.genfromtxt(folder / "ours.csv", delimiter=",", names=True)["t_pred"], np.load(folder / "peer.npy")
    ours, theirs = (1e3 * np.sqrt(np.mean((times - hidden) ** 2)) for times in predictions)
    print(f"{name}: {ours:.2f} ms in {second:.1f} s (first run {first:.0f} s); pyGIMLi {theirs:.2f} ms in {peer:.1f} s")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--pygimli"]:
        pygimli(Path(sys.argv[2]), float(sys.argv[3]))
    else:
        for line in ERRORS:
            with tempfile.TemporaryDirectory() as temporary:
                compare(line, int(sys.argv[1]) if len(sys.argv) > 1 else 0, Path(temporary))
