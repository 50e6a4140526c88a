"""Threads that end with the solve, even in the middle of work that never looks at the clock."""

from __future__ import annotations

import atexit
import ctypes
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable
from contextlib import suppress
from contextvars import copy_context

PARTING_SECONDS = 0.1
"""How long a solve waits for a dismissed thread."""
_BREATH_SECONDS = 0.005
_EXIT_SECONDS = 10.0
_DELICATE = ("importlib", "numba", "llvmlite", "logging")
"""Packages whose shared state an exception at just any line could spoil."""
_alive: set[threading.Thread] = set()


class Dismissed(BaseException):
    """Raised inside a thread whose work nobody waits for any more."""


def start(work: Callable[[], None]) -> threading.Thread:
    def run() -> None:
        with suppress(Dismissed):
            try:
                work()
            finally:
                _alive.discard(thread)

    _alive.add(
        thread := threading.Thread(target=copy_context().run, args=(run,), name="discopt", daemon=True)
    )
    thread.start()
    return thread


def dismiss(threads: Iterable[threading.Thread], seconds: float) -> None:
    """Raise `Dismissed` in each, and wait so long. One that is inside a native call ends with that call."""
    deadline, waiting, told = time.perf_counter() + seconds, list(threads), set()
    while waiting := [thread for thread in waiting if thread.is_alive()]:
        for thread in waiting:
            if thread not in told and thread in _alive and _may_interrupt(thread):
                told.add(thread)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread.ident or 0), ctypes.py_object(Dismissed)
                )
        if time.perf_counter() > deadline:
            return
        waiting[0].join(_BREATH_SECONDS)


def _may_interrupt(thread: threading.Thread) -> bool:
    frame = sys._current_frames().get(thread.ident or 0)
    names = [each.f_globals.get("__name__", "") for each, _ in traceback.walk_stack(frame)] if frame else []
    # Numba's dispatcher is also on the stack of a thread that only waits for another process to compile.
    waits = "discopt.runtime.compilers" in names
    return bool(names) and (waits or not any(name.startswith(_DELICATE) for name in names))


@atexit.register
def _wait_for_native_calls() -> None:
    """A daemon thread that comes back from C++ while Python shuts down aborts the process."""
    dismiss(list(_alive), _EXIT_SECONDS)
