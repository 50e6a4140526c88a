"""The user's side: presolve once, keep the checked best, and pass migrants from island to island."""

from __future__ import annotations

import logging
import queue
import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from discopt.backends.contract import Backend
from discopt.backends.jobs import Samples
from discopt.errors import BackendError, DiscoptError
from discopt.search.elite import Elite
from discopt.search.finding import Finding
from discopt.search.islands.courier import Census, Courier, Reply
from discopt.search.islands.messages import Charter, News, Visit, name_of, packed, unpacked
from discopt.search.memory import Memory
from discopt.search.search import Search

_log = logging.getLogger("discopt.cluster")

VISIT_SECONDS = 0.25
VISITS_PER_SECOND = 100  # Over all islands, so that neither this thread nor the scheduler falls behind.
_NONZERO_SECONDS = 1e-7  # To check one island's news; at most half of this thread's time goes to that.
_HOMECOMING_SECONDS = 0.1  # Islands end this much early, so that their last news arrives in time.
_EMPTY_SECONDS = 30.0  # How long a cluster may be without workers.
_POLL_SECONDS = 0.05


@dataclass
class _Island:
    name: str
    known: set[int] = field(default_factory=set)
    news: News | None = None
    error: BaseException | None = None

    @property
    def ended(self) -> bool:
        return self.error is not None or (self.news is not None and self.news.stop_reason is not None)


class Coordinator:
    """Takes the place of `search`'s own population."""

    def __init__(self, search: Search, courier: Courier) -> None:
        self._search, self._courier, self._tracker = search, courier, search.tracker
        self._needed = search.open()
        self._program = search.reduced.program
        self._elite = Elite(self._program)
        self._settings = Memory(self._elite.points)
        """The latest that any island sent; the next to be visited gets them."""
        self._islands: dict[str, _Island] = {}
        self._founded, self._peopled, self._counted = 0, 0.0, False
        self.backends: set[str] = set()
        """The names of those that the islands run on."""

    def recall(self, memory: Memory) -> None:
        self._learn(replace(memory, points=self._search.reduced.project(memory.points)))

    def memory(self) -> Memory:
        if not len(self._elite):
            return self._search.memory()
        return replace(self._settings, points=self._search.reduced.restore(self._elite.points))

    def run(
        self, backend: str | Backend, device: str | None, threads: int | None, start: NDArray[np.int8] | None
    ) -> None:
        search, tracker = self._search, self._tracker
        if not self._needed:
            return
        self.recall(search.memory())
        # `replace` leaves behind what the program has cached.
        self._charter = Charter(replace(self._program), search.settings, backend, device, threads)
        self._start = None if start is None else search.reduced.project(start)
        self._peopled = tracker.seconds
        while not tracker.must_stop():
            tracker.on_pause()
            with suppress(queue.Empty):
                event = self._courier.events.get(timeout=max(min(_POLL_SECONDS, tracker.seconds_left), 0))
                self._count(event) if isinstance(event, Census) else self._hear(event)
            self._stop_if_over()

    def _count(self, census: Census) -> None:
        self._counted = True
        for worker in self._islands.keys() - census.workers:
            _log.info("the worker %s has left", worker)
            del self._islands[worker]
        for worker in sorted(census.workers - self._islands.keys()):
            self._found(worker)

    def _found(self, worker: str) -> None:
        _log.info("starting an island on %s", worker)
        self._founded += 1
        self._islands[worker] = _Island(f"{self._courier.run}-{self._founded}")
        self._visit(worker)

    def _visit(self, worker: str) -> None:
        island, tracker, rng = self._islands[worker], self._tracker, self._search.rng
        pause = max(1 / VISITS_PER_SECOND, 2 * _NONZERO_SECONDS * self._program.nonzeros)
        first, left = island.news is None, tracker.seconds_left - _HOMECOMING_SECONDS
        # The best point, and one other: more would soon make all islands alike.
        chosen = [0, int(rng.integers(len(self._elite)))] if len(self._elite) else []
        fresh = {name_of(self._elite.points[at]): at for at in chosen}
        points = self._elite.points[[at for name, at in fresh.items() if name not in island.known]]
        island.known.update(fresh)
        plan = Visit(
            island=island.name,
            seconds=max(min(max(VISIT_SECONDS, pause * len(self._islands)), left), _POLL_SECONDS / 2),
            migrants=packed(
                replace(self._settings, points=points, merit=self._settings.merit if first else {})
            ),
            seed=int(rng.integers(2**63)),
            time_limit=None if tracker.goal.time_limit is None else max(left, 0.0),
            start=self._start if first else None,
        )
        self._courier.send(worker, plan, self._charter if first else None)

    def _hear(self, reply: Reply) -> None:
        island, tracker, news = self._islands.get(reply.worker), self._tracker, reply.outcome
        if isinstance(news, News):
            self._take(news, island)
        if island is None:
            return
        if news is None:
            del self._islands[reply.worker]  # The next census starts it again, if it is still there.
        elif isinstance(news, BaseException):
            island.error = news
            if isinstance(news, DiscoptError) and not self.backends:
                raise news
            warnings.warn(f"the island on {reply.worker} failed: {news!r}", RuntimeWarning, stacklevel=2)
        else:
            compiled = [each.news.compile_seconds for each in self._islands.values() if each.news]
            tracker.excused = max(tracker.excused, min(compiled))
            if not island.ended:
                self._visit(reply.worker)

    def _take(self, news: News, island: _Island | None) -> None:
        tracker, migrants = self._tracker, unpacked(news.migrants, self._program.size)
        self.backends.add(news.backend)
        if island is not None:
            before, island.news = island.news, news
            island.known.update(map(name_of, migrants.points))
            tracker.steps += news.steps - (before.steps if before else 0)
            if news.generation is not None and (before is None or news.generation != before.generation):
                settings = {name: np.array(spread) for name, spread in news.generation.settings.items()}
                tracker.end_generation(news.generation.violation or 0.0, settings)
        self._learn(migrants)
        best = migrants.points[0] if news.proven and len(migrants.points) else None
        self._search.take(Finding(best, news.bound, optimal=best is not None and news.bound < np.inf))

    def _learn(self, memory: Memory) -> None:
        for first in range(0, len(memory.points), self._elite.intake):
            points = memory.points[first : first + self._elite.intake]
            samples = Samples(points, *self._program.evaluate(points))
            self._search.report(samples, len(points))
            self._elite.admit(samples.points, np.where(samples.violations == 0, samples.values, np.inf))
        if any(len(records) for records in memory.records.values()):
            self._settings = memory

    def _stop_if_over(self) -> None:
        tracker, islands = self._tracker, self._islands.values()
        self._peopled = tracker.seconds if islands else self._peopled
        never_peopled = self._counted and not self._founded
        if self._courier.lost:
            self._give_up("the connection to the Dask scheduler was lost")
        elif tracker.seconds - self._peopled > _EMPTY_SECONDS or (
            never_peopled and tracker.seconds_left <= 0
        ):
            self._give_up("the Dask cluster has no workers")
        elif islands and all(island.ended for island in islands):
            reasons = {island.news.stop_reason for island in islands if island.news and not island.error}
            if not reasons:
                self._give_up(f"every island failed, one with {next(iter(islands)).error!r}")
            else:
                tracker.stop(
                    next((one for one in ("time_limit", "generations") if one in reasons), "stagnation")
                )

    def _give_up(self, cause: str) -> None:
        if not self.backends and not self._tracker.pool:
            raise BackendError(cause)
        warnings.warn(f"{cause}; returning the best answer so far", RuntimeWarning, stacklevel=2)
        self._tracker.stop("cluster_lost")
