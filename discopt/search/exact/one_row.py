"""The dynamic program as an operator: a linear program with one row, by a wider beam each time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from discopt.runtime.stopping import Stop
from discopt.search.budget import Budget
from discopt.search.finding import Finding
from discopt.search.operator import Bid, Operator
from discopt.search.situation import Situation

if TYPE_CHECKING:
    from discopt.search.exact.beam import Knapsack

_FIRST_WIDTH, _WIDENING, _WIDEST = 2048, 4, 1 << 21  # The widest beam takes 300 MB.
_OPENING_SECONDS = 0.04


class OneRow(Operator):
    name, weight, exact = "dynamic program", 120.0, True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._knapsack: Knapsack | None = None
        self._width, self._seconds, self._useful = _FIRST_WIDTH, 0.0, True

    def suits(self) -> bool:
        return self.situation.program.is_linear and self.situation.program.row_count == 1

    def opening(self, stop: Stop) -> Iterator[Finding]:
        if self.suits():
            yield from self.run(Budget(_OPENING_SECONDS, stop, True))

    def bid(self) -> Bid | None:
        return Bid(self.weight, self._seconds) if self._useful else None

    def run(self, budget: Budget) -> Iterator[Finding]:
        from discopt.search.exact.beam import Knapsack

        self._knapsack = self._knapsack or Knapsack(self.situation.program, self.situation.ledger)
        yield from self._knapsack.run(self._width, budget)
        # With room to spare: the light items come last, so a beam that is cut short has found little.
        self._seconds = 1.5 * _WIDENING * min(budget.spent, 2 * self._knapsack.estimated_seconds)
        if not budget.over:
            self._width *= _WIDENING
        self._useful = not self._knapsack.exhausted and self._width <= _WIDEST
