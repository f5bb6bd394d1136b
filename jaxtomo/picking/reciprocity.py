"""Pairs of traces whose source and receiver have changed places, and so should have the same time."""

import numpy as np
from scipy.spatial import KDTree

from jaxtomo.picking.gathers import Layout

#: An end may lie this share of the receivers' spacing from its counterpart, as for a shot between two geophones.
NEAR = 0.55


def reciprocals(layout: Layout) -> np.ndarray:
    """The row of each trace's reciprocal, or -1. Their offsets agree to a tenth of the spacing."""
    stations = np.unique(layout.receivers.round(2), axis=0)
    if len(stations) < 2:
        return np.full(len(layout.shots), -1)
    spacing = float(np.median(KDTree(stations).query(stations, [2])[0]))
    offsets = layout.offsets * NEAR / 0.1
    own, swapped = np.c_[layout.sources, layout.receivers, offsets], np.c_[layout.receivers, layout.sources, offsets]
    apart, rows = KDTree(own).query(swapped, p=np.inf)
    return np.where((apart <= NEAR * spacing) & (layout.shots[rows] != layout.shots), rows, -1)
