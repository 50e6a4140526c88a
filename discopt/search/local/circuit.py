"""Finding a dense circuit in the rows: bits that two rows define as "this sum exceeds that threshold"."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from discopt.program.face import Face
from discopt.program.program import Floats, Indices
from discopt.search.local.terrain import Terrain, extremes, split_rows

_LEAST_SHARE = 0.5  # Of the entries, in the gates' rows: with fewer, the other rows are the difficulty.
_SPARSEST = 50  # Sums for each entry of a column: every move reads them all.
_DEEPEST = 64  # Gates beyond this level stay inputs, like those on a cycle.
_MOST_CELLS = 50_000_000  # Columns times sums, at four bytes each.


@dataclass(frozen=True, eq=False)
class Circuit:
    """The sums are ``weights @ z - bound``. A gate is 1 where its sum is positive; no other sum may be."""

    gates: Indices
    """The columns that the first sums define, each after those that it reads."""
    weights: sparse.csr_array
    bound: Floats
    cost: Floats
    offset: float


def find_circuit(face: Face) -> Circuit | None:
    rows = face.rows
    if not rows.nnz or not face.binary.all() or face.quadratic.nnz or face.tolerance.any():
        return None
    if rows.shape[0] * face.size > min(2 * _SPARSEST * rows.nnz, _MOST_CELLS):
        return None
    if (rows.data % 1).any() or abs(rows).sum(axis=1).max() >= 2**29:
        return None
    terrain = split_rows(face)
    sides, bound = terrain.sides, np.floor(terrain.bound)
    if not sides.nnz or not np.diff(sides.indptr).all():
        return None
    gates, rising, falling, rest = _definitions(terrain)
    order = _in_order(rest[rising][:, gates])
    gates, rising, falling = gates[order], rising[order], falling[order]
    if 2 * np.diff(sides.indptr)[rising].sum() < _LEAST_SHARE * sides.nnz or len(gates) == face.size:
        return None
    others = np.setdiff1d(np.arange(len(bound)), np.append(rising, falling))
    weights = sparse.vstack([rest[rising], sides[others]], format="csr")
    return Circuit(gates, weights, bound[np.append(rising, others)], face.cost, face.offset)


def _definitions(terrain: Terrain) -> tuple[Indices, Indices, Indices, sparse.csr_array]:
    """The gates, the side that raises each, the side that lowers it, and all sides without their big M."""
    sides, bound = terrain.sides, np.floor(terrain.bound)
    leads = np.lexsort((-np.abs(sides.data), terrain.owner))[sides.indptr[:-1]]
    column, big, rest = sides.indices[leads], sides.data[leads], sides.copy()
    rest.data[leads] = 0
    rest.eliminate_zeros()
    is_switch = extremes(rest, terrain.low, terrain.high)[1] + np.minimum(big, 0) <= bound
    # Both sides of a gate come to the same column, sum and threshold; sums are compared by a hash.
    marks = rest.astype(np.int64) @ np.random.default_rng(0).integers(2**63, size=terrain.size)
    threshold = np.where(big < 0, bound, big - bound - 1).astype(np.int64)
    keys = np.column_stack([column, np.where(big < 0, marks, -marks), threshold])
    kinds = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    rising, falling = np.flatnonzero(is_switch & (big < 0)), np.flatnonzero(is_switch & (big > 0))
    _, first, second = np.intersect1d(kinds[rising], kinds[falling], return_indices=True)
    gates, once = np.unique(column[rising[first]], return_index=True)
    return gates, rising[first[once]], falling[second[once]], rest


def _in_order(reads: sparse.csr_array) -> Indices:
    level, reads = np.full(reads.shape[0], _DEEPEST), abs(reads)
    for depth in range(_DEEPEST):
        ready = (level == _DEEPEST) & (reads @ (level == _DEEPEST) == 0)
        if not ready.any():
            break
        level[ready] = depth
    return np.argsort(level, kind="stable")[: np.count_nonzero(level < _DEEPEST)]
