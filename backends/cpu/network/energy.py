"""What the sweeps minimise: the objective plus, for each bound of each row, a weight times its excess.

The count of undefined terms is the last row, so an undefined point is infeasible but can be left.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.backends.cpu.kernel_arrays import Array, keep_best
from discopt.backends.cpu.lanes import Vector, lanes, load, maximum, minimum, store, where
from discopt.backends.cpu.network.layout import Layout
from discopt.backends.cpu.network.passes import Point, add_to
from discopt.backends.cpu.network.tables import Table
from discopt.backends.cpu.network.trial import Journal
from discopt.backends.jobs import DECAY, RISE, WEIGHT_RANGE
from discopt.runtime.jit import inlined

STATUS_ROWS = 8
BROKEN, VIOLATION, PICKED, PICKED_SCORE = range(4, STATUS_ROWS)
"""The rows of `Energy.status`, after the four of a stage of the schedule."""


class Energy(NamedTuple):
    rows: Table
    """`lower` and `upper` with the tolerance added, the `unit` of violation, and the first `weight`."""
    weights: Array
    """Rows 2r and 2r + 1 weigh the lower and the upper bound of row r."""
    shift: Array
    status: Array
    """The stage's settings, the number of broken bounds, their total excess, and the outcome of a scan."""
    best: Array
    records: Array


@inlined
def _excesses(energy: Energy, row: int, activity: Vector) -> tuple[Vector, Vector]:
    return maximum(energy.rows[row].lower - activity, 0.0), maximum(activity - energy.rows[row].upper, 0.0)


@inlined
def change_of(
    layout: Layout, point: Point, journal: Journal, energy: Energy, touched: int
) -> tuple[Vector, ...]:
    """A trial's change in energy, in the number of broken bounds and in the violation."""
    change = broken = violation = lanes(0.0, np.float64)
    for position in range(touched):
        index = journal.touched[position]
        if index == layout.objective:
            change += load(point.sums, index) - load(journal.saved, position)
        elif index < layout.objective:
            was_below, was_above = _excesses(energy, index, load(journal.saved, position))
            below, above = _excesses(energy, index, load(point.sums, index))
            change += (below - was_below) * load(energy.weights, 2 * index)
            change += (above - was_above) * load(energy.weights, 2 * index + 1)
            broken += lanes(below + above > 0.0, broken) - lanes(was_below + was_above > 0.0, broken)
            violation += (below + above - was_below - was_above) * (1.0 / energy.rows[index].unit)
    return change, broken, violation


@inlined
def book(energy: Energy, taken: Vector, broken: Vector, violation: Vector) -> None:
    add_to(energy.status, BROKEN, where(taken, broken, 0.0))
    add_to(energy.status, VIOLATION, where(taken, violation, 0.0))


@inlined
def recount(point: Point, energy: Energy) -> None:
    broken = violation = lanes(0.0, np.float64)
    for row in range(len(energy.rows)):
        below, above = _excesses(energy, row, load(point.sums, row))
        broken += lanes(below + above > 0.0, broken)
        violation += (below + above) / energy.rows[row].unit
    store(energy.status, BROKEN, broken)
    store(energy.status, VIOLATION, violation)


@inlined
def reweigh(point: Point, energy: Energy) -> None:
    """Raise the weights of broken bounds, and let the others decay."""
    rise, decay = 1.0 + load(energy.status, RISE), 1.0 - load(energy.status, DECAY)
    for row in range(len(energy.rows)):
        excesses, first = _excesses(energy, row, load(point.sums, row)), energy.rows[row].weight
        for side in range(2):
            weight = load(energy.weights, 2 * row + side) * where(excesses[side] > 0.0, rise, decay)
            store(
                energy.weights,
                2 * row + side,
                minimum(maximum(weight, first / WEIGHT_RANGE), first * WEIGHT_RANGE),
            )


@inlined
def record(layout: Layout, point: Point, energy: Energy) -> None:
    """Keep the point in the lanes where it is the best so far."""
    violation = where(load(energy.status, BROKEN) > 0.0, maximum(load(energy.status, VIOLATION), 1e-300), 0.0)
    keep_best(point.bits, energy.best, energy.records, load(point.sums, layout.objective), violation)
