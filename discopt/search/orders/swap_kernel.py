"""Annealing by swaps and shifts. A table of what each item would cost in each place prices a move at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.runtime.jit import inlined, kernel
from discopt.search.orders.draws import Array, below

LUCK = 4096
"""Exponential numbers in the table, a power of two."""
LANES = 32
"""Rows are padded to a multiple of this, so that their loops have no scalar remainder."""
_DEARER, _CHEAPER = 1.1, 0.98  # Per sweep, the weight of a broken row and of any other.
_WEIGHT_RANGE = 1e4  # Either way from 1, the cost of a typical move.


class Tables(NamedTuple):
    linear: Array
    """[items, padded places] float32, like the next three."""
    flows: Array
    """[pairs, j, i]"""
    distances: Array
    """[pairs, l, padded k]"""
    bends: Array
    """[pairs, k, l] times a flow, what two single shifts overlook when they make a swap."""
    luck: Array
    exclusive: bool


class SideRows(NamedTuple):
    """By cell, ``item * places + place``, and each in its own unit."""

    starts: Array
    rows: Array
    coefficients: Array
    lower: Array
    upper: Array


class Walk(NamedTuple):
    places: Array
    best: Array
    tenants: Array
    """[places] how many items each holds."""
    costs: Array
    """[items, padded places]"""
    change: Array
    """[padded places] scratch."""
    activity: Array
    weights: Array
    pending: Array
    """[rows] scratch, all zero between moves."""
    cells: Array
    """[4] the cells of the move on trial: entered, left, entered, left."""
    stream: Array


@inlined
def _excess(side: SideRows, row: int, activity: float) -> float:
    return max(side.lower[row] - activity, activity - side.upper[row], 0.0)


@inlined
def _try_rows(side: SideRows, walk: Walk, count: int, allowance: float) -> tuple[bool, int]:
    """Apply the move to the rows if its penalty is within the allowance; also, how many more it breaks."""
    for k in range(count):
        for at in range(side.starts[walk.cells[k]], side.starts[walk.cells[k] + 1]):
            walk.pending[side.rows[at]] += (1 - 2 * (k & 1)) * side.coefficients[at]
    penalty, broken = 0.0, 0
    for k in range(count):
        for at in range(side.starts[walk.cells[k]], side.starts[walk.cells[k] + 1]):
            row = side.rows[at]
            before = _excess(side, row, walk.activity[row])
            after = _excess(side, row, walk.activity[row] + walk.pending[row])
            penalty += walk.weights[row] * (after - before)
            broken += int(after > 0) - int(before > 0)
            walk.pending[row] = 0.0
    if penalty >= allowance:
        return False, 0
    for k in range(count):
        for at in range(side.starts[walk.cells[k]], side.starts[walk.cells[k] + 1]):
            walk.activity[side.rows[at]] += (1 - 2 * (k & 1)) * side.coefficients[at]
    return True, broken


@inlined
def _move(tables: Tables, walk: Walk, item: int, other: int, old: int, new: int) -> None:
    """Update the costs: `item` goes from `old` to `new`, and `other` the other way. -1 stands for none."""
    costs, change, flows, distances = walk.costs, walk.change, tables.flows, tables.distances
    for pair in range(len(flows)):
        for k in range(len(change)):
            change[k] = distances[pair, new, k] - (distances[pair, old, k] if old >= 0 else np.float32(0))
        for i in range(len(costs)):
            flow = flows[pair, item, i] - (flows[pair, other, i] if other >= 0 else np.float32(0))
            if flow != 0:
                for k in range(len(change)):
                    costs[i, k] += flow * change[k]


@inlined
def _refresh(tables: Tables, side: SideRows, walk: Walk) -> int:
    """Compute afresh what follows from the places, so that rounding cannot pile up; count the broken rows."""
    for i in range(len(walk.costs)):
        for k in range(len(walk.change)):
            walk.costs[i, k] = tables.linear[i, k]
    for k in range(len(walk.tenants)):
        walk.tenants[k] = 0
    for row in range(len(walk.activity)):
        walk.activity[row] = 0.0
    for item in range(len(walk.places)):
        _move(tables, walk, item, -1, -1, walk.places[item])
        walk.tenants[walk.places[item]] += 1
        cell = item * len(walk.tenants) + walk.places[item]
        for at in range(side.starts[cell], side.starts[cell + 1]):
            walk.activity[side.rows[at]] += side.coefficients[at]
    broken = 0
    for row in range(len(walk.activity)):
        broken += int(_excess(side, row, walk.activity[row]) > 0)
    return broken


@kernel
def anneal(
    tables: Tables, side: SideRows, walk: Walk, temperatures: Array, uphill: Array, record: float
) -> tuple[bool, int]:
    """One sweep at each temperature, noting in `uphill` the worsening moves of each.

    Return whether `walk.best` now holds a feasible point whose value, less that of the start, is below
    `record`; and the moves made.
    """
    places, costs, cells = walk.places, walk.costs, walk.cells
    items, width, has_rows = len(places), len(walk.tenants), len(walk.activity) > 0
    choices = items + (0 if tables.exclusive and items == width else width)
    broken, value, found, moves = _refresh(tables, side, walk), 0.0, False, 0
    for sweep in range(len(temperatures)):
        temperature = np.float32(temperatures[sweep])
        uphill[sweep] = 0
        for item in range(items):
            draw, old = below(walk.stream, LUCK), np.uint64(places[item])
            for choice in range(item + 1, choices):
                if choice < items:
                    other = np.uint64(choice)
                    new = np.uint64(places[other])
                    change = costs[other, old] - costs[other, new]
                    for pair in range(len(tables.flows)):
                        change += tables.flows[pair, item, other] * tables.bends[pair, old, new]
                else:
                    new, change = np.uint64(choice - items), np.float32(0)
                    if tables.exclusive and walk.tenants[new]:
                        continue
                change += costs[item, new] - costs[item, old]
                allowance = temperature * tables.luck[(draw + choice) & (LUCK - 1)] - change
                if (allowance <= 0 and not broken) or new == old:
                    continue
                partner, source, target = choice if choice < items else -1, np.int64(old), np.int64(new)
                if has_rows:
                    cells[0], cells[1] = item * width + target, item * width + source
                    cells[2], cells[3] = partner * width + source, partner * width + target
                    allowed, more = _try_rows(side, walk, 4 if partner >= 0 else 2, np.float64(allowance))
                    if not allowed:
                        continue
                    broken += more
                _move(tables, walk, item, partner, source, target)
                places[item], old = target, new
                if partner >= 0:
                    places[partner] = source
                else:
                    walk.tenants[source] -= 1
                    walk.tenants[target] += 1
                value += change
                moves += 1
                uphill[sweep] += change > 0.01 * temperature
                if value < record and not broken:
                    record, found = value, True
                    for i in range(items):
                        walk.best[i] = places[i]
        for row in range(len(walk.weights)):
            weight = walk.weights[row] * (_DEARER if _excess(side, row, walk.activity[row]) > 0 else _CHEAPER)
            walk.weights[row] = min(max(weight, 1 / _WEIGHT_RANGE), _WEIGHT_RANGE)
    return found, moves
