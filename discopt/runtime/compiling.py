"""Clocks that leave out the wait for kernels to be compiled, so that a time limit can do the same."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_log = logging.getLogger("discopt.compile")
_own, _lock = threading.local(), threading.Lock()
_waiting: set[threading.Thread] = set()
_state: tuple[float, float | None] = (0.0, None)  # Seconds so far, and since when some thread has waited.


def compile_seconds() -> float:
    """For how long any thread has waited."""
    total, since = _state
    return total if since is None else total + time.perf_counter() - since


def is_compiling(thread: threading.Thread | None) -> bool:
    return thread in _waiting


@contextmanager
def compiling(name: str) -> Iterator[None]:
    """Time this thread's wait for one kernel, which may start that for another."""
    global _state
    thread, began = threading.current_thread(), time.perf_counter()
    if thread in _waiting:
        yield
        return
    _log.info("compiling the kernel %s for this processor (once)", name)
    try:
        with _lock:
            _waiting.add(thread)
            _state = compile_seconds(), time.perf_counter()
        yield
    finally:
        _own.seconds = own_compile_seconds() + time.perf_counter() - began
        with _lock:
            _waiting.discard(thread)
            _state = compile_seconds(), time.perf_counter() if _waiting else None


def own_compile_seconds() -> float:
    return getattr(_own, "seconds", 0.0)


def now() -> float:
    """Seconds on a clock of this thread's, which stands still while the thread waits for a kernel."""
    return time.perf_counter() - own_compile_seconds()
