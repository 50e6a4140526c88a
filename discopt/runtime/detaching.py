"""Work that cannot look at the clock, done on a thread that is dismissed when time is up."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from discopt.runtime import threads

T = TypeVar("T")

LARGE = 200_000
"""Coefficients from which a single pass over a model could overrun a time limit."""

_POLL_SECONDS = 0.02


class Overdue(Exception):
    """The work was given up."""


def detached(work: Callable[[], T], must_stop: Callable[[], bool]) -> T:
    """`work` must change nothing that the caller goes on to read."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threads.start(run)
    try:
        while not wait([outcome], _POLL_SECONDS).done:
            if must_stop():
                raise Overdue
    except BaseException:
        threads.dismiss([thread], threads.PARTING_SECONDS)
        raise
    return outcome.result()
