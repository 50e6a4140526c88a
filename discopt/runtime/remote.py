"""Calls into library solvers, made where they can be paused and ended: in a process of their own."""

from __future__ import annotations

import atexit
import inspect
import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from discopt.runtime.machine import free_bytes

Job = Callable[[dict[str, Any], Callable[[Any], None], Callable[[], bool]], None]
"""``job(task, report, cancelled)``. Its file is loaded alone, so it must import nothing of this package."""

START_SECONDS = 0.2
"""What it costs to start a process and load a library there."""

_log = logging.getLogger("discopt.exact")

_POLL_SECONDS = 0.01
_MOST_FAILURES = 3
_MEMORY_POLL_SECONDS, _MEMORY_SHARE = 0.1, 0.4  # Of what was free when the process started.
_THREAD_NAME, _PARTING_SECONDS, _EXIT_SECONDS = "discopt-library", 0.3, 5.0


class RemoteError(Exception):
    """The job raised, or its process died, hung, or took too much memory."""


class Unavailable(RemoteError):
    """The library cannot be imported, or no process can be started."""


class Runner:
    """Does one job at a time."""

    def __init__(self) -> None:
        self.busy = self.closed = False
        self._replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None

    def call(self, job: Job, task: dict[str, Any]) -> None:
        raise NotImplementedError

    def replies(self, enough: Callable[[], bool], patience: float = float("inf")) -> Iterator[Any]:
        """What the job reports, until it ends or `enough`. It has hung if it needs more than `patience`."""
        deadline = time.perf_counter() + patience
        while self.busy and not (self.closed or enough()):
            try:
                kind, content = self._replies.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                kind, content = ("failed", "it hangs") if time.perf_counter() > deadline else self._health()
            if kind == "report":
                yield content
            elif kind == "done":
                self.busy = False
            elif kind != "well" and not self.closed:
                self.close()
                raise (Unavailable if kind == "missing" else RemoteError)(content)

    def close(self) -> None:
        self.closed = True
        if self._thread is not None:
            self._thread.join(_PARTING_SECONDS)

    def _health(self) -> tuple[str, Any]:
        return "well", None

    def _start_thread(self, work: Callable[[], None]) -> None:
        thread = threading.Thread(target=work, name=_THREAD_NAME, daemon=True)
        try:
            thread.start()
        except RuntimeError as error:  # No thread is to be had, or the interpreter is exiting.
            self.close()
            raise RemoteError(error) from error
        self._thread = thread


class Nearby(Runner):
    """A thread of this process: free to start, but only for jobs that soon heed `cancelled`."""

    def call(self, job: Job, task: dict[str, Any]) -> None:
        put = self._replies.put

        def cancelled() -> bool:
            return self.closed or not threading.main_thread().is_alive()

        def work() -> None:
            try:
                job(task, lambda content: put(("report", content)), cancelled)
                put(("done", None))
            except Exception as error:
                put(("missing" if isinstance(error, ImportError) else "failed", repr(error)))

        self.busy = True
        self._start_thread(work)


