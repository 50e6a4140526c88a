"""The best point and the best bound so far, and the one place that decides when they meet."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator

import numpy as np

from discopt.program.grain import Grain
from discopt.program.presolve.whole_rows import is_provable
from discopt.program.program import Bits, Program
from discopt.search.finding import Finding


class Ledger:
    """Every point is checked here and every bound rounded; each method yields what is news.

    Any thread may call them.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.provable = program, is_provable(program)
        self.point: Bits | None = None
        self.best, self.bound = math.inf, -math.inf
        self.closed = False
        self._least_violation, self._lock = math.inf, threading.Lock()
        coefficients = np.concatenate([program.linear, program.quadratic.data])
        self.grain = Grain.of(coefficients, program.offset, not has_nonlinear_objective(program))

    @property
    def cutoff(self) -> float:
        """Only points worth this or less are still of interest."""
        return math.inf if self.best == math.inf else self.grain.below(self.best)

    def value(self, point: Bits) -> float:
        """Infinite if the point is not feasible."""
        values, violations = self.program.evaluate(point[None])
        return math.inf if violations[0] > 0 else float(values[0])

    def offer(self, point: Bits, news: bool = True) -> Iterator[Finding]:
        point = np.array(point[: self.program.size], dtype=np.uint8)
        value = self.value(point)
        with self._lock:
            if not value < self.best:
                return
            self.point, self.best = point, value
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

    def prove(self, bound: float) -> Iterator[Finding]:
        """Take a bound that holds for every point of interest."""
        if not self.provable or math.isnan(bound):
            return
        with self._lock:
            if self.point is not None:
                bound = min(bound, math.nextafter(self.cutoff, math.inf))
            bound = self.grain.round_up(bound)
            if not bound > self.bound or self.closed:
                return
            self.bound = bound
            findings = self._close() or [Finding(bound=bound)]
        yield from findings

    def _close(self) -> list[Finding]:
        if self.closed or not (self.bound == math.inf or self.bound > self.cutoff):
            return []
        self.closed = True
        return [Finding(self.point, min(self.bound, self.best), optimal=self.point is not None)]


def has_nonlinear_objective(program: Program) -> bool:
    network, objective = program.network, program.row_count
    return network is not None and bool(
        (network.pairs.target == objective).any()
        or any((layer.feed.indices == objective).any() for layer in network.layers)
    )
