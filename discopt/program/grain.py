"""The steps in which an objective moves, which turn a bound into a proof."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from discopt.numerics.rounding import EXACT_INTEGERS, NOISE, is_whole
from discopt.program.presolve.whole_rows import unit_of, whole_unit
from discopt.program.program import Floats, Program

PRECISION = 5e-10
"""An objective with no common unit is searched to this share of its value. Rounding may add as much."""


class Grain(NamedTuple):
    """Every objective value lies within `noise` of ``offset + k * unit``; `unit` is 0 if there is none."""

    offset: float
    unit: float = 0.0
    noise: float = 0.0
    smallest: float = 0.0
    """The least coefficient, or 1 if that is less, which gives a value near zero a scale."""

    @classmethod
    def of(cls, coefficients: Floats, offset: float, discrete: bool = True) -> Grain:
        sizes = np.abs(coefficients[coefficients != 0])
        unit, magnitude = unit_of(sizes) if discrete else 0.0, abs(offset) + float(sizes.sum())
        exact = unit % 1 == 0 and offset % 1 == 0 and magnitude < EXACT_INTEGERS and is_whole(sizes).all()
        noise = 0.0 if exact else NOISE * (2 + math.sqrt(len(sizes))) * magnitude
        return cls(
            offset, unit if unit > 4 * noise else 0.0, noise, sizes.min(initial=1) if len(sizes) else 0.0
        )

    @classmethod
    def of_objective(cls, program: Program, discrete: bool) -> Grain:
        """The same as `of`, but it copies no large matrix of integers."""
        parts, offset = (program.linear, program.quadratic.data), program.offset
        if (
            discrete
            and program.quadratic.nnz
            and offset % 1 == 0
            and (unit := whole_unit(parts, abs(offset)))
        ):
            return cls(offset, unit, 0.0, 1.0)
        return cls.of(np.concatenate(parts), offset, discrete)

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
