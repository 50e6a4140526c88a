"""Moving many integers at once under a smooth objective: a linear model of chords, in a shrinking box.

Each integer's effect is measured a step up and a step down, and HiGHS chooses how far each goes, so amounts
shift along any equalities. For a separable convex objective this is Hochbaum and Shanthikumar's scaling.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from discopt.program.face import Face
from discopt.program.integers import Integers
from discopt.program.program import Bits, Floats, Indices, Program
from discopt.search.budget import Budget
from discopt.search.exact.highs import Highs, highs_library, least_seconds
from discopt.search.finding import Finding
from discopt.search.operator import Bid, Operator
from discopt.search.situation import Situation

_WIDE = 8  # The sweeps do as well on integers with fewer values.
_WORK, _ENTRY_SECONDS = 20_000_000, 2e-9  # Entries evaluated in a round. Beyond it, only some integers move.
_FEWEST_MOVERS = 8
_EFFORT = 0.03
_FIRST_SHARE = 1 / 4  # Of each integer's range.
_SHRINKAGE = 1 / 4
_ENOUGH, _STEADY = 0.5, 0.8  # Of the last round's gain: below one the box shrinks, above the other it grows.


class Steps(Operator):
    """It rests once steps of 1 gain nothing, until another operator finds a better point."""

    name, weight, exact = "integer steps", 24.0, True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        program = situation.program
        wraps = program.network is not None and program.network.wraps_torch
        self._suits = False if program.digits is None or program.is_linear or wraps else None
        self._library = highs_library(situation)
        self._share, self._last_gain = _FIRST_SHARE, 0.0
        self._exhausted: Bits | None = None

    def suits(self) -> bool:
        program, face = self.situation.program, self.situation.face
        if face is not None and not face.quadratic.nnz and program.squares is None and not face.noise >= 1:
            return False
        flat = replace(program, quadratic=sparse.csr_array(program.quadratic.shape), network=None)
        self._integers = Integers.of(flat)
        self._wide = np.flatnonzero(self._integers.high >= _WIDE)
        return len(self._wide) > 0 and 2 * _FEWEST_MOVERS * program.nonzeros <= _WORK

    def bid(self) -> Bid | None:
        centre = self._centre()
        is_spent = centre is None or (self._exhausted is not None and np.array_equal(centre, self._exhausted))
        return None if is_spent or not self._library.is_usable else Bid(self.weight)

    def run(self, budget: Budget) -> Iterator[Finding]:
        situation, ledger = self.situation, self.situation.ledger
        while not (budget.over or ledger.closed) and self.bid() and (centre := self._centre()) is not None:
            count = min(len(self._wide), _WORK // (2 * situation.program.nonzeros))
            movers = np.sort(situation.random.permutation(self._wide)[:count])
            reach = np.ceil(self._share * self._integers.high[movers])
            before, box = ledger.best, _box(situation.program, self._integers, centre, movers, reach)
            effort = Budget(_EFFORT + least_seconds(box), budget.stop, budget.reproducible)
            if math.isfinite(box.offset):
                yield from Highs(box, self._library).search(ledger, effort, light=True)
            budget.charge(effort.spent + 2 * count * situation.program.nonzeros * _ENTRY_SECONDS)
            gain = before - ledger.best if ledger.best < before else 0.0
            if reach.max() == 1 and not gain:
                self._share, self._exhausted = _FIRST_SHARE * situation.random.uniform(0.5, 1), centre
            elif gain <= _ENOUGH * self._last_gain:
                self._share, gain = self._share * _SHRINKAGE, 0.0
            elif gain > _STEADY * self._last_gain > 0:
                self._share = min(2 * self._share, _FIRST_SHARE)
            self._last_gain = gain

    def _centre(self) -> Bits | None:
        point = self.situation.ledger.point
        return self.situation.hints.closest if point is None else point


def _box(program: Program, integers: Integers, centre: Bits, movers: Indices, reach: Floats) -> Face:
    """Its columns are how far each of the `movers` rises, and then how far each falls."""
    values, owners = integers.values(centre), np.tile(movers, 2)
    signs = np.repeat([1.0, -1.0], len(movers))
    room = np.minimum(np.tile(reach, 2), np.append((integers.high - values)[movers], values[movers]))
    probes = np.tile(values, (1 + len(owners), 1))
    probes[1 + np.arange(len(owners)), owners] += signs * room
    worth, activity = program.activities(integers.bits(probes))
    room *= np.isfinite(worth[1:] + worth[0])
    with np.errstate(invalid="ignore"):
        slopes = np.where(room > 0, (worth[1:] - worth[0]) / room, 0.0)
    # Where it is concave, going up and down at once would seem to gain: only the better way stays open.
    up, down = slopes.reshape(2, -1)
    room *= ~np.append((up + down < 0) & (up > down), (up + down < 0) & (up <= down))

    straight, curved = np.flatnonzero(~program.curved_rows), np.flatnonzero(program.curved_rows)
    changes = (activity[1:, curved] - activity[0, curved]).T * (room > 0) / np.maximum(room, 1)
    linear = program.rows[straight][:, integers.first[owners]] @ sparse.diags_array(signs)
    rows, order = sparse.vstack([linear, sparse.csr_array(changes)], "csr"), np.append(straight, curved)
    touched = np.diff(rows.indptr) > 0
    order = order[touched]
    return Face(
        cost=slopes,
        quadratic=sparse.csr_array((len(owners), len(owners))),
        offset=float(worth[0]),
        rows=rows[np.flatnonzero(touched)],
        lower=(program.lower - activity[0])[order],
        upper=(program.upper - activity[0])[order],
        tolerance=program.tolerance[order],
        low=np.zeros(len(owners)),
        high=room,
        integral=np.ones(len(owners), dtype=bool),
        auxiliary=np.zeros(len(owners), dtype=bool),
        lift=lambda bits: (signs * (integers.values(bits) - values)[owners]).clip(0),
        bits=lambda z: integers.bits(values + np.bincount(owners, signs * z, len(values))),
        exact=False,
    )
