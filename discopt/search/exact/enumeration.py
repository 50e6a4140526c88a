"""Trying every point of a small program, a block at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from discopt.program.program import Bits, Floats, Indices
from discopt.runtime.stopping import Stop
from discopt.search.budget import Budget
from discopt.search.finding import Finding
from discopt.search.operator import Bid, Operator
from discopt.search.situation import Situation

_MOST_VARIABLES = 40
_LONGEST_SECONDS, _OPENING_SECONDS = 20.0, 0.04
_INSTANT_SECONDS = 1e-4  # Sooner than even the dynamic program.
_BLOCK = 1 << 18  # Numbers held at once: a few milliseconds' work.
_RUNNERS_UP = 10  # Points reported, so that the pool of a small model is full.
_TABLE_SECONDS, _NETWORK_SECONDS = 1.5e-9, 6e-9  # For each number computed.


class Enumeration(Operator):
    """Point k has bit i of k as variable i. A block holds all values of the low bits."""

    name, exact = "enumeration", True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._program, self._ledger = program, _ = situation.program, situation.ledger
        tabled = program.network is None
        numbers = program.row_count + 3 if tabled else program.nonzeros + program.row_count + 50
        self._low_bits = min(program.size, max(0, (_BLOCK // (numbers + program.size)).bit_length() - 1))
        self._block_seconds = 3e-5 + numbers * 2**self._low_bits * (
            _TABLE_SECONDS if tabled else _NETWORK_SECONDS
        )
        high_bits = program.size - self._low_bits
        self._blocks, self._done = 2**high_bits if program.size <= _MOST_VARIABLES else math.inf, 0
        self._values, self._numbers = np.zeros(0), np.zeros(0, dtype=np.int64)

    @property
    def seconds_needed(self) -> float:
        """An estimate; infinite once there is nothing left to do."""
        return (self._blocks - self._done) * self._block_seconds or math.inf

    def suits(self) -> bool:
        return self.seconds_needed <= _LONGEST_SECONDS

    def opening(self, stop: Stop) -> Iterator[Finding]:
        one_row = self._program.is_linear and self._program.row_count == 1
        if (
            self.seconds_needed <= (_INSTANT_SECONDS if one_row else _OPENING_SECONDS)
            or not self._program.size
        ):
            yield from self.run(Budget(math.inf, stop, True))

    def bid(self) -> Bid | None:
        if self.seconds_needed == math.inf:
            return None
        return Bid(1 / (0.1 + self.seconds_needed) if self._program.is_linear else 8)

    def run(self, budget: Budget) -> Iterator[Finding]:
        size = 2**self._low_bits
        low = self._points(np.arange(size))
        tables = self._tables(low) if self._program.network is None else None
        while self._done < self._blocks and not budget.over:
            high = self._points(np.array([self._done * size]))[0]
            values = self._evaluated(low | high) if tables is None else self._looked_up(tables, high)
            worst = self._values[-1] if len(self._values) == _RUNNERS_UP else math.inf
            better = np.flatnonzero(values < worst)
            if len(better):
                values = np.append(self._values, values[better])
                best = np.argsort(values, kind="stable")[:_RUNNERS_UP]
                self._values = values[best]
                self._numbers = np.append(self._numbers, better + self._done * size)[best]
            self._done += 1
            budget.charge(self._block_seconds)
        points = self._points(self._numbers)
        yield from (Finding(point) for point in points)
        for point in points:
            yield from self._ledger.offer(point, news=False)
        if self._done == self._blocks and (self._ledger.point is not None or not len(points)):
            yield from self._ledger.prove(math.inf)

    def _points(self, numbers: Indices) -> Bits:
        return (numbers[:, None] >> np.arange(self._program.size) & 1).astype(np.uint8)

    def _evaluated(self, points: Bits) -> Floats:
        values, violations = self._program.evaluate(points)
        return np.where(violations > 0, np.inf, values)

    def _tables(self, low: Bits) -> tuple[Floats, Floats]:
        values, activity = self._program.activities(low)
        return values, np.ascontiguousarray(activity.T)

    def _looked_up(self, tables: tuple[Floats, Floats], high: Bits) -> Floats:
        """Add what the high bits contribute to the tables of the low ones."""
        program, (values, activity) = self._program, tables
        x = high.astype(np.float64)
        pull, shift = program.quadratic @ x, program.rows @ x
        added = np.array([(program.linear + pull / 2) @ x])
        if program.quadratic.nnz:
            for coefficient in pull[: self._low_bits]:
                added = np.concatenate([added, added + coefficient])
        broken = activity > (program.upper + program.tolerance - shift)[:, None]
        broken |= activity < (program.lower - program.tolerance - shift)[:, None]
        return np.where(broken.any(axis=0), np.inf, values + added)
