"""Finding in a face that its integers are times, some of which must keep apart in one order or the other.

``(end[a] <= start[b]) | (end[b] <= start[a])``, ``abs(f[a] - f[b]) >= gap`` and a pair of big-M rows all come
to a switch with a difference of two times on either side. A makespan or a tardiness is one more time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from discopt.numerics.arrays import Floats, Indices, Mask
from discopt.program.face import Face


class Precedences(NamedTuple):
    """An arc in force says ``time[head] >= time[tail] + rise``. No time gains from being late."""

    times: Indices
    """The column of each."""
    earliest: Floats
    latest: Floats
    tail: Indices
    head: Indices
    rise: Floats
    switch: Indices
    """[arcs] the column that chooses between this arc and its reverse; -1 if it is always in force."""
    state: Mask
    """[arcs] the value of that column that puts it in force."""


def find_precedences(face: Face) -> Precedences | None:
    if face.quadratic.nnz or (face.cost < 0).any() or not 0 < np.diff(face.rows.indptr).max(initial=0) <= 3:
        return None
    sides = np.append(face.upper, -face.lower)
    finite = np.flatnonzero(np.isfinite(sides))
    entries, sides = sparse.vstack([face.rows, -face.rows], format="csr")[finite].tocoo(), sides[finite]
    row, column, weight = entries.row, entries.col, entries.data
    rising, falling = (np.bincount(column[sign * weight > 0], minlength=face.size) for sign in (1, -1))
    is_switch = face.binary & (rising == 1) & (falling == 1) & (face.cost == 0)
    times, switched = np.flatnonzero(~is_switch), is_switch[column]
    if not switched.any() or (np.abs(weight[~switched]) != 1).any():
        return None

    found = np.full((3, len(sides)), -1)
    for own, among in zip(found, (switched, ~switched & (weight > 0), ~switched & (weight < 0)), strict=True):
        own[row[among]] = column[among]
    if np.count_nonzero(found >= 0) < len(row):
        return None
    switch, (tail, head) = found[0], np.where(found[1:] >= 0, times.searchsorted(found[1:]), -1)
    big = np.bincount(row[switched], weight[switched], len(sides))
    rise, is_arc, fixed = big.clip(0) - sides, (tail >= 0) & (head >= 0), switch < 0
    one, other = np.flatnonzero(~fixed)[switch[~fixed].argsort()].reshape(-1, 2).T
    mirrored = (tail[one] == head[other]) & (head[one] == tail[other])
    if not (mirrored.all() and is_arc[~fixed].all()) or _has_cycle(tail, head, is_arc & fixed, len(times)):
        return None

    earliest, latest = face.low[times], face.high[times]
    released, due = (head >= 0) & ~is_arc, (tail >= 0) & ~is_arc
    np.maximum.at(earliest, head[released], rise[released])
    np.minimum.at(latest, tail[due], -rise[due])
    return Precedences(times, earliest, latest, *(of[is_arc] for of in (tail, head, rise, switch, big > 0)))


def _has_cycle(tail: Indices, head: Indices, chosen: Mask, count: int) -> bool:
    graph = sparse.coo_array((np.ones(chosen.sum()), (tail[chosen], head[chosen])), shape=(count, count))
    return bool(connected_components(graph, connection="strong")[0] < count)
