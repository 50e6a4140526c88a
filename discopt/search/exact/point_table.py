"""Every point of a small program, valued a block at a time."""

from __future__ import annotations

import math
import time

import numpy as np

from discopt.program.program import Bits, Floats, Indices, Program
from discopt.runtime.stopping import Stop
from discopt.search.referee import Referee

_MOST_VARIABLES = 40
_BLOCK = 1 << 18  # Numbers held at once: a few milliseconds' work.
_TABLE_SECONDS, _NETWORK_SECONDS, _SCREEN_SECONDS = 1.5e-9, 6e-9, 3e-9  # For each number computed.
_CALL_SECONDS = 0.01  # A user's function gets ever larger batches while they take less than this.


class PointTable:
    """Point k has bit i of k as variable i. A block holds all values of the low bits.

    With a `screen`, the program is not trusted beyond its plain rows, and the model as written is asked.
    """

    def __init__(self, program: Program, screen: Referee | None) -> None:
        self._program, self._screen = program, screen
        self._tabled = program.network is None and screen is None
        if self._tabled:
            numbers, each = program.row_count + 3, _TABLE_SECONDS
        elif screen is None or program.size > _MOST_VARIABLES:
            numbers, each = program.nonzeros + program.row_count + 50, _NETWORK_SECONDS
        else:
            numbers, each = screen.written.screening_cost, _SCREEN_SECONDS
        self._low_bits = min(program.size, max(0, (_BLOCK // (numbers + program.size)).bit_length() - 1))
        if screen is not None:  # Screening has more overhead, and takes care of its own memory.
            self._low_bits = min(program.size, self._low_bits + 3)
        self.block_size, self.block_seconds = 2**self._low_bits, 3e-5 + numbers * 2**self._low_bits * each
        self.blocks = 2 ** (program.size - self._low_bits) if program.size <= _MOST_VARIABLES else math.inf
        self._low: Bits | None = None
        self._batch = 1 if program.network is not None and program.network.wraps_torch else self.block_size

    @staticmethod
    def screening_seconds(referee: Referee, points: int) -> float:
        return points * referee.written.screening_cost * _SCREEN_SECONDS

    def points(self, numbers: Indices) -> Bits:
        return (numbers[:, None] >> np.arange(self._program.size) & 1).astype(np.uint8)

    def values(self, block: int, stop: Stop) -> Floats:
        """No more than each point's value in the model, and infinite only if it is infeasible there.

        NaN for those that were not reached before `stop`.
        """
        if self._low is None:
            self._low = self.points(np.arange(self.block_size))
            if self._tabled:
                values, activity = self._program.activities(self._low)
                self._tables = values, np.ascontiguousarray(activity.T)
        high = self.points(np.array([block * self.block_size]))[0]
        if self._screen is not None:
            return self._screened(self._screen, self._low | high, stop)
        if self._tabled:
            values = self._looked_up(high)
        else:
            values, violations = self._program.evaluate(self._low | high)
            values[violations > 0] = np.inf
        if self._program.error:
            np.subtract(values, self._program.error, out=values, where=values < np.inf)
        return values

    def _screened(self, screen: Referee, points: Bits, stop: Stop) -> Floats:
        program, values = self._program, np.full(len(points), np.inf)
        doubtful = ~np.bool_(program.faithful) if program.doubtful is None else program.doubtful
        plain = ~(program.curved_rows | doubtful)
        waiting = np.flatnonzero(~program.excess((program.rows @ points.T).T)[:, plain].any(axis=1))
        values[waiting] = np.nan
        while len(waiting) and not stop():
            began, (batch, waiting) = time.perf_counter(), np.split(waiting, [self._batch])
            values[batch] = screen.screen(points[batch])
            if self._batch < self.block_size and time.perf_counter() - began < _CALL_SECONDS:
                self._batch *= 2
        return values

    def _looked_up(self, high: Bits) -> Floats:
        """Add what the high bits contribute to the tables of the low ones."""
        program, (values, activity) = self._program, self._tables
        x = high.astype(np.float64)
        pull, shift = program.quadratic @ x, program.rows @ x
        added = np.array([(program.linear + pull / 2) @ x])
        if program.quadratic.nnz:
            for coefficient in pull[: self._low_bits]:
                added = np.concatenate([added, added + coefficient])
        broken = activity > (program.upper + program.tolerance - shift)[:, None]
        broken |= activity < (program.lower - program.tolerance - shift)[:, None]
        return np.where(broken.any(axis=0), np.inf, values + added)
