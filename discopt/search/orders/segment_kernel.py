"""Annealing a permutation under any objective and rows, by swaps and by reversing and moving segments."""

from __future__ import annotations

import math
from typing import NamedTuple

from discopt.runtime.jit import inlined, kernel
from discopt.search.orders.appraisal import Sums, appraise, flip
from discopt.search.orders.draws import Array, below, fraction

KINDS = 5
"""A swap; then a reversal and a move, along each axis of the square. Which axis is the order is not known."""
TEMPERATURE, FINE, FINE_UNIT, RECORD = range(4)
_COOLING = 0.02  # What each uphill move takes off the temperature; those refused put it back on.
_FINE_STEP, _FINE_RANGE = 1.002, 1e4  # The fine rises while rows are broken, and falls while none is.
_LONGEST_MOVED = 3


class Order(NamedTuple):
    cells: Array
    """[2, n, n] the square of bits and its transpose; -1 where there is none."""
    partners: Array
    """[2, n] the permutation and its inverse."""
    best: Array
    trial: Array
    """[n] scratch for the new partners."""
    bits: Array
    totals: Array
    saved: Array
    fed: Array
    slots: Array
    controls: Array
    kinds: Array
    """Moves are drawn evenly from this list."""
    counts: Array
    """[2, KINDS] moves tried, and moves that were downhill."""
    stream: Array


@inlined
def _propose(order: Order, kind: int, axis: int) -> tuple[int, int]:
    """Fill in `trial` from the first position returned up to the second."""
    own, trial, stream, count = order.partners[axis], order.trial, order.stream, len(order.trial)
    # Short moves are cheaper and more often good, so each scale of length is as likely as any other.
    span = (
        2 + below(stream, count - 1)
        if kind == 0
        else min(int(2 * (count / 2 + 1) ** fraction(stream)), count)
    )
    first, cut = below(stream, count - span + 1), 1 + below(stream, min(_LONGEST_MOVED, span - 1))
    cut = cut if below(stream, 2) else span - cut
    for k in range(span):
        if kind == 0:
            source = k if 0 < k < span - 1 else span - 1 - k
        else:
            source = span - 1 - k if kind & 1 else k + cut - span * (k + cut >= span)
        trial[first + k] = own[first + source]
        if order.cells[axis, first + k, trial[first + k]] < 0:
            return 0, 0
    return first, first + span


@kernel
def rearrange(sums: Sums, order: Order, rates: Array) -> int:
    """One move for each rate, the share of uphill moves that the temperature is steered to let through.

    Return the number of bits flipped.
    """
    cells, bits, totals, controls = order.cells, order.bits, order.totals, order.controls
    for k in range(len(totals)):  # Afresh, so that rounding cannot pile up.
        totals[k] = sums.constant[k]
    for k in range(len(bits)):
        bits[k] = 0
    for k in range(len(order.trial)):
        flip(sums, bits, totals, cells[0, k, order.partners[0, k]])
    value, violation = appraise(sums, totals, order.fed, order.slots)
    flips = len(order.trial)
    for rate in rates:
        if violation == 0 and value < controls[RECORD]:
            controls[RECORD] = value
            for k in range(len(order.best)):
                order.best[k] = order.partners[0, k]
        fine, unit = controls[FINE] * (_FINE_STEP if violation else 1 / _FINE_STEP), controls[FINE_UNIT]
        controls[FINE] = min(max(fine, unit / _FINE_RANGE), unit * _FINE_RANGE)
        kind = order.kinds[below(order.stream, len(order.kinds))]
        axis = int(kind > 2)
        first, end = _propose(order, kind, axis)
        order.counts[0, kind] += 1
        if first == end:
            continue
        own, trial = order.partners[axis], order.trial
        for k in range(len(totals)):
            order.saved[k] = totals[k]
        for k in range(2 * first, 2 * end):
            if own[k >> 1] != trial[k >> 1]:
                flip(sums, bits, totals, cells[axis, k >> 1, trial[k >> 1] if k & 1 else own[k >> 1]])
                flips += 1
        new_value, new_violation = appraise(sums, totals, order.fed, order.slots)
        change = new_value - value + fine * (new_violation - violation)
        accepted = change <= -controls[TEMPERATURE] * math.log(fraction(order.stream))
        if change > 1e-12 * abs(value):
            controls[TEMPERATURE] *= 1 + _COOLING * (rate - accepted)
        order.counts[1, kind] += change < 0
        if accepted:
            value, violation = new_value, new_violation
            for k in range(first, end):
                own[k], order.partners[1 - axis, trial[k]] = trial[k], k
        else:
            for k in range(len(totals)):
                totals[k] = order.saved[k]
            for k in range(first, end):
                bits[cells[axis, k, trial[k]]] = 0
                bits[cells[axis, k, own[k]]] = 1
    return flips
