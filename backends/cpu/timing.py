"""Cutting a job into kernel calls that are short enough to stop between."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from discopt.runtime.compiling import now
from discopt.runtime.jit import inlined

_CALL_WORK = 5_000_000  # Nonzeros that a kernel visits in one call: about 10 ms.
_CALL_SECONDS = 0.01
_SHORTEST_CALL = 0.002  # After each call a thread may wait about this long for the interpreter.
_FEWEST_STEPS = 16
_OVERRUN = 2.0  # A late job may take this many times its seconds for those steps.
_CALLS_PER_JOB = 8  # Enough chances to correct the pace.


class Stretch(NamedTuple):
    """Steps `first` to `end`; the schedule is `done` of the way through, and moves by `pace` a step."""

    first: int
    end: int
    done: float
    pace: float


@inlined
def stage_at(stretch: Stretch, step: int, stages: int) -> int:
    return int((stretch.done + (step - stretch.first) * stretch.pace) * stages)


def calls(steps: int, work_per_step: float) -> Iterator[tuple[int, int]]:
    stride = max(1, int(_CALL_WORK / max(work_per_step, 1)))
    return ((first, min(first + stride, steps)) for first in range(0, steps, stride))


def stretches(steps: int, work_per_step: float, seconds: float | None, began: float) -> Iterator[Stretch]:
    """Exactly `steps`, or as many as let the schedule end `seconds` after the job `began`, by `now`."""
    if seconds is None:
        for first, end in calls(steps, work_per_step):
            yield Stretch(first, end, (first + 1e-3) / steps, 1 / steps)
        return
    began = max(began, now() - seconds / 2)  # However long the set-up took, half the time remains.
    first, done, left = 0, 0.0, steps
    count = min(next(calls(steps, work_per_step))[1], max(1, steps // (2 * _CALLS_PER_JOB)))
    while True:
        called, pace = now(), (1 - done) / left
        yield Stretch(first, first + count, done, pace)
        if count == left:
            return
        first, done, returned = first + count, done + count * pace, now()
        rate = count / max(returned - called, 1e-6)
        # If it is late, the rest of the schedule still gets some steps: it is what ends feasible.
        closing = min((1 - done) * min(steps, _FEWEST_STEPS), (began + _OVERRUN * seconds - returned) * rate)
        left = max(int((began + seconds - returned) * rate), int(closing), 1)
        wanted = max(min(_CALL_SECONDS, seconds / _CALLS_PER_JOB), _SHORTEST_CALL) * rate
        count = max(1, min(int(wanted), 2 * _CALLS_PER_JOB * count))
        count = left if left < 1.3 * count else count
