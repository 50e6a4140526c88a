"""Measuring in a process of its own, which can be ended: a peer may overrun its limit by minutes."""

from __future__ import annotations

import math
import multiprocessing
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

CONTEXT = multiprocessing.get_context("spawn")


class Apart:
    """Runs ``work(*arguments, pipe)``; `pipe` here is the other end."""

    def __init__(self, work: Callable[..., None], *arguments: object) -> None:
        self.pipe, far = CONTEXT.Pipe()
        self._process = CONTEXT.Process(target=work, args=(*arguments, far), daemon=True)
        self._process.start()
        far.close()

    def close(self) -> None:
        self._process.kill()
        self._process.join()


class Allowance(NamedTuple):
    """Sent by the process itself: it is ended this many seconds later."""

    seconds: float


def apart(work: Callable[..., None], *arguments: object) -> Iterator[Any]:
    """What ``work(*arguments, pipe)`` sends."""
    process, deadline = Apart(work, *arguments), math.inf
    receiver = process.pipe
    try:
        while receiver.poll(None if deadline == math.inf else max(deadline - time.perf_counter(), 0)):
            if isinstance(message := receiver.recv(), Allowance):
                deadline = time.perf_counter() + message.seconds
            else:
                yield message
    except (EOFError, ConnectionError):
        pass
    finally:
        process.close()
