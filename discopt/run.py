"""One solve of a lowered model. However the search ends, what it found is kept."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Callable
from contextlib import closing
from copy import copy
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from discopt.backends.contract import Backend
from discopt.formats.text import PathLike
from discopt.lowering.lower import Lowered
from discopt.lowering.written import AsWritten, Rules
from discopt.program.program import Program
from discopt.result import Result, Status
from discopt.runtime.detaching import Overdue
from discopt.search.referee import Referee
from discopt.search.settings import Conga, PaperConga
from discopt.search.tracker import Tracker

if TYPE_CHECKING:
    from discopt.checkpointing import Checkpointer
    from discopt.search.search import Search

_log = logging.getLogger("discopt")

_CONFLICT_SECONDS = 10.0  # Without a time limit, the search for a smaller conflict ends after this long.

Start = NDArray[np.int8] | None
"""A user's bits, with -1 where none is given."""


class Run:
    _may_list = True
    """Whether a pool may be filled by going through the points in order."""

    def __init__(
        self, lowered: Lowered, sense: str | None, method: Conga, seed: int, tracker: Tracker
    ) -> None:
        self.lowered, self.sense, self.method, self.seed, self.tracker = lowered, sense, method, seed, tracker
        self._turn_to(lowered, tracker)
        self._conflict: tuple[str, ...] = ()
        self._backends: set[str] = set()
        self._saver: Checkpointer | None = None
        self._solutions: dict[int, tuple[Any, Any]] = {}

    @property
    def searched(self) -> Program:
        """What the backend is given."""
        return self.lowered.program

    def resume(self, path: PathLike) -> None:
        """Take what the checkpoint holds, if it exists, and keep it up to date from now on."""
        from discopt.checkpointing import Checkpointer

        self._saver = Checkpointer(path, self.lowered, self.tracker)
        self.tracker.on_pause = self._saver.save_if_due
        points = self._saver.resumed.points
        if len(points):
            self.tracker.offer_point(points[0])
            self.tracker.offer(points, *self.lowered.program.evaluate(points))

    def here(self, backend: Backend, threads: int, start: Start) -> None:
        self._backends.add(backend.name)
        self._offer(start)
        try:
            if isinstance(self.method, PaperConga):
                from discopt.search.conga.paper import run_paper

                program, tracker = self._part
                run_paper(program, backend, self.method, tracker, self.seed, threads, start)
            else:
                self._search(threads).run(backend, start)
        finally:
            self._backends.add(backend.name)  # `auto` may have left a GPU that failed.

    def on_cluster(
        self, cluster: Any, backend: str | Backend, device: str | None, threads: int | None, start: Start
    ) -> None:
        from discopt.search.islands.coordinator import Coordinator
        from discopt.search.islands.courier import Courier

        with closing(Courier(cluster)) as courier:
            self._offer(start)
            coordinator = Coordinator(self._search(1), courier)
            self._backends = coordinator.backends
            if self._saver is not None and self._part[0] is self.lowered.program:
                self._saver.source = coordinator.memory
            coordinator.run(backend, device, threads, start)

    def guarded(self, search: Callable[[Start], None], start: Start) -> None:
        """Call `here` or `on_cluster`. Ctrl-C and a lack of memory end it with the best answer so far."""
        tracker = self.tracker
        try:
            if tracker.goal.pool is None:
                search(start)
            else:
                from discopt.pooling import Pooling

                pooling = Pooling(self.lowered, tracker, partial(self._search_part, search))
                pooling.run(start, self.method.exact and self._may_list)
            if tracker.bound == math.inf:
                self._explain()
        except Overdue:
            pass
        except KeyboardInterrupt:
            tracker.stop("interrupted")
        except MemoryError:
            if not tracker.pool:
                raise
            warnings.warn("out of memory; returning the best answer so far", RuntimeWarning, stacklevel=4)
            tracker.stop("out_of_memory")
        finally:
            # These refer back to the run, and a cycle would keep a large model's arrays after it.
            tracker.on_best, tracker.on_pause = None, lambda: None
            if self._saver is not None:
                self._saver.save()
        if not tracker.pool and tracker.closest is None:
            # Stopped before any sample: there is still a point to show, and it may even be feasible.
            tracker.offer_point(np.zeros(self.lowered.program.size, dtype=np.uint8))
        _log.info(
            "stopped by %s after %.3f s and %d steps", tracker.stop_reason, tracker.seconds, tracker.steps
        )

    def result(self) -> Result:
        lowered, tracker = self.lowered, copy(self.tracker)  # A job that was left behind may still report.
        objective, bound = tracker.standing()
        if tracker.pool:
            status, closest = Status.OPTIMAL if tracker.proven else Status.FEASIBLE, None
        else:
            status, closest = Status.INFEASIBLE if tracker.proven else Status.UNKNOWN, tracker.closest
        # A callback asks again and again for a pool that has hardly changed.
        self._solutions = {
            id(solved): self._solutions.get(id(solved))
            or (solved, lowered.solution(solved.point, lowered.sign * solved.value + 0))
            for solved in tracker.pool
        }
        return Result(
            status=status,
            sense=self.sense,
            objective=objective,
            bound=bound,
            pool=tuple(solution for _, solution in self._solutions.values()),
            closest=None if closest is None else lowered.solution(closest),
            violations=() if closest is None else lowered.violations(closest),
            conflict=self._conflict,
            seconds=tracker.seconds,
            seconds_to_best=tracker.seconds_to_best,
            stop_reason=tracker.stop_reason,
            history=tuple(tracker.history),
            effort=tuple(tracker.effort()),
            backend=", ".join(sorted(self._backends)) or "cpu",
            seed=self.seed,
        )

    def _turn_to(self, lowered: Lowered, tracker: Tracker) -> None:
        """Set what is searched: the model, or a narrower one for a place in the pool."""
        tracker.referee = Referee(AsWritten(lowered), lowered.program)
        tracker.judge = tracker.referee.judge
        self._part = lowered.program, tracker

    def _search_part(
        self, search: Callable[[Start], None], lowered: Lowered, stage: Tracker, start: Start
    ) -> None:
        self._turn_to(lowered, stage)
        search(start)

    def _offer(self, start: Start) -> None:
        if start is not None:
            self._part[1].offer_point((start == 1).astype(np.uint8))

    def _search(self, threads: int) -> Search:
        from discopt.search.search import Search

        program, tracker = self._part
        search = Search(program, self.method, tracker, self.seed, threads)
        if self._saver is not None and program is self.lowered.program:
            search.recall(self._saver.resumed)
            self._saver.source = search.memory
        return search

    def _explain(self) -> None:
        from discopt.search.conflict import find_conflict

        rules, tracker = Rules(self.lowered), self.tracker
        self._conflict = rules.names(np.arange(rules.count))  # What stands if the search is interrupted.
        patience = _CONFLICT_SECONDS if tracker.goal.time_limit is None else tracker.seconds_left
        deadline = tracker.seconds_searched + patience
        found = find_conflict(self.lowered.program, lambda: tracker.seconds_searched > deadline, rules)
        self._conflict = rules.names(found)
