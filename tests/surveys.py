"""One small refraction line. Tests that share it, and ``COARSE``, share their compiled programs."""

import numpy as np
from closed_forms import linear_times
from commands import write_csv

MEDIUM = (600, (40.0, 3.0))
COARSE = {"grid__spacing": "[1,2]"}
CONFIG = '[data]\nfile = "p.csv"\nerror = 2e-4\n[grid]\nspacing = [1, 2]\n'


def columns(slope=0.0, scale=1.0):
    sx, rx = (x.ravel() for x in np.meshgrid(np.arange(0.0, 61, 12), np.arange(0.0, 61, 3), indexing="ij"))
    t = linear_times(np.c_[slope * sx, sx], np.c_[slope * rx, rx], *MEDIUM)
    t += (t > 0) * np.random.default_rng(0).normal(0, 2e-4, len(t))
    return {"sx": sx, "sz": slope * sx, "rx": rx, "rz": slope * rx, "t": scale * t}


def survey(path, **options):
    return write_csv(path, **columns(**options))


def configured(folder):
    """A config for the level line, in a folder."""
    survey(folder / "p.csv")
    (folder / "c.toml").write_text(CONFIG)
    return folder / "c.toml"
