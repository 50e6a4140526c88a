"""The best point and the best bound so far, and the one place that decides when they meet."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from discopt.numerics.rounding import EXACT_INTEGERS, NOISE, is_whole
from discopt.program.presolve.whole_rows import is_provable, unit_of
from discopt.program.program import Bits, Floats, Program
from discopt.search.finding import Finding

PRECISION = 1e-9
"""An objective with no common unit is proven optimal to this share of its value."""


class Grain(NamedTuple):
    """Every objective value lies within `noise` of ``offset + k * unit``; `unit` is 0 if there is none."""

    offset: float
    unit: float = 0.0
    noise: float = 0.0
    smallest: float = 0.0
    """The least coefficient, which gives a value near zero a scale."""

    @classmethod
    def of(cls, coefficients: Floats, offset: float, discrete: bool = True) -> Grain:
        sizes = np.abs(coefficients[coefficients != 0])
        unit, magnitude = unit_of(sizes) if discrete else 0.0, abs(offset) + float(sizes.sum())
        exact = unit % 1 == 0 and offset % 1 == 0 and magnitude < EXACT_INTEGERS and is_whole(sizes).all()
        noise = 0.0 if exact else NOISE * (2 + math.sqrt(len(sizes))) * magnitude
        return cls(offset, unit if unit > 4 * noise else 0.0, noise, sizes.min() if len(sizes) else 0.0)

    def below(self, value: float) -> float:
        """The most that a point better than `value` can be worth."""
        if self.unit:
            return value - self.unit + 2 * self.noise
        scale = max(min(abs(value), abs(value - self.offset)), self.smallest)
        return min(value - PRECISION * scale, math.nextafter(value, -math.inf))

    def round_up(self, bound: float) -> float:
        if not self.unit or not math.isfinite(bound):
            return bound
        steps = np.ceil((bound - self.offset - self.noise) / self.unit)
        return max(bound, float(self.offset + steps * self.unit - self.noise))


class Ledger:
    """Every point is checked here and every bound rounded; each method yields what is news."""

    def __init__(self, program: Program) -> None:
        self.program, self.provable = program, is_provable(program)
        self.point: Bits | None = None
        self.best, self.bound = math.inf, -math.inf
        self.closed = False
        coefficients = np.concatenate([program.linear, program.quadratic.data])
        self.grain = Grain.of(coefficients, program.offset, not has_nonlinear_objective(program))

    @property
    def cutoff(self) -> float:
        """Only points worth this or less are still of interest."""
        return math.inf if self.point is None else self.grain.below(self.best)

    def value(self, point: Bits) -> float:
        """Infinite if the point is not feasible."""
        values, violations = self.program.evaluate(point[None])
        return math.inf if violations[0] > 0 else float(values[0])

    def offer(self, point: Bits, news: bool = True) -> Iterator[Finding]:
        point = np.ascontiguousarray(point[: self.program.size], dtype=np.uint8)
        value = self.value(point)
        if value < self.best:
            self.point, self.best = point, value
            if news:
                yield Finding(point)
            yield from self._close()

    def prove(self, bound: float) -> Iterator[Finding]:
        """Take a bound that holds for every point of interest."""
        if not self.provable or math.isnan(bound):
            return
        if self.point is not None:
            bound = min(bound, math.nextafter(self.cutoff, math.inf))
        bound = self.grain.round_up(bound)
        if bound > self.bound:
            self.bound = bound
            yield from self._close()
            if not self.closed:
                yield Finding(bound=bound)

    def _close(self) -> Iterator[Finding]:
        if not self.closed and (self.bound == math.inf or self.bound > self.cutoff):
            self.closed = True
            yield Finding(self.point, min(self.bound, self.best), optimal=self.point is not None)


def has_nonlinear_objective(program: Program) -> bool:
    network, objective = program.network, program.row_count
    return network is not None and bool(
        (network.pairs.target == objective).any()
        or any((layer.feed.indices == objective).any() for layer in network.layers)
    )
