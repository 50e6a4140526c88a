"""Tying a capacity to the indicator that says whether its bin, server or site is in use."""

from __future__ import annotations

import numpy as np

from discopt.numerics.arrays import Floats
from discopt.numerics.rows import Rows
from discopt.program.rewriting.columns import Columns, constants, placed, shifted, varying

_WORK = 5_000_000  # Pairs of an entry and an indicator that are looked at.


def switch_capacities(columns: Columns, rows: Rows, lower: Floats, upper: Floats) -> Rows:
    """``load <= room`` becomes ``load <= room * used`` where other rows empty the load unless it is used.

    The integer points stay the same, but the relaxation must now pay for as many bins as it fills.
    """
    switches = _switches(columns, rows, upper)
    room, parts = upper - constants(rows), varying(rows)
    open_ended = np.flatnonzero((lower == -np.inf) & (room > 0) & (room < np.inf) & (parts.lengths > 1))
    loads = parts.take(open_ended)
    loads = loads.select(loads.data > 0)
    if not 0 < switches.lengths[loads.columns].sum() <= _WORK:
        return rows
    votes = Rows(loads.indptr, loads.columns, np.ones(len(loads.data))).times(switches).merged()
    votes = votes.select((votes.data == loads.lengths[votes.owners]) & (votes.data > 1))
    chosen = open_ended[votes.lengths > 0]
    switch, empty_at = np.divmod(votes.columns[votes.indptr[:-1][votes.lengths > 0]], 2)
    unused = shifted(Rows.single(switch, 2.0 * empty_at - 1), 1 - empty_at)
    return Rows.add(rows, placed(len(rows), (chosen, unused.scaled(room[chosen]))))


def _switches(columns: Columns, rows: Rows, upper: Floats) -> Rows:
    """For each column, ``2 * s + v`` for each indicator s that holds it at 0 by being v."""
    parts, room = varying(rows), upper - constants(rows)
    pairs = np.flatnonzero((parts.lengths == 2) & columns.whole(rows))
    own, other = (np.append(parts.indptr[pairs] + at, parts.indptr[pairs] + 1 - at) for at in (0, 1))
    switch, value = parts.columns[other], parts.data[other] > 0
    holds = (parts.data[own] > 0) & (np.tile(room[pairs], 2) - value * parts.data[other] <= 0)
    holds &= (switch >= columns.inputs) & (columns.high[switch] == 1)
    codes = (2 * switch + value)[holds]
    found = Rows.from_entries(len(columns), parts.columns[own[holds]], codes, np.ones(len(codes))).merged()
    return Rows(found.indptr, found.columns, np.ones(len(found.data)))
