"""What a run has found so far, and when it must stop. Nothing counts until the model has checked it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from discopt.errors import SettingsError
from discopt.program.program import Bits, Floats
from discopt.runtime.compiling import compile_seconds
from discopt.search.history import Effort, Snapshot
from discopt.search.referee import Referee
from discopt.search.settings import check_count

POOL_SIZE = 10
_ROUNDING = 1e-9  # Share by which a non-integer value may miss its target or its bound.
_ESTIMATE_ERROR = 1e-6  # A backend's float32 estimate may hide an improvement of this relative size.


class Solved(NamedTuple):
    """A feasible point and its exact value, as minimised."""

    value: float
    point: Bits


@dataclass(frozen=True)
class Goal:
    """When to stop; `target` is in the model's own sense."""

    time_limit: float | None = None
    target: float | None = None
    gap: float | None = None
    pool: int | None = None
    """How many solutions are wanted, if that was asked for."""
    distance: int = 1

    def with_pool(self, pool: int | None, distance: int | None) -> Goal:
        check_count("pool", pool)
        check_count("distance", distance)
        if pool is None and distance is not None:
            raise SettingsError("distance is kept between the solutions of a pool; give pool=k too")
        return replace(self, pool=None if pool is None else int(pool), distance=int(distance or 1))


def relative_gap(objective: float, bound: float) -> float:
    """|objective - bound| over the larger of their magnitudes."""
    return 0.0 if objective == bound else abs(objective - bound) / max(abs(objective), abs(bound))


