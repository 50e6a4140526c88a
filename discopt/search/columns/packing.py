"""`Packing`: choices that compete for capacities, as in generalised assignment and multiple knapsacks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.numerics.csr import per_row
from discopt.program.milp import Milp
from discopt.program.program import Floats, Indices

_MOST_ROOM = 4000  # A knapsack's table has a cell for each unit of room; a larger bin gets a coarser unit.


class Packing(NamedTuple):
    """Options, sorted by bin. Exactly one option of each choice must be taken."""

    variable: Indices
    """-1 for the option of taking nothing."""
    choice: Indices
    bin: Indices
    weight: Indices
    cost: Floats
    capacity: Indices
    """[bins]; the last is for the options that take no room."""

    def only(self, options: Indices) -> Packing:
        return Packing._make([*(field[options] for field in self[:-1]), self.capacity])


class Found(NamedTuple):
    packing: Packing
    row: Indices
    """[choices] the row that says so, or -1 for a variable that is a choice by itself."""
    sign: Floats
    """[choices] of that row's coefficients; 0 if there is none."""
    is_exact: bool
    """False if weights were rounded up, so that some feasible points are no packings."""


def find_packing(milp: Milp) -> Found | None:
    """The structure, if it is all there is."""
    rows, lengths = milp.rows, np.diff(milp.rows.indptr)
    if not milp.is_binary or len(lengths) < 3 or rows.nnz > 2 * milp.size:
        return None
    rising, falling = (per_row(np.logical_and, sign * rows.data > 0, rows.indptr) for sign in (1, -1))
    lower, upper = np.where(rising, milp.lower, -milp.upper), np.where(rising, milp.upper, -milp.lower)
    weights = np.abs(rows.data)
    chooses = per_row(np.logical_and, weights == 1, rows.indptr) & (upper == 1) & (lower <= 1)
    holds = ~chooses & (lower <= 0) & (upper >= 0) & np.isfinite(upper)
    if not ((rising | falling) & (chooses | holds)).all() or holds.sum() < 2 or not chooses.any():
        return None
    choosing = np.repeat(chooses, lengths)
    if any(np.bincount(rows.indices[part], minlength=1).max() > 1 for part in (choosing, ~choosing)):
        return None
    whole = (per_row(np.logical_and, weights % 1 == 0, rows.indptr) & (upper <= _MOST_ROOM))[holds]
    room = np.maximum(upper - milp.slack, 1e-300)[holds]
    capacity = np.append(np.where(whole, upper[holds], _MOST_ROOM), 0).astype(np.int64)
    units = np.repeat(np.where(whole, 1, room / _MOST_ROOM), lengths[holds])

    choice, bins = np.full(milp.size, -1), np.full(milp.size, holds.sum())
    weight = np.zeros(milp.size, np.int64)
    choice[rows.indices[choosing]] = np.repeat(np.arange(chooses.sum()), lengths[chooses])
    bins[rows.indices[~choosing]] = np.repeat(np.arange(holds.sum()), lengths[holds])
    weight[rows.indices[~choosing]] = np.ceil(np.minimum(weights[~choosing], 2 * _MOST_ROOM * units) / units)
    alone = np.flatnonzero(choice < 0)
    choice[alone] = chooses.sum() + np.arange(len(alone))
    optional = np.flatnonzero(np.append(lower[chooses] <= 0, np.ones(len(alone), dtype=bool)))
    own = np.arange(milp.size), choice, bins, weight, milp.cost
    nothing = map(np.asarray, (-1, optional, holds.sum(), 0, 0.0))
    fields = [np.append(a, np.broadcast_to(b, len(optional))) for a, b in zip(own, nothing, strict=True)]
    packing = Packing._make([*fields, capacity])
    origin = np.append(np.flatnonzero(chooses), np.full(len(alone), -1))
    sign = np.where(origin < 0, 0.0, np.where(rising[origin], 1.0, -1.0))
    return Found(packing.only(np.argsort(packing.bin, kind="stable")), origin, sign, bool(whole.all()))
