"""The search for one place of a pool, as a run of its own within the whole."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from discopt.program.program import Bits, Floats
from discopt.search.tracker import Solved, Tracker


class Stage(Tracker):
    """Its share of the time binds only once it has a point. `found` is told of each feasible one."""

    def __init__(self, whole: Tracker, share: float, found: Callable[[Solved], None], first: bool) -> None:
        goal = replace(whole.goal, time_limit=share if share < math.inf else None, pool=None)
        super().__init__(whole.judge, whole.sign, goal)
        self._whole, self._found, self._first, self._announced = whole, found, first, whole.best
        self.size, self.on_pause = whole.size, self._pause
        self.on_best = None if whole.on_best is None else self._announce

    @property
    def seconds_left(self) -> float:
        return min(self._whole.seconds_left + self.excused, super().seconds_left if self.pool else math.inf)

    def raise_bound(self, bound: float) -> None:
        super().raise_bound(bound)
        if self._first:
            self._whole.raise_bound(self.bound)

    def end_generation(self, violation: float, settings: dict[str, Floats]) -> None:
        super().end_generation(violation, settings)
        self._whole.end_generation(violation, settings)

    def _check(self, point: Bits) -> None:
        before = set(map(id, earlier := self.pool))
        super()._check(point)
        for solved in self.pool if self.pool is not earlier else ():
            if id(solved) not in before:
                self._found(solved)

    def _pause(self) -> None:
        if self._first:
            self._whole.closest, self._whole.least_violation = self.closest, self.least_violation
        self._whole.on_pause()

    def _announce(self) -> object:
        if not self._whole.best < self._announced or self._whole.on_best is None:
            return False
        self._announced = self._whole.best
        return self._whole.on_best()
