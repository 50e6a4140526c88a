"""The best point and the best bound so far, and the one place that decides when they meet."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator

import numpy as np

from discopt.program.grain import PRECISION, Grain
from discopt.program.presolve.whole_rows import is_provable
from discopt.program.program import Bits, Program
from discopt.search.finding import Finding
from discopt.search.referee import Referee, objective_scale

_WHOLE_STEP = 0.99  # An integer that is better is so by this much, whatever the rounding of a bound.
_TIE = 1e-7  # Values that are the same multiple of a unit count as equal while rounding is within this share.


class Ledger:
    """Every point is checked here and every bound rounded; each method yields what is news.

    Operators reason about the program, whose rows are a little wider than the model's and whose objective
    is a little off. That is made up for here. Any thread may call the methods.
    """

    def __init__(self, program: Program, referee: Referee | None = None) -> None:
        self.program, self.provable = program, is_provable(program)
        self.referee = None if referee is None or referee.exact else referee
        """Absent if the program's word is as good as the model's, or is all there is."""
        self._whole = referee is not None and referee.written.is_whole
        self._may_be_whole = referee is None or self._whole
        """A cluster's workers have no referee, and must not overlook an integer that is better by 1."""
        self._scale = objective_scale(program) if referee is None else referee.scale
        self._checked: float | None = None
        """The value of `point` in the model."""
        self._rejected = math.inf
        """The least value of a point that the program accepts and the model does not."""
        self.point: Bits | None = None
        self.best, self.bound = math.inf, -math.inf
        self.closed = False
        self._least_violation, self._lock = math.inf, threading.Lock()
        self.grain = Grain.of_objective(program, not has_nonlinear_objective(program))

    @property
    def cutoff(self) -> float:
        """Only points worth this or less are still of interest."""
        if self.best == math.inf:
            return math.inf
        below = self.grain.below(self.best)
        if self.grain.unit or not self._may_be_whole:
            return below
        return self.best - _WHOLE_STEP if self._whole else max(below, self.best - _WHOLE_STEP)

    def value(self, point: Bits) -> float:
        """Infinite if the point is not feasible."""
        values, violations = self.program.evaluate(point[None])
        return math.inf if violations[0] > 0 else float(values[0])

    def offer(self, point: Bits, news: bool = True) -> Iterator[Finding]:
        point = np.array(point[: self.program.size], dtype=np.uint8)
        value = self.value(point)
        if not value < self.best:
            return
        checked = None if self.referee is None else self.referee.judge(point)
        with self._lock:
            if checked is None and self.referee is not None:
                self._rejected = min(self._rejected, value)
                return
            if not value < self.best:
                return
            self.point, self.best, self._checked = point, value, checked
            closing = self._close()
        if news:
            yield Finding(point)
        yield from closing

    def approach(self, point: Bits) -> Iterator[Finding]:
        """`offer` for a point that may well break rows: while none is feasible, the closest is news too."""
        point = np.array(point[: self.program.size], dtype=np.uint8)
        violation = self.program.evaluate(point[None]).violations[0]
        if not violation:
            yield from self.offer(point)
        elif self.point is None and violation < self._least_violation:
            self._least_violation = violation
            yield Finding(closest=point)

    def prove(self, bound: float, relaxed: bool = False) -> Iterator[Finding]:
        """Take a bound on the program's points of interest, but for those that have been offered.

        It is `relaxed` if it rests on no doubtful row, nor on where functions are defined.
        """
        if not (self.provable or relaxed) or math.isnan(bound):
            return
        with self._lock:
            # A rejected point may have stood for others that are no better, and that the model accepts.
            bound = min(bound, self._rejected)
            if self.point is not None:
                bound = min(bound, math.nextafter(self.cutoff, math.inf))
            bound = self.grain.round_up(bound)
            if not bound > self.bound or self.closed:
                return
            self.bound = bound
            findings = self._close() or [Finding(bound=bound - self.program.error)]
        yield from (finding for finding in findings if finding.bound > -math.inf)

    def conclude(self, point: Bits | None, value: float) -> Iterator[Finding]:
        """Take the referee's best of all points, and its value; `None` and infinity if there is none."""
        with self._lock:
            if self.closed:
                return
            self.closed = True
        yield Finding(point, value, optimal=point is not None)

    def _close(self) -> list[Finding]:
        if self.closed or not (self.bound == math.inf or self.bound > self.cutoff):
            return []
        if self.point is None:
            self.closed = True
            return [Finding(bound=math.inf)]
        if self.program.error > self._harmless_error():
            return []
        self.closed = True
        bound = min(self.bound, self.best) - self.program.error if self._checked is None else self._checked
        return [Finding(self.point, bound, optimal=True)]

    def _harmless_error(self) -> float:
        """With more, the best point of the program need not be the best of the model."""
        scale, whole = max(abs(self.best), self._scale), (1 - _WHOLE_STEP) / 4
        if self._whole:
            return whole
        real = max(PRECISION * scale, min(_TIE * scale, self.grain.unit / 4))
        return min(real, whole) if self._may_be_whole else real


def has_nonlinear_objective(program: Program) -> bool:
    network, objective = program.network, program.row_count
    return network is not None and bool(
        (network.pairs.target == objective).any()
        or any((layer.feed.indices == objective).any() for layer in network.layers)
    )
