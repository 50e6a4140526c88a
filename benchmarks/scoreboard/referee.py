"""A solver's side of one run: the clock, and the checker that every answer passes through."""

from __future__ import annotations

import time
from collections.abc import Callable
from multiprocessing.synchronize import Event

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.scoreboard.problems import Problem
from benchmarks.scoreboard.runs import Job


class Referee:
    """`send` takes messages to the harness; `matched` is shared by the copies of a solver on one job."""

    def __init__(
        self, job: Job, problem: Problem, copy: int, send: Callable[[tuple], None], matched: Event
    ) -> None:
        self.job, self.problem = job, problem
        self.seed = 1000 * job.seed + copy
        self._send, self._matched = send, matched
        self._started = 0.0

    def start(self) -> None:
        """Start the clock, once the solver's model is built."""
        self._send(("started",))
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        return 0 if self._matched.is_set() else self.job.seconds - self.seconds

    def ends_run(self, value: float) -> bool:
        return self.job.ending == "match" and self.job.instance.matched_by(value)

    def answer(self, point: ArrayLike, when: float | None = None, claimed: float | None = None) -> None:
        """Check a point that was found at `when`, by default just now."""
        when = self.seconds if when is None else when
        value = self.problem.value(np.where(self.problem.integral, np.rint(point), point))
        if value is None or (claimed is not None and self.job.instance.shortfall(claimed, value)):
            self._send(("rejected",))
            return
        self._send(("answer", when, value))
        if self.ends_run(value):
            self._matched.set()

    def finish(self, proven: bool = False, bound: float | None = None) -> None:
        """Stop the clock."""
        self._send(("finished", self.seconds, proven, bound))
