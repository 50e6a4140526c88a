"""Calls of costly functions within one solve: each point is paid for once, and only when the search asks."""

from __future__ import annotations

import hashlib
import math
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from discopt.runtime.stopping import Stop


class Costly(Protocol):
    @property
    def workers(self) -> int:
        """Calls that may run at once."""

    def value(self, point: NDArray[np.float64]) -> float: ...


Spread = Callable[[Costly, list[NDArray[np.float64]], Stop], Iterable[float]]
"""Makes the calls somewhere, and yields their values in order; fewer if told to stop."""


def on_threads(function: Costly, points: list[NDArray[np.float64]], stop: Stop) -> Iterator[float]:
    if function.workers == 1:
        for point in points:
            if stop():
                return
            yield function.value(point)
        return
    pool = ThreadPoolExecutor(function.workers, "discopt")
    try:
        for value in pool.map(lambda point: None if stop() else function.value(point), points):
            if value is None:
                return
            yield value
    finally:
        pool.shutdown(cancel_futures=True)


class Calls:
    """The values known so far. Outside `closed` and `allowed`, a new point is simply called."""

    def __init__(self) -> None:
        self.count, self.seconds = 0, 0.0
        self.spread: Spread = on_threads
        self.failure: BaseException | None = None
        """What a function raised. It is held back, so that the values before it can still be used."""
        self.slow: set[object] = set()
        """Batched functions that are to be called as sparingly as black boxes."""
        self._known: dict[Costly, dict[bytes, float]] = {}
        self._stop: Stop | None = None

    def closed(self) -> AbstractContextManager[None]:
        """A point that has not been paid for is worth NaN, and so is infeasible."""
        return self.allowed(lambda: True)

    @contextmanager
    def allowed(self, stop: Stop | None) -> Iterator[None]:
        """Open until `stop` says otherwise, with what a function raises kept in `failure`."""
        before, self._stop = self._stop, stop
        try:
            yield
        finally:
            self._stop = before

    def values(self, function: Costly, batch: NDArray[np.float64]) -> NDArray[np.float64]:
        known, batch = self._known.setdefault(function, {}), np.ascontiguousarray(batch + 0.0)
        keys = [
            hashlib.sha1(point.data, usedforsecurity=False).digest()
            for point in batch.reshape(len(batch), -1)
        ]
        if self._stop is None or not (self.failure or self._stop()):
            defined = np.all(np.isfinite(batch).reshape(len(batch), -1), axis=1).tolist()
            new = {key: batch[at] for at, key in enumerate(keys) if defined[at] and key not in known}
            began = time.perf_counter()
            try:
                for key, value in zip(
                    new, self.spread(function, list(new.values()), self._stop or bool), strict=False
                ):
                    known[key] = value
                    self.count += 1
            except (Exception, KeyboardInterrupt) as error:
                if self._stop is None:
                    raise
                self.failure = error
            self.seconds += time.perf_counter() - began
        return np.array([known.get(key, math.nan) for key in keys])


current: ContextVar[Calls | None] = ContextVar("calls", default=None)


@contextmanager
def within(calls: Calls | None) -> Iterator[Any]:
    token = current.set(calls)
    try:
        yield calls
    finally:
        current.reset(token)


def values(function: Costly, batch: NDArray[np.float64]) -> NDArray[np.float64]:
    """Outside a solve, every point is simply called."""
    if (calls := current.get()) is not None:
        return calls.values(function, batch)
    return np.array([function.value(point) if np.isfinite(point).all() else math.nan for point in batch])
