"""The model as written, as the search may ask it about points of a program."""

from __future__ import annotations

import threading
from collections.abc import Callable
from copy import copy
from typing import Protocol

import numpy as np

from discopt.program.presolve import Presolved
from discopt.program.program import Bits, Floats, Program

_REMEMBERED = 64  # Verdicts kept: the ledger and the tracker ask about the same points in turn.


class Written(Protocol):
    """Values are minimised."""

    def judge(self, bits: Bits) -> float | None:
        """The exact value, or `None` if the point is infeasible."""

    def screen(self, points: Bits) -> Floats:
        """For each point no more than `judge` gives, and infinite only if that is `None`."""

    def floor(self) -> float:
        """No more than `judge` gives for any point."""

    def identity(self, bits: Bits) -> bytes:
        """The same for points that spell the same values."""

    @property
    def is_whole(self) -> bool:
        """Whether every value is an integer."""

    @property
    def screening_cost(self) -> int:
        """Numbers that `screen` computes for a point."""


def objective_scale(program: Program) -> float:
    """What the rounding of a value near zero is weighed against."""
    parts = (program.linear, program.quadratic.data)
    return min(1.0, float(max(max(part.max(initial=0), -part.min(initial=0)) for part in parts)))


class Referee:
    """Any thread may ask."""

    def __init__(self, written: Written, program: Program) -> None:
        """`program` is as lowered."""
        self.written, self.exact = written, program.is_exact
        self.scale = objective_scale(program)
        self.sees_all = True
        """Whether the program has every point of the model."""
        self._restore: Callable[[Bits], Bits] = np.asarray
        self._verdicts: dict[bytes, float | None] = {}
        self._lock = threading.Lock()

    def through(self, reduced: Presolved) -> Referee:
        """The same for the points of a presolved program."""
        other = copy(self)
        other._restore, other.sees_all = reduced.restore, reduced.keeps_all
        return other

    def judge(self, point: Bits) -> float | None:
        point = self._restore(point[None])[0]
        key = np.packbits(point).tobytes()
        with self._lock:
            if key in self._verdicts:
                return self._verdicts[key]
        value = self.written.judge(point)
        with self._lock:
            self._verdicts[key] = value
            if len(self._verdicts) > _REMEMBERED:
                del self._verdicts[next(iter(self._verdicts))]
        return value

    def screen(self, points: Bits) -> Floats:
        return self.written.screen(self._restore(points))
