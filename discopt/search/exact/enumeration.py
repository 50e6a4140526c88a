"""Trying every point of a small program. The model as written decides all that rounding leaves open."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from discopt.numerics.rounding import EXACT_INTEGERS, ROUNDING
from discopt.program.grain import PRECISION
from discopt.program.program import Floats, Indices
from discopt.runtime.stopping import Stop
from discopt.search.budget import Budget
from discopt.search.exact.point_table import PointTable
from discopt.search.finding import Finding
from discopt.search.operator import Bid, Operator
from discopt.search.referee import Referee
from discopt.search.situation import Situation

_LONGEST_SECONDS, _OPENING_SECONDS = 20.0, 0.04
_INSTANT_SECONDS = 1e-4  # Sooner than even the dynamic program.
_RUNNERS_UP = 10  # Points reported, so that the pool of a small model is full.
JUDGING_SECONDS = 2e-4
_OPENING_VERDICTS = 1000
_UNSCREENED = 4  # So few points are judged sooner than screened.


def interesting(best: float, offset: float) -> float:
    """A point may be better than `best` only if a bound on its value is below this."""
    if isinstance(best, int):
        return float(best) if abs(best) < EXACT_INTEGERS else math.nextafter(best, math.inf)
    return best if best == math.inf else best - min(ROUNDING * abs(best), PRECISION * abs(best - offset))


class Enumeration(Operator):
    name, exact = "enumeration", True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._program, self._ledger = program, ledger = situation.program, situation.ledger
        self._screens = ledger.referee is not None and not (ledger.provable and program.error < math.inf)
        self._table, self._done = PointTable(program, ledger.referee if self._screens else None), 0
        self._values, self._numbers = np.zeros(0), np.zeros(0, dtype=np.int64)
        """The least so far, going by the table."""
        self._hopeful: tuple[Floats, Indices] = self._values, self._numbers
        """Points of the latest block that are still to be judged, and bounds on their values."""
        self._screened, self._complete = False, True
        self._best = math.inf
        self._winner: Indices = self._numbers

    @property
    def seconds_needed(self) -> float:
        """An estimate; infinite once there is nothing left to do."""
        blocks = (self._table.blocks - self._done) * self._table.block_seconds
        return blocks + JUDGING_SECONDS * len(self._hopeful[1]) or math.inf

    def suits(self) -> bool:
        return self.seconds_needed <= _LONGEST_SECONDS

    def opening(self, stop: Stop) -> Iterator[Finding]:
        one_row = self._program.is_linear and self._program.row_count == 1 and not self._screens
        if (
            self.seconds_needed <= (_INSTANT_SECONDS if one_row else _OPENING_SECONDS)
            or not self._program.size
        ):
            yield from self.run(Budget(self.seconds_needed + _OPENING_VERDICTS * JUDGING_SECONDS, stop, True))

    def bid(self) -> Bid | None:
        if self.seconds_needed == math.inf:
            return None
        return Bid(1 / (0.1 + self.seconds_needed) if self._program.is_linear else 8)

    def run(self, budget: Budget) -> Iterator[Finding]:
        ledger, referee = self._ledger, self._ledger.referee
        while self.seconds_needed < math.inf and not budget.over:
            if referee is not None and len(self._hopeful[1]):
                self._judge(referee, budget)
            else:
                self._next_block(budget)
        # Each verdict may be a call of a slow function.
        runners_up = self._numbers[: 1 if referee is not None and budget.stop() else None]
        for point in self._table.points(np.append(self._winner, runners_up)):
            if referee is None or referee.judge(point) is not None:
                yield Finding(point)
            yield from ledger.offer(point, news=False)
        if self.seconds_needed < math.inf or not self._complete:
            return
        if referee is not None and referee.sees_all:
            yield from ledger.conclude(next(iter(self._table.points(self._winner)), None), self._best)
        elif not self._screens and (ledger.point is not None or not len(self._numbers)):
            yield from ledger.prove(math.inf)

    def _next_block(self, budget: Budget) -> None:
        values, first = self._table.values(self._done, budget.stop), self._done * self._table.block_size
        self._complete &= not (self._screens and np.isnan(values).any())
        worst = self._values[-1] if len(self._values) == _RUNNERS_UP else math.inf
        better = np.flatnonzero(values < worst)
        if len(better):
            joined = np.append(self._values, values[better])
            best = np.argsort(joined, kind="stable")[:_RUNNERS_UP]
            self._values, self._numbers = joined[best], np.append(self._numbers, better + first)[best]
        if self._ledger.referee is not None:
            self._keep_hopeful(values, first + np.arange(len(values)))
            self._screened = self._screens
        self._done += 1
        budget.charge(self._table.block_seconds)

    def _keep_hopeful(self, values: Floats, numbers: Indices) -> None:
        kept = np.flatnonzero(values < interesting(self._best, self._program.offset))
        self._hopeful = values[kept], numbers[kept]

    def _judge(self, referee: Referee, budget: Budget) -> None:
        """Have the most hopeful point judged. If that leaves many, the program is too coarse to sort them."""
        values, numbers = self._hopeful
        at = int(np.argmin(values))
        value = referee.judge(self._table.points(numbers[at : at + 1])[0])
        budget.charge(JUDGING_SECONDS)
        if value is not None and value < self._best:
            self._best, self._winner = value, numbers[at : at + 1]
        values[at] = math.inf
        self._keep_hopeful(values, numbers)
        if not self._screened and len(numbers := self._hopeful[1]) > _UNSCREENED:
            self._screened = True
            self._keep_hopeful(referee.screen(self._table.points(numbers)), numbers)
            budget.charge(self._table.screening_seconds(referee, len(numbers)))
