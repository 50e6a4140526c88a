"""Repair as optimisation: broken rows get a slack that costs, and more so the longer they stay broken."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from discopt.numerics.csr import magnitudes
from discopt.program.program import Bits
from discopt.runtime.remote import Library
from discopt.search.budget import Budget
from discopt.search.clauses.explorer import Explorer
from discopt.search.clauses.lattice import Lattice, Whole
from discopt.search.clauses.scaling import Scaled
from discopt.search.situation import Situation

_STUCK = 2  # Steps without a gain after which broken rows weigh more.
_RESTART = 40  # Times the starts so far: steps without coming closer after which it starts afresh.
_WIDEST = 2.0**16  # The range of the weights.


class Repair:
    """Starts in turn from the population's closest point and from the empty one."""

    def __init__(self, scaled: Scaled, situation: Situation) -> None:
        self._scaled, self._situation, self._starts = scaled, situation, 0
        self.violation, self._stale = math.inf, 0
        self._start()

    def step(self, library: Library, budget: Budget) -> Bits | None:
        """A point that is closer than any since the last start."""
        if self._stale > _RESTART * self._starts:
            self._start()
        explorer, size = self._explorer, self._scaled.lattice.size
        if (point := explorer.step(library, budget, {})) is not None:
            explorer.centre = point
        slacks, self._stale = explorer.centre[size:], self._stale + 1
        if explorer.failures and explorer.failures % _STUCK == 0:
            explorer.model.cost[size:] += self._weights * (slacks > 0)
        if not self._weights @ slacks < self.violation:
            return None
        self.violation, self._stale = int(self._weights @ slacks), 0
        return self._scaled.bits(explorer.centre[:size])

    def _start(self) -> None:
        scaled, situation = self._scaled, self._situation
        empty, closest = scaled.lift(np.zeros(situation.program.size, np.uint8)), situation.hints.closest
        start = empty if closest is None or self._starts % 2 else scaled.lift(closest)
        model, centre = elastic(scaled.lattice, start, [empty])
        self._explorer = Explorer(model, centre, situation.random)
        self._weights = model.cost[scaled.lattice.size :].copy()
        self.violation, self._stale, self._starts = math.inf, 0, self._starts + 1


def elastic(model: Lattice, start: Whole, others: list[Whole]) -> tuple[Lattice, Whole]:
    """A lattice whose cost is the violation, and `start` in it.

    Rows that `others` break may give way too. The rest stay hard, and so keep their power to propagate.
    """
    excess = model.excess(start)
    every = np.array([excess, *map(model.excess, others)])
    over, under = np.flatnonzero(every.max(axis=0) > 0), np.flatnonzero(every.min(axis=0) < 0)
    rows, signs = np.append(over, under), np.repeat([-1, 1], [len(over), len(under)])
    count = len(rows)
    slacks = sparse.csr_array((signs, (rows, np.arange(count))), (len(excess), count), dtype=np.int64)
    typical = np.maximum(magnitudes(model.rows)[rows] / np.maximum(np.diff(model.rows.indptr)[rows], 1), 1)
    weights = np.rint(np.minimum(typical.max(initial=1) / typical, _WIDEST)).astype(np.int64)
    lattice = Lattice(
        np.append(np.zeros_like(model.cost), weights),
        sparse.hstack([model.rows, slacks], format="csr"),
        model.lower,
        model.upper,
        np.pad(model.low, (0, count)),
        np.append(model.high, (-signs * every[:, rows]).max(axis=0)),
        np.append(model.derived, np.ones(count, dtype=bool)),
    )
    return lattice, np.append(start, np.maximum(-signs * excess[rows], 0))
