"""What the population's jobs cost, and how long they run."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from discopt.backends.contract import Engine
from discopt.program.program import Indices
from discopt.search.clock import Clock

_SHORTEST = 0.002  # Seconds; planning a job takes a fraction of this.
_USEFUL_SWEEPS = 32  # Fewer cost less than the job's set-up, and favour settings that are too cold.
_WANTED_SWEEPS = 50_000  # Beyond about this many, restarts are as good as slower cooling.
_STAKE = 2.0  # A long job is measured against at most so many times what its style has had.
_HOMEWARD_CHECKS = 8  # Ending a job and taking in its samples costs about as much as so many checks.
_LOADING_SECONDS = 0.3
_CACHED_DESCENT, _CACHED_ROWS = 30_000, 8_000  # With so many items, misses of the cache double a step's cost.


class Role(NamedTuple):
    """What a sweep job is for. Lengths are shares of the run so far, so jobs grow ever more thorough."""

    time_share: float
    length: float
    longest: float
    """The length allowed to a job whose sweeps would otherwise be too few."""


SCOUT = Role(0.3, 0.025, 0.025)
"""Short, from a fresh start: these alone are compared, to select settings and styles."""
REFINE = Role(0.2, 0.04, 0.1)
"""Reheats points of the elite part of the way."""
ANNEAL = Role(0.5, 0.12, 0.8)
"""Long, from a fresh start, with the settings that have won."""


class Pace:
    def __init__(self, engine: Engine, clock: Clock) -> None:
        self.engine, self.clock, self.tracker, self.timed = engine, clock, clock.tracker, clock.timed
        self.program = program = engine.program
        self._slowness: dict[Hashable, float] = {}
        self._column_work = np.diff(program.columns.indptr) + 0.5 * np.diff(program.quadratic.indptr)
        self._weighed_rows = program.row_count - int(engine.structure.conflicts.sum())
        self._network_work = 0 if program.network is None else program.network.nonzeros / program.size

    def step_cost(self, kind: str, free: Indices, swaps: float = 0.0) -> float:
        """Nominal seconds for one sweep or epoch of a team, as measured on one core of a server."""
        count, rows, network = len(free), self.program.row_count, self.program.network
        touched = self._column_work[free].sum() + 4 * self._network_work * count
        if kind == "descent":
            nanoseconds = (25 * count + 3 * touched + 10 * rows) * min(
                1 + (count + rows) / _CACHED_DESCENT, 6
            )
        elif network is not None:
            paired = kind == "flip" or self.engine.structure.group_count > 0
            nanoseconds = (150 * count + 1.5 * touched) * (1 + swaps * paired)
        elif kind == "flip":
            nanoseconds = (12 * count + 1.5 * touched) * (1 + swaps * (rows > 0)) + rows
            nanoseconds *= min(1 + self._weighed_rows / _CACHED_ROWS, 20)
        else:
            nanoseconds = 60 * count + 0.2 * touched + 2 * rows
        # An untimed run does the same work on every backend, unless only one backend can run it.
        own = self.timed or (network is not None and network.wraps_torch)
        return 1e-9 * (nanoseconds + 100) + (self.engine.overhead(kind, count * (1 + swaps)) if own else 0)

    def seconds(self, kind: Hashable, nominal: float) -> float:
        return nominal * self._slowness.get(kind, 1.0)

    def job_seconds(self, role: Role, step_seconds: float, had: float = math.inf) -> float:
        """`had` is the style's time so far: one with a small share may not hold a thread for long."""
        elapsed = self.clock.elapsed
        wanted = min(_WANTED_SWEEPS * step_seconds, role.longest * min(elapsed, _STAKE * had))
        useful = min(_USEFUL_SWEEPS * step_seconds, 0.3 * elapsed)
        seconds = max(_SHORTEST, role.length * elapsed, wanted, useful)
        if not self.timed:
            return min(seconds, max(self.clock.longest, 200 * step_seconds))
        left = 0.97 * self.tracker.seconds_left - _HOMEWARD_CHECKS * self.tracker.check_seconds
        # A stub of a job at the end is worth less than a longer last one.
        return max(left, _SHORTEST) if left < 1.5 * seconds else seconds

    def finish(self, kind: Hashable, nominal: float, measured: float | None) -> float:
        """Note a job's time, and return the seconds that it counts for."""
        if not self.timed or measured is None:
            return nominal
        # A kind's first job also loads its kernels, so it shows that they are slow only if it is long.
        known = self._slowness.get(kind)
        ratio = measured / nominal
        first = max(min(ratio, 3.0), (measured - _LOADING_SECONDS) / nominal)
        self._slowness[kind] = first if known is None else math.sqrt(ratio * known)
        return measured
