"""A worker's side: a search on a thread of its own, which short Dask tasks visit.

So the kernels never wait for the network, and the worker stays free for other tasks.
"""

from __future__ import annotations

import threading
import time
from dataclasses import replace

import numpy as np
from distributed import get_worker

from discopt.backends.registry import resolve
from discopt.program.program import Bits
from discopt.search.conga.genes import best_records
from discopt.search.islands.messages import Charter, News, Visit, name_of, packed, unpacked
from discopt.search.memory import Memory
from discopt.search.search import Search
from discopt.search.tracker import Goal, Tracker

_LEASE_SECONDS = 30.0  # Unvisited for this long, an island takes its coordinator for dead and ends.
_EMIGRANTS = 2  # Points, and agents' settings of each style, in one message.
_WATCHED = 4  # Only this many of the elite's best are worth sending.

_islands: dict[str, Island] = {}


def visit(charter: Charter | None, plan: Visit) -> News:
    """The charter comes with the first visit alone. `KeyError` means that the worker has lost its island."""
    if charter is not None and plan.island not in _islands:
        _islands[plan.island] = Island(charter, plan, charter.threads or get_worker().state.nthreads)
    return _islands[plan.island].receive(plan)


def abandon(run: str) -> None:
    for name, island in list(_islands.items()):
        if name.startswith(run):
            island.leave()


class Island:
    def __init__(self, charter: Charter, plan: Visit, threads: int) -> None:
        self._name, self._program = plan.island, charter.program
        self._tracker = Tracker(self._judge, 1, Goal(plan.time_limit))
        self._tracker.on_pause = self._check_lease
        self._backend = resolve(charter.backend, charter.device, charter.program, paper=False)
        settings = replace(charter.settings, presolve=False)
        self._search = Search(charter.program, settings, self._tracker, plan.seed, threads)
        self._known: set[int] = set()
        self._ended, self._left = threading.Event(), threading.Event()
        self._error: BaseException | None = None
        self._lease = time.monotonic() + _LEASE_SECONDS
        threading.Thread(target=self._live, args=(plan.start,), name="discopt-island", daemon=True).start()

    def receive(self, plan: Visit) -> News:
        self._lease = time.monotonic() + plan.seconds + _LEASE_SECONDS
        migrants = unpacked(plan.migrants, self._program.size)
        self._known.update(map(name_of, migrants.points))
        self._search.recall(migrants)
        ended = self._ended.wait(plan.seconds)
        if self._error is not None:
            raise self._error
        tracker = self._tracker
        bound, proven = tracker.bound, tracker.proven  # Read before the points, which only get better.
        return News(
            migrants=packed(self._emigrants(proven)),
            bound=bound,
            proven=proven,
            generation=next((each for each in reversed(tracker.history) if each.violation is not None), None),
            steps=tracker.steps,
            compile_seconds=tracker.seconds - tracker.seconds_searched,
            backend=self._backend.name,
            stop_reason=tracker.stop_reason if ended else None,
        )

    def leave(self) -> None:
        self._tracker.stop("interrupted")
        self._left.set()

    def _emigrants(self, proven: bool) -> Memory:
        memory, pool = self._search.memory(), self._tracker.pool
        candidates = {
            name_of(p): p for p in (*(solved.point for solved in pool[:1]), *memory.points[:_WATCHED])
        }
        names = [name for name in candidates if proven or name not in self._known][:_EMIGRANTS]
        self._known.update(names)
        points = np.array([candidates[name] for name in names], dtype=np.uint8)
        records = {style: best_records(records, _EMIGRANTS) for style, records in memory.records.items()}
        return Memory(points.reshape(len(names), self._program.size), records, memory.merit)

    def _judge(self, point: Bits) -> float | None:
        """On the program; the coordinator checks again on the model as written."""
        values, violations = self._program.evaluate(point[None])
        return None if violations[0] else float(values[0])

    def _check_lease(self) -> None:
        if time.monotonic() > self._lease:
            self.leave()

    def _live(self, start: np.ndarray | None) -> None:
        try:
            self._search.run(self._backend, start)
        except BaseException as error:  # Raised again by the next visit.
            self._error = error
        self._ended.set()
        while not self._left.wait(1.0) and time.monotonic() < self._lease:
            pass
        _islands.pop(self._name, None)