class Tracker:
    """Values here are minimised; `sign` (-1 for a maximised model) turns them into the model's.

    `judge` gives a point's exact value on the model as written, or `None` if it is infeasible there.
    One thread at a time may offer points and bounds; any may read and stop.
    """

    def __init__(
        self, judge: Callable[[Bits], float | None], sign: int, goal: Goal, started: float | None = None
    ) -> None:
        self.judge, self.sign, self.goal = judge, sign, goal
        self.referee: Referee | None = None
        """Absent where the model as written is not at hand."""
        self.started = time.perf_counter() if started is None else started
        self._compiled_before = compile_seconds()
        self.pool: list[Solved] = []
        self.size = max(POOL_SIZE, goal.pool or 0)
        self.complete = goal.pool is None
        """Whether all that was asked for, besides the best point, is proven."""
        self.closest: Bits | None = None
        self.least_violation = math.inf
        self.bound = -math.inf
        """No feasible point is better; infinite if there is none."""
        self.generation = 0
        self.history: list[Snapshot] = []
        self.effort: Callable[[], list[Effort]] = list
        self.seconds_to_best: float | None = None
        self.stop_reason: str | None = None
        self.on_best: Callable[[], object] | None = None
        """Called after each new best; a true result stops the run."""
        self.on_pause: Callable[[], None] = lambda: None
        """The search calls this on the caller's thread, many times a second."""
        self.check_seconds = 0.0
        """What judging the latest point took."""
        self.steps = 0.0
        """Moves and updates of single variables, over all agents of the finished jobs."""
        self.excused = 0.0
        """Seconds spent waiting for other processes to compile."""

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def seconds_searched(self) -> float:
        """Without the time spent compiling, which would eat the whole limit of a first run."""
        return self.seconds - (compile_seconds() - self._compiled_before) - self.excused

    @property
    def seconds_left(self) -> float:
        return math.inf if self.goal.time_limit is None else self.goal.time_limit - self.seconds_searched

    @property
    def best(self) -> float:
        return self.pool[0].value if self.pool else math.inf

    @property
    def progress(self) -> tuple[float, float]:
        """The least violation, and the best value."""
        return (0.0, self.best) if self.pool else (self.least_violation, math.inf)

    @property
    def proven(self) -> bool:
        """Whether the best point is known to be optimal, or the model to be infeasible."""
        return self.bound >= self.best and (self.complete or not self.pool)

    def stop(self, reason: str) -> None:
        self.stop_reason = self.stop_reason or reason

    def must_stop(self) -> bool:
        if self.seconds_left <= 0:
            self.stop("time_limit")
        return self.stop_reason is not None

    def offer(self, points: Bits, values: Floats, violations: Floats, runners_up: int = POOL_SIZE) -> bool:
        """Take what is worth keeping from estimated samples; return whether there is a new best."""
        before = self.best
        feasible = np.flatnonzero(violations == 0)
        for rank, agent in enumerate(feasible[np.argsort(values[feasible], kind="stable")][: self.size]):
            best, full = self.best, len(self.pool) == self.size
            hopeful = values[agent] < best or (not rank and self._may_hide_a_gain(values[agent]))
            pooled = rank < runners_up and (not full or values[agent] < self.pool[-1].value)
            if not (hopeful or pooled) or (rank and self.pool and self.seconds_left <= 0):
                break
            self._check(points[agent])
            if self.best < best:
                self.seconds_to_best = self.seconds
                self._changed()
                if (on_best := self.on_best) is not None and on_best():
                    self.stop("callback")
        if not self.pool and len(points):
            agent = np.argmin(np.where(violations > 0, violations, np.inf))
            if self.closest is None or 0 < violations[agent] < self.least_violation:
                self.closest, self.least_violation = points[agent].copy(), violations[agent] or math.inf
        return self.best < before

    def offer_point(self, point: Bits) -> bool:
        """Check one point, whatever its value."""
        return self.offer(point[None, :], np.array([-math.inf]), np.zeros(1))

    def replace_pool(self, pool: list[Solved]) -> bool:
        """Show points that were checked elsewhere; return whether there is a new best."""
        before, self.pool = self.best, pool
        if self.best < before:
            self.seconds_to_best = self.seconds
            self._changed()
        return self.best < before

    def raise_bound(self, bound: float) -> None:
        """Take a proven lower bound; infinity if nothing is feasible."""
        if min(bound, self.best) > self.bound:
            self.bound = min(bound, self.best)
            self._changed()

    def end_generation(self, violation: float, settings: dict[str, Floats]) -> None:
        spread = {
            name: (float(np.min(values)), float(np.median(values)), float(np.max(values)))
            for name, values in settings.items()
        }
        self.generation += 1
        self.history.append(Snapshot(self.seconds, self.generation, *self.standing(), violation, spread))

    def standing(self) -> tuple[float | None, float | None]:
        """The best value and the bound in the model's own sense, where there are any."""
        bound = min(self.bound, self.best)
        return (
            self.sign * self.best + 0 if self.pool else None,
            self.sign * bound + 0 if math.isfinite(bound) else None,
        )

    def _may_hide_a_gain(self, estimate: float) -> bool:
        return estimate < self.best + _ESTIMATE_ERROR * abs(self.best)

    def _check(self, point: Bits) -> None:
        if any(np.array_equal(point, kept.point) for kept in self.pool):
            return
        began = time.perf_counter()
        value = self.judge(point)
        self.check_seconds = time.perf_counter() - began
        if value is not None and not self._is_known(point, value):
            ranked = sorted([*self.pool, Solved(value, point.copy())], key=lambda solved: solved.value)
            self.pool = ranked[: self.size]

    def _is_known(self, point: Bits, value: float) -> bool:
        """An integer's value may have several patterns of bits."""
        equals = [kept.point for kept in self.pool if kept.value == value]
        if self.referee is None or not equals:
            return False
        return self.referee.written.identity(point) in map(self.referee.written.identity, equals)

    def _changed(self) -> None:
        self.history.append(Snapshot(self.seconds, self.generation, *self.standing()))
        target, gap = self.goal.target, self.goal.gap
        if self.proven:
            self.stop("optimal" if self.pool else "infeasible")
        if not self.pool or self.goal.pool is not None:
            return
        if target is not None:
            slack = 0 if isinstance(self.best, int) else _ROUNDING * abs(target)
            if self.best <= self.sign * target + slack:
                self.stop("target")
        if gap is not None and math.isfinite(self.bound) and relative_gap(self.best, self.bound) <= gap:
            self.stop("gap")
