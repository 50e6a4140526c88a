"""`solve(pool=k)`: each place goes to the best point that keeps its distance from those before it.

Small models and knapsacks can list their points in order. Any other is searched once for each place.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from discopt.lowering.apart import apart_from
from discopt.lowering.lower import Lowered
from discopt.lowering.written import AsWritten
from discopt.program.program import Bits
from discopt.runtime.detaching import LARGE, detached
from discopt.search.history import Effort
from discopt.search.pool.in_order import Listed, follow, list_all
from discopt.search.pool.near_best import list_near_best
from discopt.search.pool.selection import Selection
from discopt.search.pool.stage import Stage
from discopt.search.referee import Referee
from discopt.search.tracker import Solved, Tracker

Start = NDArray[np.int8] | None
_FIRST_SHARE = 0.25  # Of the time at least, where the others are likely to be neighbours of the best.
_SPARES = 50  # Kept beyond the size of the pool.
_OWN_REASONS = ("optimal", "infeasible", "target", "gap", "time_limit", "generations", "stagnation")
"""These end the search for one place; any other ends the run."""


class Pooling:
    """`search` solves a lowered model into a tracker. What is chosen shows in the run's own tracker."""

    def __init__(
        self, lowered: Lowered, tracker: Tracker, search: Callable[[Lowered, Tracker, Start], None]
    ) -> None:
        self._lowered, self._tracker, self._search = lowered, tracker, search
        written, goal = AsWritten(lowered), tracker.goal
        self._referee = Referee(written, lowered.program)
        decisions = np.concatenate(
            [np.zeros(0, bool), *(v.decisions() for v in lowered.checker.circuit.variables)]
        )
        self._selection = Selection(goal.pool or 1, goal.distance, written.entries, decisions)
        self._effort: dict[tuple[str, str], Effort] = {}
        self._shortfall: tuple[str, float] | None = None
        """Why the first place without a proof has none, and the seconds that it had."""

    def run(self, start: Start, exact: bool) -> None:
        tracker, selection, program = self._tracker, self._selection, self._lowered.program
        tracker.effort = partial(list, self._effort.values())
        if start is not None:
            tracker.offer_point((start == 1).astype(np.uint8))
        for solved in tracker.pool:
            selection.add(solved)
        try:
            self._show()
            if exact:
                seconds = tracker.seconds_left / 2
                self._follow("enumeration", list_all(program, self._referee, seconds, tracker.must_stop))
            if not (selection.chosen or selection.is_full or tracker.must_stop()):
                self._fill_place(start)
                if exact and selection.proven and not selection.is_full:
                    best = selection.chosen[0].solved.value
                    self._follow(
                        "dynamic program", list_near_best(program, best, selection.size, tracker.must_stop)
                    )
            while self._is_unfinished() and not tracker.must_stop():
                self._fill_place(None)
        finally:
            tracker.pool = selection.pool()
        if selection.is_proven:
            tracker.complete, tracker.stop_reason = True, None
            tracker.raise_bound(math.inf)
            tracker.stop("optimal" if tracker.pool else "infeasible")
        tracker.stop("stagnation" if self._shortfall is None else self._shortfall[0])

    def _is_unfinished(self) -> bool:
        """Time that is left over goes to the places whose own ran out."""
        selection, shortfall = self._selection, self._shortfall
        if not selection.is_full or selection.is_proven:
            return not selection.is_full
        if shortfall is None or shortfall[0] != "time_limit" or self._tracker.seconds_left < 2 * shortfall[1]:
            return False
        selection.reopen()
        self._shortfall = None
        return True

    def _show(self) -> bool:
        """Return whether there is a new best."""
        return self._tracker.replace_pool(self._selection.pool(spares=1))

    def _follow(self, name: str, listing: Iterator[Listed]) -> None:
        tracker, selection = self._tracker, self._selection
        began, before = tracker.seconds, len(selection.chosen)
        follow(listing, selection, self._referee, tracker.must_stop)
        if gains := len(selection.chosen) - before:
            self._add_effort(Effort(name, "cpu", tracker.seconds - began, 1, gains))
        improved = self._show()
        if selection.proven:
            tracker.raise_bound(math.inf)
        if improved and tracker.on_best is not None and tracker.on_best():
            tracker.stop("callback")

    def _fill_place(self, start: Start) -> None:
        tracker, selection, lowered = self._tracker, self._selection, self._lowered
        if selection.chosen:
            others = np.array([one.entries for one in selection.chosen])
            narrow = partial(apart_from, lowered, others, selection.distance)
            lowered = detached(narrow, tracker.must_stop) if lowered.program.nonzeros > LARGE else narrow()
        if start is None and (known := selection.spare[:1] or selection.chosen[-1:]):
            start = lowered.encoding.encode(known[0].entries)
        share = 1 / (selection.size - len(selection.chosen))
        if selection.distance == 1 and not selection.chosen:
            share = max(share, _FIRST_SHARE)
        seconds = share * tracker.seconds_left
        stage = Stage(tracker, seconds, partial(self._take, lowered), first=not selection.chosen)
        try:
            self._search(lowered, stage, start)
        finally:
            stage.on_best, stage.on_pause = None, lambda: None  # A cycle would keep a large model's arrays.
            tracker.steps, tracker.excused = tracker.steps + stage.steps, tracker.excused + stage.excused
            if not selection.chosen:
                tracker.closest, tracker.least_violation = stage.closest, stage.least_violation
            for effort in stage.effort():
                self._add_effort(effort)
        reason = stage.stop_reason or "stagnation"
        if not stage.proven:
            self._shortfall = self._shortfall or (reason, seconds)
        if selection.spare:
            selection.choose(stage.proven and bool(stage.pool))
        elif stage.proven:
            selection.exhaust()
        else:
            tracker.stop(reason)
        if reason not in _OWN_REASONS:
            tracker.stop(reason)

    def _take(self, lowered: Lowered, solved: Solved) -> None:
        point: Bits = solved.point
        if lowered is not self._lowered:  # Further rows may have changed how integers are spelt.
            point = self._lowered.encoding.encode(lowered.encoding.decode(point) * 1.0).astype(np.uint8)
        self._selection.add(Solved(solved.value, point))
        self._selection.trim(self._selection.size + _SPARES)
        self._show()

    def _add_effort(self, more: Effort) -> None:
        known = self._effort.get((more.name, more.place), replace(more, seconds=0.0, turns=0, gains=0))
        self._effort[more.name, more.place] = replace(
            more,
            seconds=known.seconds + more.seconds,
            turns=known.turns + more.turns,
            gains=known.gains + more.gains,
        )
