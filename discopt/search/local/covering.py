"""Finding that a program is a cover: each row wants one of its columns, and each column costs.

A packing is the cover of its conflicts by the columns that are left out.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from discopt.program.face import Face
from discopt.program.program import Floats, Mask
from discopt.search.local.remembering import remembered

_MOST_PAIRS = 3_000_000  # From spelling out "at most one of these"; more would take too long to build.
_SPREAD = 0.1  # Of costs that count as alike, relative to their mean.


@dataclass(frozen=True, eq=False)
class Covering:
    """A column is chosen when the face's column has the value `wanted`."""

    wanted: Mask
    cost: Floats
    offset: float
    rows: sparse.csr_array
    """Those that do not have two columns."""
    pairs: sparse.csr_array
    """[columns, columns] symmetric."""

    @property
    def height(self) -> float:
        """The mean number of rows of a column."""
        return (self.rows.nnz + self.pairs.nnz) / len(self.cost)

    @property
    def has_one_cost(self) -> bool:
        return bool(self.cost.min() == self.cost.max())

    @cached_property
    def is_even(self) -> bool:
        """Whether costs are so alike that the linear relaxation will say little of which columns to take."""
        return bool(self.cost.std() <= _SPREAD * self.cost.mean())

    @cached_property
    def all_rows(self) -> sparse.csr_array:
        """With the pairs."""
        ends = np.column_stack(sparse.triu(self.pairs).nonzero()).ravel()
        entries = np.ones(len(ends), dtype=bool), ends, np.arange(0, len(ends) + 1, 2)
        pairs = sparse.csr_array(entries, shape=(len(ends) // 2, len(self.cost)))
        return sparse.vstack([self.rows, pairs], format="csr")

    def point(self, chosen: Mask) -> Floats:
        """In the face's columns."""
        return (chosen == self.wanted).astype(np.float64)


@remembered
def find_covering(face: Face) -> Covering | None:
    """`None` unless each row says "at least one" or "all but one" of columns that the objective resists."""
    rows, lengths = face.rows, np.diff(face.rows.indptr)
    if face.quadratic.nnz or not rows.nnz or not face.binary.all() or (np.abs(rows.data) != 1).any():
        return None
    negatives = (lengths - rows @ np.ones(face.size)) / 2
    floored, capped = face.lower > -negatives, face.upper < lengths - negatives
    if (floored == capped).any():
        return None
    helps = (rows.data > 0) == floored.repeat(lengths)
    wanted = face.cost > 0
    wanted[rows.indices] = helps
    cost = np.where(wanted, face.cost, -face.cost)
    need = np.ceil(np.where(floored, face.lower + negatives, lengths - negatives - face.upper))
    paired = (need == lengths - 1) & (lengths > 1)
    if (wanted[rows.indices] != helps).any() or (cost < 0).any() or not cost.any():
        return None
    if not (paired | ((need == 1) & (lengths > 0))).all():
        return None
    if (lengths[paired & (lengths > 2)] ** 2.0).sum() > 2 * _MOST_PAIRS:
        return None
    pattern = sparse.csr_array((np.ones(rows.nnz, dtype=bool), rows.indices, rows.indptr), shape=rows.shape)
    packings = pattern if paired.all() else pattern[paired]
    pairs = (packings.T.tocsr() @ packings).tocsr()
    pairs.data[pairs.indices == np.arange(face.size).repeat(np.diff(pairs.indptr))] = False
    pairs.eliminate_zeros()
    offset = face.offset + float(face.cost[~wanted].sum())
    return Covering(wanted, cost, offset, pattern[~paired], pairs.T.tocsr())  # Transposing sorts it.
