"""Bounds from multipliers, which need no solver."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from discopt.program.program import Floats
from discopt.runtime.detaching import LARGE
from discopt.runtime.stopping import Stop
from discopt.search.budget import Budget
from discopt.search.finding import Finding
from discopt.search.operator import Bid, Operator
from discopt.search.situation import Situation


class Bounds(Operator):
    """Turns the descent's multipliers into a bound."""

    name, weight = "bounds", 2.0

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._priced: Floats | None = None

    def opening(self, stop: Stop) -> Iterator[Finding]:
        situation, program = self.situation, self.situation.program
        for relaxation in situation.relaxations:
            yield from situation.price(relaxation, np.zeros(program.row_count))
        if program.network is not None and situation.relaxations[0].propagator(stop).infeasible:
            yield from situation.ledger.prove(math.inf, relaxed=True)
        # Other bounds allow for rounding, and so never quite reach a sum of deviations that is 0.
        if situation.ledger.referee is not None and program.error and program.nonzeros <= LARGE:
            yield Finding(bound=situation.ledger.referee.written.floor())

    def bid(self) -> Bid | None:
        return Bid(self.weight) if self.situation.hints.multipliers is not self._priced else None

    def run(self, budget: Budget) -> Iterator[Finding]:
        situation = self.situation
        self._priced = multipliers = situation.hints.multipliers
        if multipliers is not None and len(multipliers):
            for relaxation in situation.relaxations:
                yield from situation.price(relaxation, np.asarray(multipliers, dtype=np.float64))
