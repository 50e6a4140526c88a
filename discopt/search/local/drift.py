"""Annealing among covers, for large sparse ones: swaps that cost nothing go on everywhere at once.

Row weighting mends one place at a time. Here the slack wanders until it meets, as in a lattice gas.
"""

from __future__ import annotations

import numpy as np

from discopt.program.program import Floats
from discopt.search.local.covering import Covering, find_covering
from discopt.search.local.record_arrays import table
from discopt.search.local.walker import Walk, Walker

_SLACKS = (0.1, 0.14, 0.07, 0.17)  # At the start of a cycle, as a share of the cover or of the packing.
_QUENCH = 0.04  # For this last share of a cycle nothing is added.
_FEWEST_COLUMNS, _TALLEST = 500, 30  # In a smaller or denser cover, few columns hang on a single row.


class DriftWalk:
    """A cycle adds random columns to keep the cover above the best, by a slack that falls to nothing."""

    def __init__(
        self, covering: Covering, start: Floats | None, slack: float, cycle: float, seed: int
    ) -> None:
        from discopt.search.local import drift_kernel as kernel

        self._kernel, self._covering, self._cycle, self._done = kernel, covering, cycle, 0
        rows, size = covering.all_rows, len(covering.cost)
        columns = rows.T.tocsr()
        self._board = board = kernel.Board(
            table(kernel.WALK, 1, seed=seed),
            row_starts=rows.indptr.astype(np.uint32),
            row_columns=rows.indices.astype(np.uint32),
            column_starts=columns.indptr.astype(np.uint32),
            column_rows=columns.indices.astype(np.uint32),
            rows=table(kernel.ROW, rows.shape[0]),
            needed=np.diff(columns.indptr).astype(np.int32),
            needing=np.zeros(size, dtype=np.uint32),
            best=np.zeros(size, dtype=bool) if start is None else (start > 0.5) == covering.wanted,
        )
        if start is None:
            kernel.cover_greedily(board)
        chosen = board.best
        board.rows["count"] = rows @ chosen.astype(np.int32)
        board.rows["sole"] = np.bitwise_xor.reduceat(rows.indices * chosen[rows.indices], rows.indptr[:-1])
        lonely = np.flatnonzero(board.rows["count"] == 1).astype(np.uint32)
        keepers = board.rows["sole"][lonely]
        board.needed[:] = np.where(chosen, np.bincount(keepers, None, size), kernel.LEFT_OUT)
        np.bitwise_xor.at(board.needing, keepers, lonely)
        board.walk["value"] = board.walk["best"] = taken = chosen.sum()
        self._slack = slack * min(taken, size - taken)

    def advance(self, work: int) -> None:
        walk = self._board.walk
        for part in np.diff(
            np.linspace(0, work, 2 + int(work / (_QUENCH * self._cycle)), dtype=int)
        ).tolist():
            self._done += part
            heat = 1 - self._done / self._cycle / (1 - _QUENCH)
            walk["level"] = walk["best"] + self._slack * heat if heat > 0 else 0
            self._kernel.search(self._board, part)

    def vary(self) -> None:
        pass

    @property
    def standing(self) -> tuple[float, float]:
        return 0, self._covering.offset + float(self._covering.cost[0] * self._board.walk["best"][0])

    def best(self) -> Floats:
        return self._covering.point(self._board.best)


class Drift(Walker):
    name, weight = "cover annealing", 100.0
    growth, is_renewed = 2.0, False

    def suits(self) -> bool:
        covering = find_covering(self.face) if self.has_face else None
        if covering is None or not covering.has_one_cost or len(covering.cost) < _FEWEST_COLUMNS:
            return False
        self._covering = covering
        return covering.height <= _TALLEST and covering.rows.nnz <= _TALLEST * covering.rows.shape[0]

    @property
    def stint(self) -> float:
        return float(self.patience * self.face.nonzeros * self.growth ** min(self.walks, 100))

    def begin(self) -> Walk:
        start = self.known_point() if self.walks and self.situation.ledger.point is not None else None
        return DriftWalk(self._covering, start, _SLACKS[self.walks % len(_SLACKS)], self.stint, self.seed())
