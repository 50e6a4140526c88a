"""A clock that runs only while kernels are being compiled, so that a time limit can leave that out."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_log = logging.getLogger("discopt.compile")
_depth = threading.local()
_state: tuple[float, float | None] = (0.0, None)  # Seconds so far, and when the current compilation began.


def compile_seconds() -> float:
    total, since = _state
    return total if since is None else total + time.perf_counter() - since


@contextmanager
def compiling(name: str) -> Iterator[None]:
    """Time one compilation. Numba's own lock keeps these apart, but one may start another."""
    global _state
    if getattr(_depth, "inside", False):
        yield
        return
    _log.info("compiling the kernel %s for this processor (once)", name)
    _depth.inside, _state = True, (compile_seconds(), time.perf_counter())
    try:
        yield
    finally:
        _depth.inside, _state = False, (compile_seconds(), None)


def now() -> float:
    """Seconds on a clock that stands still during compilations."""
    return time.perf_counter() - compile_seconds()
