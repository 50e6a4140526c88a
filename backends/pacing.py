"""Cutting a `MomentumJob` into stretches of about 10 ms, on a device of unknown speed."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from discopt.runtime.compiling import now

REPORT_SECONDS = 0.2
"""A long job hands over its best points this often. While it cools they improve all the time."""

_STRETCH_SECONDS = 0.01
_GROWTH = 8
_FEWEST_EPOCHS = 16
_CORRECTIONS = 4  # A timed job looks at the clock at least this often.


class Paced(Protocol):
    """What is read of a job."""

    @property
    def epochs(self) -> int: ...

    @property
    def seconds(self) -> float | None: ...


class Epochs(NamedTuple):
    """Epoch k, from `first` to `end`, is ``done + (k - first) * pace`` of the way through the stages."""

    first: int
    end: int
    done: float
    pace: float

    def staged(self, stages: int) -> Iterator[tuple[int, int]]:
        first, end, done, pace = self
        return ((k, min(int((done + (k - first) * pace) * stages), stages - 1)) for k in range(first, end))


def epoch_stretches(job: Paced, began: float) -> Iterator[Epochs]:
    """Each is timed until the next is asked for. Only with `job.seconds` does that change the outcome."""
    first, count, left, done, seconds = 0, 1, job.epochs, 0.0, job.seconds
    end = 0.0 if seconds is None else max(began + seconds, now() + seconds / 2)
    longest = _STRETCH_SECONDS if seconds is None else min(_STRETCH_SECONDS, seconds / _CORRECTIONS)
    while left:
        called, pace = now(), (1 - done) / left
        if seconds is None:  # The small part keeps rounding from putting an epoch in the stage before.
            done, pace = (first + 1e-4) / job.epochs, 1 / job.epochs
        yield Epochs(first, first + count, done, pace)
        first, done, left = first + count, done + count * pace, left - count
        rate = count / max(now() - called, 1e-6)
        if seconds is not None and left:
            # However late it is, the last stages get some epochs: they are what ends feasible.
            left = max(int((end - now()) * rate), int((1 - done) * min(job.epochs, _FEWEST_EPOCHS)), 1)
        count = max(1, min(int(longest * rate), _GROWTH * count, left))
