"""Threads that run jobs and can leave them at any breath."""

from __future__ import annotations

import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from discopt.runtime import threads
from discopt.runtime.compiling import compile_seconds, is_compiling, now, own_compile_seconds

_PARTING_SECONDS = 0.05  # How long a stopped job is waited for; kernels return sooner than that.


@dataclass(eq=False)
class Task:
    """A job, and what to do with its output. The callbacks run within a turn."""

    work: Callable[[], Iterator[Any]]
    on_news: Callable[[Any], None] = lambda news: None
    on_end: Callable[[Task], None] = lambda task: None
    keeps_all: bool = False
    """Every output counts, rather than only the latest."""
    news: list[Any] = field(default_factory=list)
    last: Any = None
    seconds: float | None = None
    """`None` if it had to wait for a kernel."""
    done: bool = False
    thread: threading.Thread | None = None
    began: float | None = None
    """By `_searched`."""
    took: float | None = None

    @property
    def elapsed(self) -> float:
        """Seconds of work so far."""
        return 0.0 if self.began is None else self.took or _searched() - self.began

    @property
    def awaits_kernel(self) -> bool:
        return not self.done and is_compiling(self.thread)


def _searched() -> float:
    return time.perf_counter() - compile_seconds()


class Workers:
    """Runs tasks in the order given.

    A thread that has news, or whose task has ended, calls `turn` itself, one at a time. A separate planning
    thread would have to wait for a core, which takes longer than a short job does.
    """

    def __init__(self, count: int, must_stop: Callable[[], bool], turn: Callable[[], None]) -> None:
        self._limit, self._must_stop, self._turn = count, must_stop, turn
        self._caller = threading.current_thread()
        self._waiting: queue.SimpleQueue[Task | None] = queue.SimpleQueue()
        self._errands: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._news_lock, self._turn_lock = threading.Lock(), threading.Lock()
        self.started = self._closed = self._gone = False
        self._serving: set[threading.Thread] = set()

    def start(self, alone_seconds: float) -> None:
        """The caller first works alone: very short jobs are mostly Python, which threads only slow down."""
        until = time.perf_counter() + alone_seconds
        while time.perf_counter() < until and not self._must_stop():
            self._take_turn()
            if not self._must_stop() and (task := self._waiting.get()) is not None:
                self._run(task)
        self.started = True
        for _ in range(0 if self._must_stop() else self._limit):
            self._serving.add(threads.start(self._serve))

    def submit(self, task: Task) -> None:
        self._waiting.put(task)

    def deliver(self, task: Task) -> None:
        """Hand the task's news to its callback."""
        with self._news_lock:
            news, task.news = task.news, []
        for item in news:
            task.on_news(item)

    def _take_turn(self, wait: bool = True) -> None:
        if self._turn_lock.acquire(wait):
            try:
                self._turn()
            finally:
                self._turn_lock.release()

    def on_caller(self, function: Callable[[], object]) -> Callable[[], object]:
        """`function`, made to run on the thread that made the workers, while that one calls `attend`."""

        def relay() -> object:
            if threading.current_thread() is self._caller:
                return function()
            answers: queue.SimpleQueue[object] = queue.SimpleQueue()
            self._errands.put(lambda: answers.put(function()))
            while not self._gone:
                with suppress(queue.Empty):
                    return answers.get(timeout=_PARTING_SECONDS)
            return None

        return relay

    def attend(self, seconds: float) -> None:
        """Wait until a thread ends or needs the caller; raise what it raised."""
        try:
            errand = self._errands.get(timeout=max(seconds, 0.0))
        except queue.Empty:
            return
        errand()

    def close(self) -> None:
        self._closed, deadline = True, time.perf_counter() + _PARTING_SECONDS
        for _ in range(self._limit):
            self._waiting.put(None)
        try:
            while self._serving and time.perf_counter() < deadline:
                self.attend(deadline - time.perf_counter())
        finally:
            # The turn refers back to the workers, and the cycle would keep the search's arrays alive.
            self._gone, self._turn = True, lambda: None
            self._errands = queue.SimpleQueue()
            threads.dismiss(self._serving, threads.PARTING_SECONDS)
            self._waiting = queue.SimpleQueue()
            for _ in range(self._limit):
                self._waiting.put(None)

    def _serve(self) -> None:
        own, failure = threading.current_thread(), None
        try:
            self._take_turn()
            while not (self._closed or self._must_stop()) and (task := self._waiting.get()) is not None:
                self._run(task)
                self._take_turn()
        except threads.Dismissed:
            return
        except BaseException as error:
            failure = error

        def end() -> None:
            own.join()
            self._serving.discard(own)
            if failure is not None:
                raise failure

        self._errands.put(end)

    def _run(self, task: Task) -> None:
        started, compiled, began = time.perf_counter(), own_compile_seconds(), now()
        task.thread, task.began = threading.current_thread(), _searched()
        for item in task.work():
            if item is not None:
                with self._news_lock:
                    task.last, task.news = item, [*task.news, item] if task.keeps_all else [item]
                before = time.perf_counter()
                self._take_turn(wait=False)
                started += time.perf_counter() - before
            if self._closed or self._must_stop():
                return
        task.seconds = time.perf_counter() - started if own_compile_seconds() == compiled else None
        task.took, task.done = now() - began, True
