"""Intervals that hold whatever `evaluate` computes, for many points or boxes at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from discopt.expressions.circuit import Circuit
from discopt.expressions.coefficients import EXACT_BELOW
from discopt.expressions.operations import Stage, compute, magnitude
from discopt.expressions.ranges import interval
from discopt.numerics.rounding import EPSILON, FUNCTION_ERROR, ROUNDING
from discopt.numerics.rows import Array, Rows

_CALL_ERROR = 1e-5  # Of a batch's largest value: torch may add in float32, in an order set by the batch.
_TINY, _HUGE = 1e-300, float(np.finfo(np.float64).max)


class Enclosure(NamedTuple):
    """Each array is [slots or outputs, boxes]."""

    low: Array
    high: Array
    sizes: Array
    """No less than the magnitude to which the tolerance is relative."""
    undefined: Array
    """At every point of the box."""


class Encloser:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit, ranges = circuit, circuit.ranges
        self._rounded = ~(ranges.whole & (ranges.reach < EXACT_BELOW))
        self._matrices = {
            stage.start: _by_sign(stage.parameter.floats, stage.start)
            for stage in circuit.stages
            if stage.op == "linear"
        }

    @np.errstate(all="ignore")
    def __call__(self, low: Array, high: Array) -> Enclosure:
        """The outputs, for [entries, boxes] limits on the variables."""
        circuit = self.circuit
        shape, entries = (circuit.size, low.shape[1]), slice(1, circuit.inputs)
        known = Enclosure(np.ones(shape), np.ones(shape), np.ones(shape), np.zeros(shape, dtype=bool))
        known.low[entries], known.high[entries], known.sizes[entries] = low, high, np.maximum(-low, high)
        for stage in circuit.stages:
            least, most, sizes, undefined = (self._linear if stage.op == "linear" else self._function)(
                stage, known
            )
            # NaN, as from inf - inf, means that nothing is known.
            known.low[stage.slots] = np.fmax(np.minimum(least, _HUGE), -np.inf)
            known.high[stage.slots] = np.fmin(np.maximum(most, -_HUGE), np.inf)
            known.sizes[stage.slots], known.undefined[stage.slots] = np.fmin(sizes, np.inf), undefined
        return Enclosure(*(part[circuit.outputs] for part in known))

    def _linear(self, stage: Stage, known: Enclosure) -> Enclosure:
        rising, falling, reads = self._matrices[stage.start]
        known = Enclosure(*(part[: stage.start] for part in known))
        low, high = rising @ known.low - falling @ known.high, rising @ known.high - falling @ known.low
        whole, rows = self.circuit.ranges.whole[stage.slots, None], stage.parameter
        # A lone product of floats comes out the same whoever computes it.
        summed = self._rounded[stage.slots] & ((rows.lengths > 1) | whole[:, 0])
        if summed.any():
            share = (summed * (rows.lengths + 2) * EPSILON)[:, None]
            below, above = np.abs(known.low), np.abs(known.high)
            low -= share * (rising @ below + falling @ above)
            high += share * (rising @ above + falling @ below)
        sizes = np.maximum(-low, high)
        if not whole.all():
            sizes = np.where(whole, sizes, rising @ known.sizes + falling @ known.sizes)
        partial = known.undefined.any()
        return Enclosure(low, high, sizes, reads @ known.undefined > 0 if partial else np.array(False))

    def _function(self, stage: Stage, known: Enclosure) -> Enclosure:
        op, ranges, first = stage.op, self.circuit.ranges, stage.arguments[0]
        lows, highs, sizes, missing = (part[stage.arguments] for part in known)
        undefined = np.logical_or.reduce(missing)
        if op in ("log", "pow", "power"):  # `evaluate` takes noise for zero.
            noise = np.where(ranges.whole[first, None], 0.0, 2 * ROUNDING * sizes[0])
            near = (lows[0] <= noise) & (highs[0] >= -noise)
            lows[0], highs[0] = (
                np.where(near, np.fmin(lows[0], 0), lows[0]),
                np.where(near, np.fmax(highs[0], 0), highs[0]),
            )
            undefined |= _outside_domain(stage, lows, highs)
        if op == "step":
            edge = ranges.tolerance(first)[:, None]
            low, high = 1.0 * (highs[0] <= edge), 1.0 * (lows[0] <= edge)
        elif op == "where":
            then, otherwise = lows[0] > 0, highs[0] < 1
            low, high = (
                np.where(then, ends[1], np.where(otherwise, ends[2], pick(ends[1], ends[2])))
                for ends, pick in ((lows, np.minimum), (highs, np.maximum))
            )
            undefined = missing[0] | ((missing[1] | otherwise) & (missing[2] | then))
        elif op in ("sin", "cos"):
            middle, radius = getattr(np, op)(lows[0]), highs[0] - lows[0]
            low, high = np.fmax(middle - radius, -1), np.fmin(middle + radius, 1)
        elif op == "call":
            low, high = _called(stage, lows, highs)
        elif op == "power":
            # Away from a positive base it is known only at a single point.
            corners = np.array([a**b for a in (lows[0], highs[0]) for b in (lows[1], highs[1])])
            sure = (lows[0] > 0) | (lows == highs).all(axis=0)
            low, high = (
                np.where(sure, corners.min(axis=0), np.nan),
                np.where(sure, corners.max(axis=0), np.nan),
            )
        else:
            low, high = interval(stage, lows, highs)
        if op not in ("step", "where", "abs", "max"):
            rounded = (self._rounded[stage.slots] | self._rounded[stage.arguments].any(axis=0))[:, None]
            share = FUNCTION_ERROR * (1 + abs(stage.parameter) if op == "pow" else 1) * rounded
            low, high = low - share * np.abs(low), high + share * np.abs(high)
            high = high + _TINY * (rounded & (op == "exp"))
        own = np.maximum(-low, high)
        return Enclosure(low, high, magnitude(stage, own, sizes, ranges.boolean[stage.arguments]), undefined)


def _by_sign(rows: Rows, width: int) -> tuple[sparse.csr_array, ...]:
    """The positive weights, the negative ones negated, and a 1 for every entry."""
    rising, falling = rows.select(rows.data > 0), rows.select(rows.data < 0).absolute
    reads = Rows(rows.indptr, rows.columns, np.ones(len(rows.data)))
    return tuple(part.to_scipy(width) for part in (rising, falling, reads))


def _outside_domain(stage: Stage, lows: Array, highs: Array) -> Array:
    if stage.op == "log":
        return highs[0] <= 0
    least, most = (stage.parameter,) * 2 if stage.op == "pow" else (lows[1], highs[1])
    fractional = np.floor(np.float64(most)) < least
    return ((highs[0] < 0) & fractional) | ((lows[0] == 0) & (highs[0] == 0) & (most < 0))


def _called(stage: Stage, lows: Array, highs: Array) -> tuple[Array, Array]:
    """A user's function is known only where its arguments are."""
    values, fixed = np.full(lows.shape[1:], np.nan), (lows == highs).all(axis=0)
    if fixed.any():
        values[fixed] = compute("call", stage.parameter, lows[:, fixed])
    slack = _CALL_ERROR * np.abs(values).max(where=np.isfinite(values), initial=0)
    return values - slack, values + slack
