"""Cutting a neighbourhood out of a lattice: fix columns at a feasible point, the farthest first.

What a fixed column implies is fixed with it, so the size that is asked for is the size that is really left.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from discopt.program.program import Indices, Mask
from discopt.runtime.jit import inlined, kernel
from discopt.search.clauses.lattice import Arrays, Lattice, Sparse, Whole

_BATCHES = 8  # Columns are fixed a share at a time, since a long row would otherwise be read once for each.
_PASSES = 12  # Over the nonzeros. Bounds can creep round a cycle of rows, and propagation is optional.
_SETTLING_PASSES = 6


class Part(NamedTuple):
    model: Lattice
    columns: Indices
    """Where its columns stand in the whole."""
    point: Whole
    """Feasible for the whole, and no worse than the centre."""


class _Box(NamedTuple):
    point: Whole
    low: Whole
    high: Whole
    least: Whole
    most: Whole
    spans: Whole
    waiting: Whole
    """A stack of rows to read, and last its height."""
    is_waiting: Mask


def carve(model: Lattice, centre: Whole, order: Whole, held: Mask, keep: int, most_free: int) -> Part:
    """Leave `keep` of the `held` columns free, and at most `most_free` in all. `order` is nearest first."""
    count, arrays = len(model.lower), model.arrays
    copies = (array.copy() for array in (centre, model.low, model.high, *model.extremes, model.spans))
    box = _Box._make([*copies, np.zeros(count + 1, dtype=np.int64), np.zeros(count, dtype=bool)])
    for marked, left in ((held, keep), (np.ones(model.size, dtype=bool), most_free)):
        if np.count_nonzero(marked & (box.low < box.high)) > left:
            _fix(arrays, box, order, marked, left)
            _settle(arrays, box, model.cost)
    free = np.flatnonzero(box.low < box.high)
    binding = np.flatnonzero((box.least < model.lower) | (box.most > model.upper))
    place = np.full(model.size, -1, dtype=np.int32)
    place[free] = np.arange(len(free))
    room = int((arrays.columns.starts[free + 1] - arrays.columns.starts[free]).sum())
    rows = Sparse(np.zeros(len(binding) + 1, np.int64), np.empty(room, np.int32), np.empty(room, np.int64))
    fixed = np.zeros(len(binding), dtype=np.int64)
    used = _extract(arrays.rows, binding, place, box.point, rows, fixed)
    matrix = sparse.csr_array((rows.data[:used], rows.indices[:used], rows.starts), (len(binding), len(free)))
    lower = np.maximum(model.lower[binding], box.least[binding]) - fixed
    upper = np.minimum(model.upper[binding], box.most[binding]) - fixed
    part = Lattice(model.cost[free], matrix, lower, upper, box.low[free], box.high[free], model.derived[free])
    return Part(part, free, box.point)


def cut(model: Lattice, centre: Whole, free: Indices) -> Part:
    """Exactly these columns, with no propagation: the work is in proportion to them."""
    columns = model.columns[free]
    touched, numbers = np.unique(columns.indices, return_inverse=True)
    rows = sparse.csr_array((columns.data, numbers, columns.indptr), (len(free), len(touched))).T.tocsr()
    fixed = (model.rows @ centre)[touched] - rows @ centre[free]
    lower, upper = model.lower[touched] - fixed, model.upper[touched] - fixed
    part = Lattice(
        model.cost[free], rows, lower, upper, model.low[free], model.high[free], model.derived[free]
    )
    return Part(part, free, centre)


@inlined
def _narrow(model: Arrays, box: _Box, column: int, low: int, high: int) -> None:
    rise, fall = low - box.low[column], high - box.high[column]
    box.low[column], box.high[column] = low, high
    columns = model.columns
    for k in range(columns.starts[column], columns.starts[column + 1]):
        row, a = columns.indices[k], columns.data[k]
        box.least[row] += a * (rise if a > 0 else fall)
        box.most[row] += a * (fall if a > 0 else rise)
        room = min(model.upper[row] - box.least[row], box.most[row] - model.lower[row])
        if room < box.spans[row] and not box.is_waiting[row]:
            box.is_waiting[row] = True
            box.waiting[box.waiting[-1]] = row
            box.waiting[-1] += 1


@kernel
def _fix(model: Arrays, box: _Box, order: Whole, marked: Mask, keep: int) -> None:
    rows, free, position = model.rows, 0, len(order)
    work = _PASSES * len(rows.data)
    for column in range(len(marked)):
        free += marked[column] and box.low[column] < box.high[column]
    while free > keep and position:
        batch = (free - keep) // _BATCHES + 1
        while batch and position:
            position -= 1
            column = order[position]
            if marked[column] and box.low[column] < box.high[column]:
                _narrow(model, box, column, box.point[column], box.point[column])
                batch, free = batch - 1, free - 1
        while box.waiting[-1] and work > 0:
            box.waiting[-1] -= 1
            row, span = box.waiting[box.waiting[-1]], 0
            work -= rows.starts[row + 1] - rows.starts[row]
            for k in range(rows.starts[row], rows.starts[row + 1]):
                column, a = rows.indices[k], rows.data[k]
                low, high = box.low[column], box.high[column]
                if low == high:
                    continue
                above, below = model.upper[row] - box.least[row], box.most[row] - model.lower[row]
                if min(above, below) < abs(a) * (high - low):
                    up, down = (above, below) if a > 0 else (below, above)
                    low, high = max(low, high - down // abs(a)), min(high, low + up // abs(a))
                    _narrow(model, box, column, low, high)
                    free -= marked[column] and low == high
                span = max(span, abs(a) * (high - low))
            box.spans[row], box.is_waiting[row] = span, False


@kernel
def _settle(model: Arrays, box: _Box, cost: Whole) -> None:
    """A column that no row holds back moves to its cheaper end."""
    columns, size = model.columns, len(cost)
    for sweep in range(_SETTLING_PASSES):
        changed = False
        for step in range(size):
            column = size - 1 - step if sweep % 2 else step
            if box.low[column] == box.high[column]:
                continue
            may_fall, may_rise = cost[column] >= 0, cost[column] <= 0
            for k in range(columns.starts[column], columns.starts[column + 1]):
                row, positive = columns.indices[k], columns.data[k] > 0
                capped, floored = box.most[row] > model.upper[row], box.least[row] < model.lower[row]
                may_rise &= not (capped if positive else floored)
                may_fall &= not (floored if positive else capped)
                if not (may_fall or may_rise):
                    break
            if may_fall or may_rise:
                if not (may_fall and may_rise):
                    box.point[column] = box.low[column] if may_fall else box.high[column]
                _narrow(model, box, column, box.point[column], box.point[column])
                changed = True
        if not changed:
            return


@kernel
def _extract(
    rows: Sparse, binding: Whole, place: np.ndarray, point: Whole, part: Sparse, fixed: Whole
) -> int:
    used = 0
    for number in range(len(binding)):
        for k in range(rows.starts[binding[number]], rows.starts[binding[number] + 1]):
            column = rows.indices[k]
            if place[column] < 0:
                fixed[number] += rows.data[k] * point[column]
            else:
                part.indices[used], part.data[used] = place[column], rows.data[k]
                used += 1
        part.starts[number + 1] = used
    return used
