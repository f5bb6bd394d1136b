import numpy as np

import jaxtomo as jt


def residuals(v, grid, data, error):
    """First breaks of shots whose triggers were late by unknown times."""
    sources, receivers = np.c_[data["sz"], data["sx"]], np.c_[data["rz"], data["rx"]]
    misses = jt.FirstBreaks.on(grid, sources, receivers, data["t"], error).residuals(v, order=1)
    shot = data["sx"][:, None] == np.unique(data["sx"])
    return misses - shot @ (misses @ shot / shot.sum(0))
