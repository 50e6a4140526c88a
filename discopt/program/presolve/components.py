"""Small independent parts of a program, all enumerated at once."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from discopt.program.presolve.propagation import FREE, Domain
from discopt.program.program import Indices, Mask, Program

_LARGEST = 10  # Variables in a part that is enumerated.
_CROWDED = 24  # A variable in this many rows is seldom in a small part.
_BATCH = 1 << 18  # Numbers held at once.


def solve_small_components(program: Program, hidden: Mask, work: float) -> Domain | None:
    """Fix each small part at its optimum; `None` if one has no feasible point. Rows may not be empty.

    A part with a `hidden` variable stays.
    """
    domain = np.full(program.size, FREE, dtype=np.int8)
    rows = program.rows
    if program.size < 2 or program.nonzeros > work or not _may_be_alone(program).any():
        return domain
    count, part = _parts(program)
    if count == 1:
        return domain
    row_part = part[rows.indices[rows.indptr[:-1]]]
    sizes = np.bincount(part)
    entries = np.bincount(part, 1 + np.diff(program.quadratic.indptr))
    entries += np.bincount(row_part, np.diff(rows.indptr), count)
    # Within a row's tolerance only the model as written can say what is feasible.
    sizes[row_part[program.tolerance > 0]] = sizes[part[hidden]] = _LARGEST + 1
    cost = np.cumsum(np.bincount(np.minimum(sizes, _LARGEST + 1), entries, _LARGEST + 2))[: _LARGEST + 1]
    affordable = np.flatnonzero(cost * 2.0 ** np.arange(_LARGEST + 1) <= work)[-1]
    small = sizes <= affordable
    if not small.any():
        return domain
    members = np.flatnonzero(small[part])
    members = members[np.argsort(part[members], kind="stable")]
    number = np.cumsum(small) - 1
    inside = np.flatnonzero(small[row_part])
    best = _best_patterns(program, members, number[part[members]], inside, number[row_part[inside]])
    if best is None:
        return None
    domain[members] = best
    return domain


def _may_be_alone(program: Program) -> Mask:
    """A quick test that spares most models the search for parts: few neighbours, and theirs have few too."""
    rows, lengths = program.rows, np.diff(program.rows.indptr)
    crowd = np.bincount(
        rows.indices, np.repeat(np.where(lengths > _LARGEST, _CROWDED, 1), lengths), program.size
    )
    crowded = (crowd >= _CROWDED) | (np.diff(program.quadratic.indptr) >= _LARGEST)
    return ~crowded & (program.quadratic @ crowded.astype(np.float64) == 0)


def _parts(program: Program) -> tuple[int, Indices]:
    """Label the variables; a row links each of its members to its first."""
    rows = program.rows
    first = np.repeat(rows.indices[rows.indptr[:-1]], np.diff(rows.indptr))
    links = sparse.csr_array((np.ones(rows.nnz), (rows.indices, first)), shape=program.quadratic.shape)
    return connected_components(links + abs(program.quadratic), directed=False)


def _best_patterns(
    program: Program, members: Indices, part: Indices, inside: Indices, row_part: Indices
) -> Indices | None:
    """Pattern k gives the i-th member of every part bit i of k; `part` is sorted."""
    rank = np.arange(len(members)) - np.searchsorted(part, part)
    count, patterns = part[-1] + 1, 2 << rank.max()
    by_part, rows_by_part = (
        sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))), shape=(count, len(labels)))
        for labels in (part, row_part)
    )
    rows, quadratic = program.rows[inside][:, members], program.quadratic[members][:, members]
    least, choice = np.full(count, np.inf), np.zeros(count, dtype=np.int64)
    batch = max(1, _BATCH // (len(members) + len(inside)))
    for start in range(0, patterns, batch):
        x = (np.arange(start, min(start + batch, patterns)) >> rank[:, None] & 1).astype(np.float64)
        activity = rows @ x
        broken = (activity < program.lower[inside, None]) | (activity > program.upper[inside, None])
        values = by_part @ (x * (program.linear[members, None] + quadratic @ x / 2))
        values[rows_by_part @ broken > 0] = np.inf
        lowest = values.min(axis=1)
        choice = np.where(lowest < least, start + values.argmin(axis=1), choice)
        least = np.minimum(least, lowest)
    return choice[part] >> rank & 1 if np.isfinite(least).all() else None
