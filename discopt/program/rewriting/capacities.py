"""Tying a capacity to the indicator that says whether its bin, server or site is in use."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.numerics.arrays import Floats, Indices, Mask
from discopt.numerics.rows import Rows
from discopt.program.rewriting.columns import Columns, constants, placed, shifted, varying

_WORK = 5_000_000  # Pairs of an entry and an indicator that are looked at.


class _Pins(NamedTuple):
    """Each `row` holds a `column` at 0 while an indicator s is v, and says nothing else."""

    row: Indices
    column: Indices
    code: Indices
    """``2 * s + v``"""


def switch_capacities(
    columns: Columns, objective: Rows, rows: Rows, lower: Floats, upper: Floats
) -> tuple[Rows, Mask]:
    """``load <= room`` becomes ``load <= room * used`` where other rows empty the load unless it is used.

    The integer points stay the same, but the relaxation must now pay for as many bins as it fills. The mask
    tells which rows are still worth having: those others only help where the load's own columns cost.
    """
    room, parts, width = upper - constants(rows), varying(rows), 2 * len(columns)
    pins, kept = _pins(columns, rows, lower, room), np.ones(len(rows), dtype=bool)
    column, code = np.divmod(np.unique(pins.column * width + pins.code), width)
    switches = Rows.from_entries(len(columns), column, code, np.ones(len(code)))
    capped = np.flatnonzero((lower == -np.inf) & (room > 0) & (room < np.inf) & (parts.lengths > 1))
    loads = parts.take(capped)
    loads = loads.select(loads.data > 0)
    if not 0 < switches.lengths[loads.columns].sum() <= _WORK:
        return rows, kept
    votes = Rows(loads.indptr, loads.columns, np.ones(len(loads.data))).times(switches).merged()
    votes = votes.select((votes.data == loads.lengths[votes.owners]) & (votes.data > 1))
    found = np.flatnonzero(votes.lengths)
    chosen, code, loads = capped[found], votes.columns[votes.indptr[found]], loads.take(found)

    plain = (loads.lengths == parts.lengths[chosen]) & columns.whole(rows)[chosen]
    plain &= loads.totals(np.isin(loads.columns, objective.columns)) == 0
    implied = (loads.columns * width + code[loads.owners])[plain[loads.owners]]
    kept[pins.row[np.isin(pins.column * width + pins.code, implied)]] = False
    kept[chosen] = True
    switch, empty_at = np.divmod(code, 2)
    unused = shifted(Rows.single(switch, 2.0 * empty_at - 1), 1 - empty_at)
    return Rows.add(rows, placed(len(rows), (chosen, unused.scaled(room[chosen])))), kept


def _pins(columns: Columns, rows: Rows, lower: Floats, room: Floats) -> _Pins:
    parts = varying(rows)
    pairs = np.flatnonzero((parts.lengths == 2) & columns.whole(rows) & (lower == -np.inf))
    row = np.tile(pairs, 2)
    own, other = (np.append(parts.indptr[pairs] + at, parts.indptr[pairs] + 1 - at) for at in (0, 1))
    column, switch, weight = parts.columns[own], parts.columns[other], parts.data[other]
    holds = (parts.data[own] > 0) & (room[row] == weight.clip(0))
    holds &= parts.data[own] * columns.high[column] <= np.abs(weight)
    holds &= (switch >= columns.inputs) & (columns.high[switch] == 1) & columns.integral[switch]
    return _Pins(row[holds], column[holds], (2 * switch + (weight > 0))[holds])