class Remote(Runner):
    """A fresh interpreter, which shares no lock with this one and does not run the user's script."""

    def __init__(self) -> None:
        import psutil

        super().__init__()
        self._requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._most_bytes, self._checked = _MEMORY_SHARE * free_bytes(), 0.0
        self._trouble = psutil.Error, OSError
        try:
            self._process = subprocess.Popen(
                [_interpreter(), "-S", "-P", str(Path(__file__).with_name("remote_main.py"))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
                # Ctrl-C does not reach a group of its own, and the system ends one orphaned while paused.
                process_group=0 if os.name == "posix" else None,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError as error:
            raise Unavailable(f"no process can be started: {error}") from error
        self._handle = None
        with suppress(*self._trouble):
            self._handle = psutil.Process(self._process.pid)
        self._start_thread(self._converse)

    def call(self, job: Job, task: dict[str, Any]) -> None:
        self.busy = True
        self._requests.put(([str(entry) for entry in sys.path], inspect.getfile(job), job.__name__, task))

    def replies(self, enough: Callable[[], bool], patience: float = float("inf")) -> Iterator[Any]:
        """The job runs only while its replies are awaited, and later goes on from where it stood."""
        self._signal("resume")
        try:
            yield from super().replies(enough, patience)
        finally:
            if self.busy:
                self._signal("suspend")

    def close(self) -> None:
        self.closed = True
        self._process.kill()
        self._requests.put(None)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_PARTING_SECONDS)
        super().close()

    def _signal(self, action: str) -> None:
        if self._handle is not None and not self.closed:
            with suppress(*self._trouble):
                getattr(self._handle, action)()

    def _health(self) -> tuple[str, Any]:
        if self._handle is not None and time.perf_counter() > self._checked + _MEMORY_POLL_SECONDS:
            self._checked = time.perf_counter()
            with suppress(*self._trouble):
                if self._handle.memory_info().rss > self._most_bytes:
                    return "failed", "it takes too much memory"
        return "well", None

    def _converse(self) -> None:
        """Pipes block, so only this thread touches them."""
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None and replies is not None
        try:
            with requests, replies:
                while (request := self._requests.get()) is not None:
                    # Wrapped, since the arrays can only be unpacked once the path to NumPy is known.
                    pickle.dump((*request[:3], pickle.dumps(request[3], protocol=5)), requests)
                    requests.flush()
                    request, kind = None, "report"
                    while kind == "report":
                        kind, content = pickle.load(replies)
                        self._replies.put((kind, content))
        except Exception as error:
            self._replies.put(("failed", f"its process ended: {error!r}"))


class Library:
    """One operator's use of a library, a job at a time. Closing it, from any thread, ends all that runs."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.failures = 0
        self._runners: dict[bool, Runner] = {}
        self._lock, self._closed = threading.Lock(), False
        self._missing: str | None = None

    @property
    def is_usable(self) -> bool:
        return self.failures < _MOST_FAILURES and self._missing is None and not self._closed

    @property
    def is_started(self) -> bool:
        """Whether a process stands ready."""
        runner = self._runners.get(False)
        return runner is not None and not (runner.closed or runner.busy)

    def call(self, job: Job, task: dict[str, Any], nearby: bool = False) -> Runner:
        """An earlier job that has not ended is given up."""
        with self._lock:
            if self._closed:
                raise RemoteError("the solve is over")
            runner = self._runners.get(nearby)
            if runner is not None and runner.busy:
                runner.close()
            if runner is None or runner.closed:
                runner = self._runners[nearby] = Nearby() if nearby else Remote()
            runner.call(job, task)
        return runner

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """A failure inside costs only the answer."""
        try:
            yield
        except RemoteError as error:
            self.failures += 1
            self._missing = str(error) if isinstance(error, Unavailable) else self._missing
            _log.debug("%s failed (%s); going on without its answer", self.name, error)

    def release(self) -> None:
        """End what runs, and give its memory back."""
        with self._lock:
            runners, self._runners = self._runners, {}
        for runner in runners.values():
            runner.close()

    def close(self) -> None:
        self._closed = True
        self.release()
        if self._missing is not None:
            message = f"{self.name} cannot be loaded, so answers and bounds may be weaker: {self._missing}"
            warnings.warn(message, RuntimeWarning, stacklevel=1)


def _interpreter() -> str:
    """On Windows, a virtual environment's own executable is only a launcher."""
    path = (getattr(sys, "_base_executable", None) if os.name == "nt" else None) or sys.executable or ""
    if getattr(sys, "frozen", False) or not Path(path).name.lower().startswith("python"):
        raise Unavailable("this program has no Python interpreter to start")
    return path


@atexit.register
def _wait_for_threads() -> None:
    """Python must not be torn down under a thread that is about to call back, nor wait for one that hangs."""
    deadline = time.monotonic() + _EXIT_SECONDS
    for thread in threading.enumerate():
        if thread.name == _THREAD_NAME:
            thread.join(max(deadline - time.monotonic(), 0))
