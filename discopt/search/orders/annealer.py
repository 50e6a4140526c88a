"""The arrays that the swap kernel works on, and one anneal cut into short calls."""

from __future__ import annotations

import math

import numpy as np

from discopt.program.program import Floats, Indices, Program
from discopt.search.orders.draws import Array, new_stream
from discopt.search.orders.matrices import Matrices
from discopt.search.orders.swap_kernel import LANES, LUCK, SideRows, Tables, Walk, anneal

_CALL_SECONDS = 0.008
_TRIAL_SECONDS, _ENTRY_SECONDS, _ROW_SECONDS = (
    4e-9,
    5e-11,
    5e-9,
)  # For a move tried, a cost updated, a row read.


class Annealer:
    """Temperatures are in units of the typical change that a swap makes at a random point."""

    def __init__(self, program: Program, matrices: Matrices, random: np.random.Generator) -> None:
        self.matrices, self._random = matrices, random
        grid = matrices.grid
        self.items, self.width = grid.cells.shape
        linear = matrices.linear - matrices.linear.min(axis=1, keepdims=True)
        sizes = np.abs(matrices.flows).max(axis=(1, 2), keepdims=True)
        spread = (np.mean(matrices.flows**2, axis=(1, 2)) * matrices.distances.var(axis=(1, 2))).sum()
        self._unit = math.sqrt(4 * self.items * spread + 4 * np.median(linear) ** 2) or 1.0
        distances = matrices.distances * sizes / self._unit
        own = np.diagonal(distances, axis1=1, axis2=2)
        self._tables = Tables(
            _padded(linear / self._unit),
            np.ascontiguousarray((matrices.flows / sizes).swapaxes(1, 2), dtype=np.float32),
            _padded(distances.swapaxes(1, 2)),
            _padded(distances + distances.swapaxes(1, 2) - own[:, None] - own[:, :, None]),
            random.exponential(size=LUCK).astype(np.float32),
            grid.exclusive,
        )
        self._side = _side_rows(program, matrices)
        rows, costs = len(self._side.lower), np.zeros_like(self._tables.linear)
        places, best, tenants, cells = (
            np.zeros(n, np.int64) for n in (self.items, self.items, self.width, 4)
        )
        self._walk = Walk(
            places, best, tenants, costs, costs[0].copy(), np.zeros(rows), np.ones(rows), np.zeros(rows),
            cells, new_stream(random),
        )  # fmt: skip
        self.trials = self.items * (self.items - 1) // 2 + (0 if grid.is_permutation else grid.cells.size)
        """In one sweep."""
        reading = 4 * _ROW_SECONDS * len(self._side.rows) / grid.cells.size
        self._sweep_seconds = self.trials * (_TRIAL_SECONDS + reading) + _ROW_SECONDS * rows
        self._move_seconds = _ENTRY_SECONDS * costs.size * len(sizes)
        self.begin(self.scattered(), np.zeros(0))

    def scattered(self) -> Indices:
        if self.matrices.grid.exclusive:
            return self._random.permutation(self.width)[: self.items]
        return self._random.integers(self.width, size=(self.items,))

    def begin(self, places: Indices, temperatures: Floats) -> None:
        self._walk.places[:] = places
        self.temperatures, self.uphill = temperatures, np.zeros(len(temperatures), dtype=np.int64)
        self.best: Indices | None = None
        """The best feasible point of this anneal."""
        self.value, self._done, self._moves_per_sweep = math.inf, 0, float(self.trials)

    @property
    def finished(self) -> bool:
        return self._done >= len(self.temperatures)

    @property
    def places(self) -> Indices:
        return self._walk.places

    def advance(self) -> float:
        """Go on for a moment; return an estimate of the seconds taken."""
        walk, value = self._walk, self.matrices.value
        count = 1 + int(_CALL_SECONDS / (self._sweep_seconds + self._moves_per_sweep * self._move_seconds))
        part = slice(self._done, self._done + count)
        temperatures, record = self.temperatures[part], (self.value - value(walk.places)) / self._unit
        found, moves = anneal(self._tables, self._side, walk, temperatures, self.uphill[part], record)
        if found and (reached := value(walk.best)) < self.value:
            self.best, self.value = walk.best.copy(), reached
        self._done, self._moves_per_sweep = part.stop, moves / len(temperatures)
        return 1e-4 + len(temperatures) * self._sweep_seconds + (moves + self.items) * self._move_seconds


def _padded(table: Floats) -> Array:
    result = np.zeros((*table.shape[:-1], -(-table.shape[-1] // LANES) * LANES), dtype=np.float32)
    result[..., : table.shape[-1]] = table
    return result


def _side_rows(program: Program, matrices: Matrices) -> SideRows:
    chosen = np.flatnonzero(matrices.grid.side_rows)
    columns = program.rows[chosen].T.tocsr()[matrices.grid.cells.ravel()]
    # Scaled by powers of two, whole rows are still added up exactly.
    scale, slack = 2.0 ** np.round(np.log2(program.row_scale[chosen])), program.tolerance[chosen] / 2
    return SideRows(
        columns.indptr.astype(np.int64),
        columns.indices.astype(np.int64),
        columns.data / scale[columns.indices],
        (program.lower[chosen] - slack) / scale,
        (program.upper[chosen] + slack) / scale,
    )
