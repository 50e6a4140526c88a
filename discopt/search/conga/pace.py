"""How long jobs run, and which kind of job gets the next turn."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from discopt.backends.contract import Engine
from discopt.program.program import Indices
from discopt.search.tracker import Tracker

_SHORTEST = 0.002  # Seconds; planning a job takes a fraction of this.
_USEFUL_SWEEPS = 32  # Fewer cost less than the job's set-up, and favour settings that are too cold.
_HEAD_START = 0.02  # Seconds; so much of the time before the search counts towards the length of its jobs.
_WANTED_SWEEPS = 50_000  # Beyond about this many, restarts are as good as slower cooling.
_LONGEST_UNTIMED = 0.25  # Seconds of nominal work; keeps `generations` a limit in proportion.
_NOMINAL_THREADS = 2
_HOMEWARD_CHECKS = 8  # Ending a job and taking in its samples costs about as much as so many checks.
_CACHED_DESCENT, _CACHED_ROWS = 30_000, 8_000  # With so many items, misses of the cache double a step's cost.
_RANKED_JOBS = 12
_RANK_MEMORY = 0.6
_SELECTIVITY = 3.0  # The style that always ranks first gets e**4 times the turns of one that is last.
_LEAST_SHARE = 0.08
_SHARPNESS = 3
_LEAST_ODDS, _GAIN_ODDS = 0.08, 2.0  # Beside the 1 that the scouts' ranking shares out.
_SCOUTS_FIRST = 3  # For each style, before a long job stakes much time on what they found.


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
    """With `timed`, by the clock. Otherwise by nominal costs alone, so that runs repeat exactly."""

    def __init__(self, engine: Engine, tracker: Tracker, timed: bool) -> None:
        self.engine, self.tracker, self.timed = engine, tracker, timed
        self.program = program = engine.program
        self.work = 0.0
        """Seconds that finished jobs took, summed over threads."""
        self._began = max(tracker.seconds_searched - _HEAD_START, 0.0)
        self._slowness: dict[str, float] = {}
        self._column_work = np.diff(program.columns.indptr) + 0.5 * np.diff(program.quadratic.indptr)
        self._weighed_rows = program.row_count - int(engine.structure.conflicts.sum())
        self._network_work = 0 if program.network is None else program.network.nonzeros / program.size

    @property
    def elapsed(self) -> float:
        return self.tracker.seconds_searched - self._began if self.timed else self.work / _NOMINAL_THREADS

    def share_of_rest(self, share: float) -> float:
        """That share of the time left, or of the time so far in a run without a clock."""
        return share * (self.tracker.seconds_left if self.timed else self.elapsed + 1)

    @property
    def longest(self) -> float:
        return self.tracker.seconds_left if self.timed else _LONGEST_UNTIMED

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
        elif kind == "exchange":
            nanoseconds = 60 * count + 0.2 * touched + 2 * rows
        else:
            nanoseconds = 200 * count + touched * (5 + touched / max(rows, 1))
        # An untimed run does the same work on every backend, unless only one backend can run it.
        own = self.timed or (network is not None and network.wraps_torch)
        return 1e-9 * (nanoseconds + 100) + (self.engine.overhead(kind, count * (1 + swaps)) if own else 0)

    def seconds(self, kind: str, nominal: float) -> float:
        return nominal * self._slowness.get(kind, 1.0)

    def job_seconds(self, role: Role, step_seconds: float) -> float:
        elapsed = self.elapsed
        wanted = min(_WANTED_SWEEPS * step_seconds, role.longest * elapsed)
        useful = min(_USEFUL_SWEEPS * step_seconds, 0.3 * elapsed)
        seconds = max(_SHORTEST, role.length * elapsed, wanted, useful)
        if not self.timed:
            return min(seconds, max(_LONGEST_UNTIMED, 200 * step_seconds))
        left = 0.97 * self.tracker.seconds_left - _HOMEWARD_CHECKS * self.tracker.check_seconds
        # A stub of a job at the end is worth less than a longer last one.
        return max(left, _SHORTEST) if left < 1.5 * seconds else seconds

    def finish(self, kind: str, nominal: float, measured: float | None) -> float:
        """Note a job's time, and return the seconds that it counts for."""
        if not self.timed or measured is None:
            self.work += nominal
            return nominal
        self.work += measured
        # A kind's first job also loads its kernels, so it can only show that they are quick.
        known = self._slowness.get(kind)
        ratio = measured / nominal
        self._slowness[kind] = min(ratio, 3.0) if known is None else math.sqrt(ratio * known)
        return measured


class Turns:
    """Shares time among the styles of sweep by how their latest jobs ranked."""

    def __init__(self, styles: list[str]) -> None:
        self.merit = dict.fromkeys(styles, 0.5)
        self._gains = dict.fromkeys(styles, 0.0)
        self._owed = dict.fromkeys(styles, 0.0)
        self._spent = dict.fromkeys((SCOUT, REFINE, ANNEAL), 0.0)
        self._latest: deque[tuple[str, tuple[float, float]]] = deque(maxlen=_RANKED_JOBS)

    def next(self, role: Role, rng: np.random.Generator) -> str:
        """Scouts take turns; longer jobs go by lot, weighted more sharply."""
        if role is SCOUT:
            return max(self._owed, key=self._owed.__getitem__)
        odds = np.array(list(self._shares().values())) ** _SHARPNESS
        odds = odds / odds.sum() + _LEAST_ODDS + list(self._gains.values())
        return list(self.merit)[rng.choice(len(odds), p=odds / odds.sum())]

    def next_role(self, has_elite: bool, patience: float) -> Role:
        if len(self._latest) < _SCOUTS_FIRST * len(self.merit) and self._spent[SCOUT] < patience:
            return SCOUT
        roles = [role for role in self._spent if has_elite or role is not REFINE]
        return min(roles, key=lambda role: self._spent[role] / role.time_share)

    def charge(self, style: str, role: Role, seconds: float) -> None:
        self._spent[role] += seconds
        for name, share in self._shares().items() if role is SCOUT else ():
            self._owed[name] += seconds * (share - (name == style))

    def record(self, style: str, outcome: tuple[float, float]) -> None:
        """`outcome` is the job's least (violation, value)."""
        rivals = [other for name, other in self._latest if name != style]
        if rivals:
            won = sum((outcome < other) + 0.5 * (outcome == other) for other in rivals) / len(rivals)
            self.merit[style] += (1 - _RANK_MEMORY) * (won - self.merit[style])
        self._latest.append((style, outcome))

    def credit(self, style: str, gained: bool) -> None:
        """Note whether a long job beat the best point: some styles only show their worth when given time."""
        self._gains[style] += (1 - _RANK_MEMORY) * (_GAIN_ODDS * gained - self._gains[style])

    def forget(self) -> None:
        self._latest.clear()

    def _shares(self) -> dict[str, float]:
        weights = {style: math.exp(_SELECTIVITY * merit) for style, merit in self.merit.items()}
        spare = (1 - _LEAST_SHARE * len(weights)) / sum(weights.values())
        return {style: _LEAST_SHARE + spare * weight for style, weight in weights.items()}
