"""Trying points: the cheap rows first, then the calls, then the model as written."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from discopt.program.program import Bits, Floats, Indices, Program
from discopt.program.structure import find_structure
from discopt.runtime.calls import Calls
from discopt.search.blackbox.cheap import split
from discopt.search.blackbox.neighbours import Moves, Space
from discopt.search.tracker import Tracker

_LEAST_ODDS = 0.03  # A kind of move that is never feasible here may be so at the next point.


class Tried(NamedTuple):
    values: Floats
    """Infinite where a function is undefined."""
    excess: Floats
    """[points, costly rows] in each row's own units; negative where there is room."""

    @property
    def violations(self) -> Floats:
        return np.where(np.isfinite(self.values), np.maximum(self.excess, 0).sum(axis=1), np.inf)


class Trials:
    """`admits` says whether a point keeps the constraints, as written, that need no call."""

    def __init__(
        self, program: Program, admits: Callable[[Bits], bool], calls: Calls, tracker: Tracker, seed: int
    ) -> None:
        self.program, self.admits, self.calls, self.tracker = program, admits, calls, tracker
        self.rng = np.random.default_rng(seed)
        self.cheap, costly = split(program)
        self.costly = np.flatnonzero(costly)
        self.structure = find_structure(self.cheap)
        self.space = Space(self.cheap, self.structure, self.rng)
        self.is_exact = (
            program.faithful
            and self.cheap.network is None
            and not self.cheap.tolerance.any()
            and self.cheap.doubtful is None
        )
        """Whether the cheap rows say just what `admits` does."""
        self.count = self.last_gain = 0
        """Points tried, and how many had been when the run last gained."""
        self._drawn, self._kept = np.ones((2, len(self.space.odds)))

    def moves(self, point: Floats, count: int) -> Moves:
        feasible = np.maximum(self._kept / self._drawn, _LEAST_ODDS)
        return self.space.draw(point, count, self.space.odds * feasible)

    def feasible(self, point: Floats, moves: Moves) -> tuple[Indices, Floats, Floats]:
        """The moves that keep the cheap rows, their points, and the cheap part of their values."""
        points = self.space.moved(point, moves)
        values, violations = self.cheap.evaluate(self.space.bits(points))
        kept, kinds = np.flatnonzero(violations == 0), len(self._drawn)
        self._drawn = 0.99 * self._drawn + np.bincount(moves.kinds, minlength=kinds) + 1e-3
        self._kept = 0.99 * self._kept + np.bincount(moves.kinds[kept], minlength=kinds) + 1e-3
        return kept, points[kept], values[kept]

    def run(self, points: Floats) -> Tried:
        """Of points that keep the cheap rows. Raises what a function raised, once the rest is reported."""
        program, tracker, bits = self.program, self.tracker, self.space.bits(points)
        admitted = np.arange(len(bits)) if self.is_exact else np.flatnonzero(list(map(self.admits, bits)))
        tried = Tried(np.full(len(bits), np.inf), np.zeros((len(bits), len(self.costly))))
        if len(admitted):
            with self.calls.allowed(tracker.must_stop):
                tried.values[admitted], activity = program.activities(bits[admitted])
            rows = self.costly
            beyond = np.maximum(
                program.lower[rows] - activity[:, rows], activity[:, rows] - program.upper[rows]
            )
            tried.excess[admitted] = beyond - program.tolerance[rows]
            self._report(bits[admitted], tried.values[admitted], tried.violations[admitted])
        self.count += len(bits)
        if self.calls.failure is not None:
            raise self.calls.failure
        return tried

    def _report(self, bits: Bits, values: Floats, violations: Floats) -> None:
        tracker, before = self.tracker, self.tracker.progress
        worst = tracker.pool[-1].value if len(tracker.pool) > 1 else math.inf
        if not tracker.pool or values.min() < worst:
            # Real arguments may round differently as written; that is another point, and needs its call.
            with self.calls.allowed(None):
                tracker.offer(bits, values, np.minimum(violations, np.finfo(float).max))
        if tracker.progress < before:
            self.last_gain = self.count + len(bits)
