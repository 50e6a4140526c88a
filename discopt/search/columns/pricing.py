"""The operator for programs with few rows and many columns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from discopt.search.budget import Budget
from discopt.search.finding import Finding
from discopt.search.operator import Bid, Operator
from discopt.search.situation import Situation

if TYPE_CHECKING:
    from discopt.search.columns.refining import Refining

_LEAST_COLUMNS = 2000  # With fewer, the simplex method and a tree are as quick.
_LEAST_ROWS = 40  # With fewer, the tree's dense tableau is.
_WIDTH = 4  # Columns for each row; the core alone has about as many.
_MOST_NONZEROS = 30_000_000  # A round cannot be interrupted, and the kernel keeps two copies.
_FRUITLESS = 20  # Dives without a better point, after which the bid halves.


class Pricing(Operator):
    """Solves the relaxation on a core of cheap columns, dives, and dives again on parts of the point."""

    name, weight = "pricing", 40.0

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._walk: Refining | None = None
        self._followed, self._gains, self._failures = math.inf, 0, 0

    def suits(self) -> bool:
        program = self.situation.program
        wide = program.size >= max(_LEAST_COLUMNS, _WIDTH * program.row_count)
        fits = program.row_count >= _LEAST_ROWS and program.nonzeros <= _MOST_NONZEROS
        return program.is_linear and wide and fits and bool(program.linear.any())

    def bid(self) -> Bid | None:
        """Where the dives never lead, the relaxation is weak, and they soon give way."""
        return Bid(self.weight / (1 + self._failures / (_FRUITLESS * (1 + self._gains) ** 2)))

    def run(self, budget: Budget) -> Iterator[Finding]:
        from discopt.search.columns.refining import Refining

        situation, ledger, milp = self.situation, self.situation.ledger, self.situation.milp
        assert milp is not None
        walk = self._walk = self._walk or Refining(milp, situation.random)
        while not (budget.over or ledger.closed):
            if not walk.is_priced:
                if (multipliers := walk.price(budget)) is not None:
                    yield from situation.price(milp, multipliers)
                    if situation.multipliers is None:
                        situation.multipliers = multipliers
                continue
            if ledger.best < self._followed and ledger.point is not None:
                self._followed = ledger.best
                walk.follow(ledger.point)
            dives, best = walk.dives, ledger.best
            if (point := walk.step(budget)) is not None:
                yield from ledger.approach(point)
                self._followed = min(self._followed, walk.value)
            if ledger.best < best and point is not None:
                self._gains, self._failures = self._gains + 1, 0
            else:
                self._failures += walk.dives - dives
