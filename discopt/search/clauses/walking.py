"""Ordering a lattice's columns by a random walk along its rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.program.program import Indices
from discopt.runtime.jit import kernel
from discopt.search.clauses.lattice import Arrays, Lattice, Whole

ALL = 2**31
_SHORT = 3  # Rows up to this length are read in order, which spares a division.
_STRIDE = 2_147_483_647  # A prime, so that it visits every place of a shorter row, in a scattered order.


class _Walk(NamedTuple):
    order: Whole
    direction: np.ndarray
    """[columns] 1 or -1: the move for which the walk took the column; 0 if it has not."""
    read: Whole
    """[2 * rows] entries that were looked at to lower each row, and to raise it."""
    point: Whole
    activity: Whole


def walk(
    model: Lattice,
    centre: Whole,
    seeds: Indices,
    random: np.random.Generator,
    fan: int,
    blocking: bool,
    length: int,
) -> Whole:
    """The first `length` columns or so, breadth first from distinct `seeds`, `fan` at a time from a row.

    A `blocking` walk follows a move: the rows that it would break, and the columns that could mend those.
    """
    size, count = model.size, len(seeds)
    order, direction = np.empty(size, dtype=np.int64), np.zeros(size, dtype=np.int8)
    order[:count] = seeds
    cheaper_above = (model.cost[seeds] < 0) & (centre[seeds] < model.high[seeds])
    direction[seeds] = np.where((centre[seeds] == model.low[seeds]) | cheaper_above, 1, -1)
    activity = model.rows @ centre if blocking else model.lower
    for blocked, width in ((True, fan), (False, fan), (False, ALL))[0 if blocking else 1 :]:
        if count < length:
            state = _Walk(order, direction, np.zeros(2 * len(activity), dtype=np.int64), centre, activity)
            count = _spread(model.arrays, state, count, length, width, blocked, int(random.integers(ALL)))
    if count < length:
        order[count:], count = random.permutation(np.flatnonzero(direction == 0)), size
    return order[:count]


@kernel
def _spread(model: Arrays, state: _Walk, count: int, length: int, fan: int, blocking: bool, salt: int) -> int:
    rows, columns, head = model.rows, model.columns, 0
    while head < count < length:
        source = state.order[head]
        head += 1
        first = columns.starts[source]
        degree = columns.starts[source + 1] - first
        k = first + (salt + source * 7919) % max(degree, 1)
        for _ in range(degree):
            k = k + 1 if k + 1 < first + degree else first
            row, change = columns.indices[k], columns.data[k] * state.direction[source]
            if blocking and model.lower[row] <= state.activity[row] + change <= model.upper[row]:
                continue
            side, start = 2 * row + (blocking and change < 0), rows.starts[row]
            width, taken = rows.starts[row + 1] - start, 0
            while taken < fan and state.read[side] < width:
                entry = start + state.read[side]
                if width > _SHORT:
                    entry = start + (salt + row * 104729 + state.read[side] * _STRIDE) % width
                state.read[side] += 1
                column = rows.indices[entry]
                if state.direction[column]:
                    continue
                rises = (rows.data[entry] > 0) == (change < 0)
                if blocking and state.point[column] == (model.high[column] if rises else model.low[column]):
                    continue
                state.order[count], state.direction[column] = column, 1 if rises else -1
                count, taken = count + 1, taken + 1
    return count
