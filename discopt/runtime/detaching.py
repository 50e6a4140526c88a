"""Work that cannot look at the clock, done where it can be left behind when time is up."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")

LARGE = 200_000
"""Coefficients from which a single pass over a model could overrun a time limit."""

_POLL_SECONDS = 0.02


class Overdue(Exception):
    """The work was left behind."""


def detached(work: Callable[[], T], must_stop: Callable[[], bool]) -> T:
    """`work` must change nothing that the caller goes on to read."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="discopt", daemon=True).start()
    while not wait([outcome], _POLL_SECONDS).done:
        if must_stop():
            raise Overdue
    return outcome.result()
