"""What the operators of this folder have in common."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from discopt.program.program import Bits
from discopt.search.budget import Budget
from discopt.search.finding import Finding
from discopt.search.operator import Bid, Operator
from discopt.search.situation import Situation

_HEAD_START = 5e-7  # Seconds for each nonzero: about what the first turns of the population take.
_MOST_REFUSALS = 20  # In a row. Then the program says more than the operator has understood of it.


class Specialist(Operator):
    """Write `suits` and `steps`. Where one suits it is by far the best search, so it goes first."""

    weight, switch = 24.0, "sweeps"

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self.random = situation.random.spawn(1)[0]
        self._steps: Iterator[tuple[float, Bits | None]] | None = None
        self._head_start, self._refusals = _HEAD_START * situation.program.nonzeros, 0
        if not self.is_plausible():
            self._suits = False

    def is_plausible(self) -> bool:
        """A test that takes no time: a grid has products, and a row for each item."""
        program = self.situation.program
        return not program.is_linear and program.row_count > 1 and program.rows.nnz >= program.size

    def steps(self) -> Iterator[tuple[float, Bits | None]]:
        """For ever: the estimated seconds of a short piece of work, and the point if it found a new best."""
        raise NotImplementedError

    def claim(self) -> Bid | None:
        return self.bid() if self._suits is None else super().claim()

    def bid(self) -> Bid | None:
        if self._refusals >= _MOST_REFUSALS:
            return None
        return Bid(math.inf if self._head_start > 0 else self.weight)

    def run(self, budget: Budget) -> Iterator[Finding]:
        ledger = self.situation.ledger
        if (steps := self._steps) is None:
            steps = self._steps = self.steps()
            self.situation.cleanup.callback(self._release)
        while self._suits is not False and not budget.over:
            seconds, point = next(steps)
            budget.charge(seconds)
            self._head_start -= seconds
            if point is not None:
                self._refusals = 0 if np.isfinite(ledger.value(point)) else self._refusals + 1
                yield from ledger.offer(point)

    def _release(self) -> None:
        """The generator refers back to the operator, and the cycle would keep large arrays."""
        self._steps = None
