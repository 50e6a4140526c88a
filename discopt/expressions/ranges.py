"""What is known of every slot before any point is given: interval arithmetic over a circuit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from discopt.expressions.coefficients import EXACT_BELOW
from discopt.expressions.operations import Stage, magnitude
from discopt.numerics.rounding import ROUNDING, is_whole
from discopt.numerics.rows import Array, Rows


@dataclass(frozen=True, eq=False)
class Ranges:
    """One entry for each slot."""

    low: Array
    high: Array
    whole: Array
    """An integer at every point."""
    risky: Array
    """A function that may be undefined although its arguments are defined."""
    magnitude: Array
    """The most that `operations.magnitude`, summed through linear stages, can be."""
    reach: Array
    """A bound on every partial sum and product, in whichever order they are taken."""

    @cached_property
    def boolean(self) -> Array:
        return self.whole & (self.low >= 0) & (self.high <= 1)

    @cached_property
    def fits_float(self) -> bool:
        """Whether float64 computes every integer exactly."""
        return bool(self.reach.max(where=self.whole, initial=0) < EXACT_BELOW)

    @cached_property
    def all_whole(self) -> bool:
        return bool(self.whole.all())

    def tolerance(self, slots: Array) -> Array:
        """The most that a comparison of each slot with zero forgives."""
        return np.where(self.whole[slots], 0.0, ROUNDING * self.magnitude[slots])


def find_ranges(
    variables: Sequence[Any], stages: Sequence[Stage], size: int, known: Array | None = None
) -> Ranges:
    """`known` is [2, slots]: bounds on linear slots that the caller has from elsewhere."""
    low, high = np.ones(size), np.ones(size)
    ranges = Ranges(low, high, np.ones(size, bool), np.zeros(size, bool), np.ones(size), np.ones(size))
    start = 1
    for variable in variables:
        entries = slice(start, start + variable.size)
        low[entries], high[entries] = variable.lower, variable.upper
        start = entries.stop
    ranges.magnitude[:start] = np.maximum(-low[:start], high[:start])
    ranges.reach[1:start] = np.abs(low[1:start]) + high[1:start] - low[1:start]
    curved = np.arange(size) >= start  # Not linear in the variables.
    with np.errstate(all="ignore"):
        for stage in stages:
            if stage.op == "linear":
                _linear(stage, ranges)
                if known is not None:
                    own, (least, most) = stage.slots, known[:, stage.slots]
                    low[own], high[own] = np.maximum(low[own], least), np.minimum(high[own], most)
                curved[stage.slots] = stage.parameter.totals(curved[stage.arguments]) > 0
            else:
                _function(stage, ranges, np.logical_or.reduce(curved[stage.arguments]))
    return ranges


def _store(slots: slice, ranges: Ranges, low: Array, high: Array) -> Array:
    """Keep the bounds, and return the largest absolute value. NaN, as from inf - inf, means unbounded."""
    ranges.low[slots], ranges.high[slots] = np.fmax(low, -np.inf), np.fmin(high, np.inf)
    return np.maximum(-ranges.low[slots], ranges.high[slots])


def _linear(stage: Stage, ranges: Ranges) -> None:
    rows: Rows = stage.parameter.floats
    slots = stage.slots
    ends = rows.data * ranges.low[rows.columns], rows.data * ranges.high[rows.columns]
    largest = _store(slots, ranges, rows.totals(np.minimum(*ends)), rows.totals(np.maximum(*ends)))
    fractional = ~(is_whole(rows.data) & ranges.whole[rows.columns])
    if fractional.any():
        ranges.whole[slots] = rows.totals(fractional) == 0
        largest = np.where(ranges.whole[slots], largest, rows.absolute.dot(ranges.magnitude))
    ranges.magnitude[slots] = largest
    ranges.reach[slots] = np.fmin(rows.absolute.dot(ranges.reach), np.inf)


def _function(stage: Stage, ranges: Ranges, nested: Array) -> None:
    op, slots, arguments = stage.op, stage.slots, stage.arguments
    low, high = ranges.low[arguments], ranges.high[arguments]
    largest = _store(slots, ranges, *interval(stage, low, high))
    whole: Array = np.logical_and.reduce(ranges.whole[arguments])
    if op == "pow":
        whole &= stage.parameter % 1 == 0 and stage.parameter >= 0
    elif op == "power":
        whole &= low[1] >= 0
    elif op not in ("mul", "abs", "max", "where"):
        whole[:] = op == "step"
    ranges.whole[slots] = whole
    # The capped magnitude of an integer term is used only where it is summed with fractions.
    boolean = ranges.whole[arguments] & (low >= 0) & (high <= 1)
    ranges.magnitude[slots] = magnitude(stage, largest, ranges.magnitude[arguments], boolean)
    reach = ranges.reach[arguments]
    squared = op == "pow" and stage.parameter == 2
    # Lowering never multiplies out a nest of 0/1 factors: it makes a clause of them.
    clause = nested & boolean.all(axis=0)
    product = np.fmin(reach[0] * reach[-1], np.where(clause, reach[0] + reach[-1] + 1, np.inf))
    ranges.reach[slots] = product if op == "mul" or squared else largest
    ranges.risky[slots] = ~np.isfinite(largest) if op in ("exp", "pow", "power", "call") else False
    if op in ("log", "power") or (op == "pow" and (stage.parameter % 1 or stage.parameter < 0)):
        margin = ranges.tolerance(arguments[0])
        safe = low[0] > margin
        if op == "pow":
            safe |= (
                low[0] >= margin if stage.parameter > 0 else (high[0] < -margin) & (stage.parameter % 1 == 0)
            )
        ranges.risky[slots] |= ~(safe | whole)


def interval(stage: Stage, lows: Array, highs: Array) -> tuple[Array, Array]:
    """Bounds on a function wherever it is defined."""
    ones = np.ones(lows.shape[1:])
    if stage.op == "call":
        return -np.inf * ones, np.inf * ones
    low, high = lows[0], highs[0]
    match stage.op:
        case "mul":
            corners = np.array([a * b for a in (low, high) for b in (lows[1], highs[1])])
            return corners.min(axis=0), corners.max(axis=0)
        case "pow":
            return _power(low, high, stage.parameter)
        case "power":
            largest = np.maximum(-low, high)
            corners = np.array([a**b for a in (np.maximum(low, 0), largest) for b in (lows[1], highs[1])])
            top = np.maximum(corners.max(axis=0), 1)
            return np.where(low >= 0, 0, -top), top
        case "abs":
            return _power(*_absolute(low, high), 1)
        case "max":
            return lows.max(axis=0), highs.max(axis=0)
        case "where":
            return lows[1:].min(axis=0), highs[1:].max(axis=0)
        case "step":
            return 0 * ones, ones
        case "sin" | "cos":
            return -ones, ones
    increasing = getattr(np, stage.op)
    return increasing(low), increasing(high)


def _absolute(low: Array, high: Array) -> tuple[Array, Array]:
    return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)


def _power(low: Array, high: Array, exponent: float) -> tuple[Array, Array]:
    if exponent % 1:
        low = np.maximum(low, 0)
    elif exponent % 2 == 0:
        low, high = _absolute(low, high)
    ends = (low + 0.0) ** float(exponent), high ** float(exponent)  # The sum turns -0.0 into 0.0.
    pole = (exponent < 0) & (low < 0) & (high >= 0)
    return np.where(pole, -np.inf, np.minimum(*ends)), np.where(pole, np.inf, np.maximum(*ends))
