"""Shortening a round trip: reverse a segment or move one, towards near cities only, and kick when stuck."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from discopt.runtime.jit import inlined, kernel, subroutine
from discopt.search.orders.draws import Array, below, fraction, new_stream

_NEAREST = 10
_KICK_SPAN = 30  # The longest segment of a kick; a local one is mended in few steps.
_HEAT = 0.15  # Of a typical short leg: how much longer a trip may be and still be kept.
_ROUNDING = 1e-12  # Of the longest leg. A smaller gain might be none, and could be made for ever.
_KEPT, _BEST, _WAITING = range(3)


class Roads(NamedTuple):
    lengths: Array
    nearest: Array
    """[cities, few] where to go next, nearest first."""
    symmetric: bool
    temperature: float
    least_gain: float


class Trip(NamedTuple):
    order: Array
    position: Array
    kept: Array
    """The order to go back to if a kick does not pay."""
    best: Array
    waiting: Array
    """A stack of the cities whose legs have changed."""
    is_waiting: Array
    scratch: Array
    totals: Array
    stream: Array


def new_roads(lengths: Array) -> Roads:
    count, rounding = len(lengths), _ROUNDING * float(np.abs(lengths).max())
    away = lengths + np.diag(np.full(count, np.inf))
    nearest = np.argsort(away, axis=1, kind="stable")[:, : min(_NEAREST, count - 1)].astype(
        np.int64, order="C"
    )
    near = np.take_along_axis(away, nearest, axis=1)
    symmetric = bool(np.abs(lengths - lengths.T).max() <= rounding)
    lengths = np.ascontiguousarray((lengths + lengths.T) / 2 if symmetric else lengths)
    return Roads(lengths, nearest, symmetric, _HEAT * float(np.median(near[:, 4] - near[:, 0])), rounding)


def new_trip(roads: Roads, random: np.random.Generator) -> Trip:
    count = len(roads.lengths)
    order = random.permutation(count).astype(np.int64)
    totals = np.array([np.inf, np.inf, count])
    position, everyone = order.argsort().astype(np.int64), np.ones(count, dtype=np.bool_)
    kept, best, waiting, scratch = (order.copy() for _ in range(4))
    return Trip(order, position, kept, best, waiting, everyone, scratch, totals, new_stream(random))


@inlined
def _wrap(at: int, count: int) -> int:
    return at + count if at < 0 else at - count if at >= count else at


@inlined
def _beside(trip: Trip, city: int, step: int) -> int:
    return trip.order[_wrap(trip.position[city] + step, len(trip.order))]


@inlined
def _wake(trip: Trip, city: int) -> None:
    if not trip.is_waiting[city]:
        trip.is_waiting[city] = True
        trip.waiting[int(trip.totals[_WAITING])] = city
        trip.totals[_WAITING] += 1


@subroutine
def _rewrite(trip: Trip, start: int, span: int, cut: int) -> None:
    """Of `span` cities from `start`, move the first `cut` to the end; reverse them all if `cut` is 0."""
    order, count = trip.order, len(trip.order)
    for k in (-1, 0, cut - 1, cut, span - 1, span):
        _wake(trip, order[(start + k + count) % count])
    for k in range(span):
        trip.scratch[k] = order[_wrap(start + k, count)]
    for k in range(span):
        at = _wrap(start + k, count)
        order[at] = trip.scratch[_wrap(k + cut, span) if cut else span - 1 - k]
        trip.position[order[at]] = at


@inlined
def _reversal(roads: Roads, trip: Trip, a: int) -> tuple[float, int, int, int]:
    """The gain, and the arguments of `_rewrite`, for a reversal that joins `a` to a near city."""
    lengths, count = roads.lengths, len(trip.order)
    for step in (1, -1):
        b = _beside(trip, a, step)
        for k in range(roads.nearest.shape[1]):
            c = roads.nearest[a, k]
            if lengths[a, c] >= lengths[a, b]:
                break
            d = _beside(trip, c, step)
            gain = (lengths[a, b] - lengths[a, c]) + (lengths[c, d] - lengths[b, d])
            if gain > roads.least_gain and d != a:
                first, last = (b, c) if step > 0 else (c, b)
                return (
                    gain,
                    trip.position[first],
                    _wrap(trip.position[last] - trip.position[first], count) + 1,
                    0,
                )
    return 0.0, 0, 0, 0


@inlined
def _shift(roads: Roads, trip: Trip, a: int) -> tuple[float, int, int, int]:
    """The same for turning ``a b..c d..e f`` into ``a d..e b..c f``, which reverses nothing."""
    lengths, count = roads.lengths, len(trip.order)
    b = _beside(trip, a, 1)
    start = trip.position[b]
    for k in range(roads.nearest.shape[1]):
        d = roads.nearest[a, k]
        if lengths[a, d] >= lengths[a, b]:
            break
        c, cut = _beside(trip, d, -1), _wrap(trip.position[d] - start, count)
        so_far = lengths[a, b] - lengths[a, d] + lengths[c, d]
        for j in range(roads.nearest.shape[1]):
            f = roads.nearest[c, j]
            if lengths[c, f] >= so_far:
                break
            e, span = _beside(trip, f, -1), _wrap(trip.position[f] - start, count)
            gain = so_far - lengths[c, f] + lengths[e, f] - lengths[e, b]
            if span > cut and gain > roads.least_gain:
                return gain, start, span, cut
    return 0.0, 0, 0, 0


@inlined
def _judge(roads: Roads, trip: Trip) -> None:
    """At a local optimum: keep it, or go back to the last one."""
    order, totals, count = trip.order, trip.totals, len(trip.order)
    length = 0.0
    for at in range(count):
        length += roads.lengths[order[at], order[_wrap(at + 1, count)]]
    keep = length <= totals[_KEPT] - roads.temperature * math.log(fraction(trip.stream))
    for at in range(count):
        trip.kept[at] = order[at] = order[at] if keep else trip.kept[at]
        trip.position[order[at]] = at
        if length < totals[_BEST]:
            trip.best[at] = order[at]
    totals[_KEPT] = length if keep else totals[_KEPT]
    totals[_BEST] = min(totals[_BEST], length)


@kernel
def improve(roads: Roads, trip: Trip, steps: int) -> None:
    totals, count = trip.totals, len(trip.order)
    for _ in range(steps):
        if totals[_WAITING] == 0:
            _judge(roads, trip)
            # Three segments change their order, which no single move undoes.
            start, longest = below(trip.stream, count), min(_KICK_SPAN, (count - 2) // 3)
            first, second = 1 + below(trip.stream, longest), 1 + below(trip.stream, longest)
            third = 1 + below(trip.stream, longest)
            _rewrite(trip, start, first + second + third, first)
            _rewrite(trip, start, second + third, second)
        totals[_WAITING] -= 1
        city = trip.waiting[int(totals[_WAITING])]
        trip.is_waiting[city] = False
        gain, start, span, cut = _reversal(roads, trip, city) if roads.symmetric else (0.0, 0, 0, 0)
        if not gain:
            gain, start, span, cut = _shift(roads, trip, city)
        if gain:
            _rewrite(trip, start, span, cut)
