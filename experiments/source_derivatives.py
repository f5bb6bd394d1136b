"""Source derivatives and interpolation in v = 2000 + 0.5 x, 4 x 4 km at 10 m, with sources 1 km apart (Li, 2014)."""

import common
import numpy as np

import jaxtomo as jt

GRID, MEDIUM = jt.Grid((401, 401), 10.0, (0.0, -2000.0)), (2000.0, (0.0, 0.5))
NODES = GRID.nodes()


def exact(x: float) -> np.ndarray:
    return common.gradient_times(NODES, np.array([0.0, x]), *MEDIUM)


if __name__ == "__main__":
    tables = jt.SourceTables.of(MEDIUM[0] + NODES @ MEDIUM[1], GRID, np.c_[np.zeros(5), np.linspace(-2000, 2000, 5)])
    _, slopes = tables.at([[0.0, 0.0]])
    error = abs(slopes[0] - (exact(0.01) - exact(-0.01)) / 0.02)[np.linalg.norm(NODES, axis=-1) > 100]
    print(f"Source derivative beyond 10 cells: at most {1e3 * error.max():.4f} s/km off")
    for scheme in ("hermite", "shift", "linear"):
        miss = tables.at([[0.0, 250.0]], scheme)[0][0] - exact(250.0)
        print(f"{scheme}: the error of a source at 250 m has a norm of {np.linalg.norm(miss):.3f} s")
