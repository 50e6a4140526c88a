"""`Lattice`: a model in 64-bit integers alone, which is all that a clause learner takes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from discopt.numerics.csr import per_row, with_data
from discopt.program.program import Mask

Whole = NDArray[np.int64]


class Sparse(NamedTuple):
    starts: Whole
    indices: NDArray[np.int32]
    data: Whole

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> Sparse:
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data)


class Arrays(NamedTuple):
    """A lattice as kernels take it."""

    rows: Sparse
    columns: Sparse
    lower: Whole
    upper: Whole
    low: Whole
    high: Whole


@dataclass(frozen=True, eq=False)
class Lattice:
    """Minimise ``cost @ z`` over whole z with ``lower <= rows @ z <= upper``. Every side is finite."""

    cost: Whole
    rows: sparse.csr_array
    lower: Whole
    upper: Whole
    low: Whole
    high: Whole
    derived: Mask
    """[columns] is no decision: its best value follows from the others."""

    @property
    def size(self) -> int:
        return len(self.cost)

    @property
    def nonzeros(self) -> int:
        return int(self.size + self.rows.nnz)

    @cached_property
    def columns(self) -> sparse.csr_array:
        return self.rows.T.tocsr()

    @cached_property
    def two_valued(self) -> Mask:
        return self.high - self.low <= 1

    @cached_property
    def arrays(self) -> Arrays:
        return Arrays(
            Sparse.of(self.rows), Sparse.of(self.columns), self.lower, self.upper, self.low, self.high
        )

    @cached_property
    def extremes(self) -> tuple[Whole, Whole]:
        """The least and the most that each row can sum to."""
        rows, width = self.rows, self.high - self.low
        base = rows @ self.low
        least, most = (base + with_data(rows, cut(rows.data, 0)) @ width for cut in (np.minimum, np.maximum))
        return least, most

    @cached_property
    def spans(self) -> Whole:
        """[rows] the most that one column can move the row."""
        rows = self.rows
        return per_row(np.maximum, np.abs(rows.data) * (self.high - self.low)[rows.indices], rows.indptr)

    def excess(self, point: Whole) -> Whole:
        """[rows] positive above the upper side, negative below the lower one."""
        activity = self.rows @ point
        return activity - np.clip(activity, self.lower, self.upper)
