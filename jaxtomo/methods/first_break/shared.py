"""The first breaks of a line, solved by compiled programs that other lines share.

A program is compiled for its shapes, and that takes longer than an inversion. So these programs take sixteen sources
at a time, on a grid that is padded to a usual shape and measured in cells. They know nothing else of the survey.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxtomo.eikonal import passes
from jaxtomo.eikonal.batching import CPU_LANES as LANES
from jaxtomo.eikonal.batching import KEPT_BYTES
from jaxtomo.eikonal.terrain import Terrain
from jaxtomo.methods.compiled import Remembered, remembered
from jaxtomo.methods.cores import in_background, on_all_cores
from jaxtomo.methods.first_break.objective import FirstBreaks, slots
from jaxtomo.methods.line_start import USUAL_SHAPE
from jaxtomo.model.grid import Grid
from jaxtomo.optimize.driver import on_host

# A grid is padded to the usual shape if it fills this share of it, and else to multiples of so many nodes.
LEAST_FILL, MULTIPLE = 1 / 3, 8
LEAST_SLOTS = 128


_PROGRAMS = [
    remembered(each, each.__name__, lambda *_: (0, 0)) for each in (passes.forward, passes.refine, passes.backward)
]


def _on_host(program: Remembered, *arguments: Any) -> Any:
    return on_host(program(*arguments))


_forward, _refine, _backward = (partial(_on_host, program) for program in _PROGRAMS)


class SharedSolver:
    """Solves for some picks in any isotropic velocity. It takes and gives NumPy arrays, and cannot be traced."""

    def __init__(self, picks: FirstBreaks) -> None:
        self._dtype, self._place = jnp.result_type(float), picks.place
        self.terrain, self.grid, self._padded = picks.terrain, picks.terrain.grid, _padded_terrain(picks.terrain)
        width = picks.receivers.shape[1]
        self._slots = max(LEAST_SLOTS, 2 ** math.ceil(math.log2(width)))
        self._chunks = self._chunked(picks.sources, picks.receivers)
        self._first_order = np.zeros((*self._padded.grid.shape, LANES), self._dtype)
        self._nothing = np.zeros((LANES, self._slots), self._dtype)
        gather, slot = np.divmod(picks.place, width)
        #: Of each pick: its chunk, its lane and its slot.
        self._where = (*np.divmod(gather, LANES), slot)

    @property
    def iterates(self) -> bool:
        """Whether it suits every iteration. It keeps all fields for the adjoint, and works on one machine's CPU."""
        fits = len(self._chunks) * self._first_order.nbytes <= KEPT_BYTES
        return fits and jax.process_count() == 1 and jax.default_backend() == "cpu"

    def prepare(self) -> None:
        """Begin to compile the adjoint, which is not needed until the other two programs have run."""
        rows, columns, _ = self._first_order.shape
        cells, t = np.ones((rows, columns), self._dtype), np.ones((rows + 2, columns + 2, LANES), self._dtype)
        in_background(_PROGRAMS[2].prepare, self._chunks[0], cells, t, self._nothing, self._nothing)

    def orders(self, velocity: Any) -> np.ndarray:
        """The time of each pick at first and at second order."""
        cells = self._in_cells(velocity)

        def both(chunk: passes.Chunk) -> tuple[Any, Any]:
            first, t = _forward(chunk, cells, self._first_order)
            return first, _forward(chunk, cells, _refine(chunk, cells, t)[0])[0]

        return np.array([np.array(each)[self._where] for each in zip(*on_all_cores(both, self._chunks), strict=True)])

    def linearised(self, velocity: Any) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The times at first order, and their pullback to the velocity."""
        cells = self._in_cells(velocity)
        solved = on_all_cores(lambda chunk: _forward(chunk, cells, self._first_order), self._chunks)
        times, fields = zip(*solved, strict=True)

        def gradient(chunk: passes.Chunk, t: np.ndarray, by_times: np.ndarray) -> np.ndarray:
            return _backward(chunk, cells, t, by_times, self._nothing)[0]

        def pullback(cotangent: np.ndarray) -> np.ndarray:
            by_times = np.zeros((len(fields), *self._nothing.shape), self._dtype)
            by_times[self._where] = cotangent
            total = np.sum(on_all_cores(gradient, self._chunks, fields, by_times), axis=0)
            return self._folded(total) / self.grid.spacing[1]

        return np.array(times)[self._where], pullback

    def ray_lengths(self, velocity: Any) -> np.ndarray:
        """The derivative of the sum of all times by the slowness of each node, in metres."""
        return -np.square(velocity) * self.linearised(velocity)[1](np.ones(len(self._place)))

    def kernels(self, velocity: Any, rows: np.ndarray) -> np.ndarray:
        """The seconds ``[z, x, row]`` that some picks spend at each node of the mesh, one in each lane at a time."""
        cells, (chunk, lane, slot) = self._in_cells(velocity), (each[rows] for each in self._where)
        turn, found = slots(chunk * LANES + lane)[0], np.empty((*self.grid.shape, len(rows)), self._dtype)

        def one_pass(k: int, t: Any, some: np.ndarray) -> None:
            heard = self._nothing.copy()
            heard[lane[some], slot[some]] = 1
            every_lane = np.array(_backward(self._chunks[k], cells, t, self._nothing, heard)[1])
            found[..., some] = self._folded(every_lane)[..., lane[some]]

        for k in np.unique(chunk):
            t = _forward(self._chunks[k], cells, self._first_order)[1]
            turns = [np.flatnonzero((chunk == k) & (turn == each)) for each in np.unique(turn[chunk == k])]
            on_all_cores(one_pass, [k] * len(turns), [t] * len(turns), turns)
        return found

    def fields(self, velocity: Any, points: np.ndarray) -> np.ndarray:
        """The times ``[point, z, x]`` of first order from any points in metres. In the air they continue smoothly."""
        cells, index, (rows, columns) = self._in_cells(velocity), self.grid.locate(points), self.grid.shape

        def on_grid(chunk: passes.Chunk) -> Any:
            return _refine(chunk, cells, _forward(chunk, cells, self._first_order)[1])[1]

        found = np.concatenate(on_all_cores(on_grid, self._chunked(index, index[:, None])))
        return found[: len(index), :rows, :columns]

    def _chunked(self, sources: np.ndarray, receivers: np.ndarray) -> list[passes.Chunk]:
        lanes = 0, -len(sources) % LANES
        sources = np.pad(sources, (lanes, (0, 0)), "edge").astype(self._dtype)
        receivers = np.pad(receivers, (lanes, (0, self._slots - receivers.shape[1]), (0, 0)), "edge")
        ends = (np.split(end, len(end) // LANES) for end in (sources, receivers.astype(self._dtype)))
        return [passes.Chunk(self._padded, *own) for own in zip(*ends, strict=True)]

    def _in_cells(self, velocity: Any) -> np.ndarray:
        """In columns per second. The padding repeats the edges, so it gives no ray a faster way."""
        spare = np.subtract(self._padded.grid.shape, self.grid.shape)
        return np.pad(np.asarray(velocity, self._dtype) / self.grid.spacing[1], np.c_[[0, 0], spare], "edge")

    def _folded(self, field: np.ndarray) -> np.ndarray:
        """The transpose of the padding, in place."""
        rows, columns = self.grid.shape
        field[rows - 1] += field[rows:].sum(axis=0)
        field[:rows, columns - 1] += field[:rows, columns:].sum(axis=1)
        return field[:rows, :columns]


def _padded_terrain(terrain: Terrain) -> Terrain:
    """In the usual shape even level ground counts as a surface, so that all such lines have one program."""
    shape, (dz, dx), top = np.array(terrain.grid.shape), terrain.grid.spacing, terrain.top
    if (shape <= USUAL_SHAPE).all() and shape.prod() >= LEAST_FILL * math.prod(USUAL_SHAPE):
        padded, top = np.array(USUAL_SHAPE), np.zeros(shape[1]) if top is None else top
    else:
        padded = shape + -shape % MULTIPLE
    top = None if top is None else np.pad(top, (0, padded[1] - shape[1]), "edge").astype(jnp.result_type(float))
    return Terrain(Grid(padded.tolist(), (round(dz / dx, 12), 1.0)), top)
