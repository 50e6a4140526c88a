"""Annealing routes: cut out a few segments that lie close together, and put each stop back at least cost.

This follows the string removals of Christiaens and Vanden Berghe (2020). All routes lie in one array with the
depot between them, and it ends in an empty route, which is how a new one begins.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from discopt.runtime.jit import inlined, kernel, subroutine
from discopt.search.orders.draws import Array, below, fraction

_MOST_SEGMENTS, _LONGEST_SEGMENT = 3, 10  # About ten stops in all, as published.
_BLINK = 0.01  # The chance to overlook a place, so that the same cut is not always mended the same way.
_REVISIT = 0.1  # The chance to cut again into a route that is already cut.
_DISBAND = 0.03  # While a plan breaks something, perhaps with too many routes: the chance to cut a whole one.
KEPT, BEST = range(2)


class Map(NamedTuple):
    """As in `Arcs`, where it has the same names."""

    costs: Array
    """[from, to]; `fine` for an arc that does not exist."""
    rise: Array
    floor: Array
    ceiling: Array
    prices: Array
    """[resources, nodes] the cost of a unit of each level."""
    nearest: Array
    """[stops, stops] itself first."""
    priorities: Array
    """[kinds, stops] orders in which to put stops back."""
    fleet: Array
    """[routes] the fine for having so many."""
    fine: float
    """More than any plan that breaks nothing can cost."""
    starts: Array
    """By arc, ``from * nodes + to``, its entries in the side rows."""
    rows: Array
    coefficients: Array
    lower: Array
    upper: Array


class Plan(NamedTuple):
    plans: Array
    """[2, 2 * stops + 3] the kept plan and the best one."""
    lengths: Array
    values: Array
    trial: Array
    earliest: Array
    """[resources, nodes] the least level that the way there allows."""
    latest: Array
    position: Array
    route: Array
    """[nodes] the position at which its route begins."""
    marks: Array
    """By position: a stop is cut out; a depot's route is cut into."""
    loose: Array
    keys: Array
    activity: Array
    """[rows] scratch, all zero between moves."""
    stream: Array


@inlined
def _cut(chart: Map, plan: Plan) -> tuple[int, int, int]:
    """The kept plan without some segments, in `trial`: its length, its routes, and the stops now loose."""
    kept, depot, stream = plan.plans[KEPT], len(chart.nearest), plan.stream
    length, begun, loose = plan.lengths[KEPT], 0, 0
    is_new, is_broken = plan.values[KEPT] == np.inf, plan.values[KEPT] > chart.fine / 2
    for at in range(length):
        begun = at if kept[at] == depot else begun
        plan.position[kept[at]], plan.route[kept[at]], plan.marks[at] = at, begun, is_new
    segments, seed = 1 + below(stream, _MOST_SEGMENTS), below(stream, depot)
    for k in range(depot):
        stop = chart.nearest[seed, k]
        first = last = plan.position[stop]
        if plan.marks[first] or (plan.marks[plan.route[stop]] and fraction(stream) > _REVISIT):
            continue
        span = below(stream, _LONGEST_SEGMENT)
        before = below(stream, span + 1)
        if is_broken and fraction(stream) < _DISBAND:
            span, before = 2 * depot, depot
        while last - first < before and kept[first - 1] != depot:
            first -= 1
        while last - first < span and kept[last + 1] != depot:
            last += 1
        for at in range(first, last + 1):
            plan.marks[at] = True
        plan.marks[plan.route[stop]] = True
        segments -= 1
        if not segments:
            break
    plan.trial[0], size, routes = depot, 1, 0
    for at in range(1, length):
        if kept[at] != depot and plan.marks[at]:
            plan.loose[loose] = kept[at]
            loose += 1
        elif kept[at] != depot or plan.trial[size - 1] != depot:
            plan.trial[size] = kept[at]
            size, routes = size + 1, routes + int(kept[at] == depot)
    plan.trial[size] = depot
    return size + 1, routes, loose


@subroutine
def _time(chart: Map, plan: Plan, first: int, last: int) -> None:
    """The levels of the stops between two positions of the depot."""
    trial, earliest, latest = plan.trial, plan.earliest, plan.latest
    for r in range(len(earliest)):
        for at in range(first + 1, last):
            a, b = np.uint64(trial[at - 1]), np.uint64(trial[at])
            earliest[r, b] = max(earliest[r, a] + chart.rise[r, a, b], chart.floor[r, a, b])
            a, b = np.uint64(trial[last + first - at]), np.uint64(trial[last + first - at + 1])
            latest[r, a] = min(latest[r, b] - chart.rise[r, a, b], chart.ceiling[r, a, b])


@inlined
def _fits(chart: Map, plan: Plan, a: np.uint64, stop: np.uint64, b: np.uint64) -> bool:
    for r in range(len(plan.earliest)):
        before, after = plan.earliest[r, a], plan.latest[r, b]
        least = max(before + chart.rise[r, a, stop], chart.floor[r, a, stop])
        most = min(after - chart.rise[r, stop, b], chart.ceiling[r, stop, b])
        if least > most or before > chart.ceiling[r, a, stop] or after < chart.floor[r, stop, b]:
            return False
    return True


@inlined
def _insert(chart: Map, plan: Plan, stop: np.uint64, size: int, routes: int) -> int:
    """Return 1 if the stop begins a new route."""
    trial, costs, depot = plan.trial, chart.costs, len(chart.nearest)
    cheapest = costs[depot, stop] + costs[stop, depot] + chart.fleet[routes + 1] - chart.fleet[routes]
    place = size - 1
    for at in range(1, size - 1):
        a, b = np.uint64(trial[at - 1]), np.uint64(trial[at])
        cost = costs[a, stop] + costs[stop, b] - costs[a, b]
        if cost < cheapest and _fits(chart, plan, a, stop, b) and fraction(plan.stream) > _BLINK:
            cheapest, place = cost, at
    trial[size + 1] = depot
    for at in range(size, place, -1):
        trial[at] = trial[at - 1]
    trial[place] = stop
    first = last = place
    while trial[first] != depot:
        first -= 1
    while trial[last] != depot:
        last += 1
    _time(chart, plan, first, last)
    return int(place == size - 1)


@inlined
def _value(chart: Map, plan: Plan, size: int, routes: int) -> float:
    trial, activity, nodes, value = plan.trial, plan.activity, len(chart.costs), chart.fleet[routes]
    for at in range(1, size - 1):
        a, b = trial[at - 1], trial[at]
        value += chart.costs[a, b]
        for r in range(len(plan.earliest)):
            value += chart.fine if plan.earliest[r, b] > plan.latest[r, b] else 0.0
            value += chart.prices[r, b] * plan.earliest[r, b] if chart.prices[r, b] else 0.0
        for k in range(chart.starts[a * nodes + b], chart.starts[a * nodes + b + 1]):
            activity[chart.rows[k]] += chart.coefficients[k]
    for row in range(len(activity)):
        excess = max(chart.lower[row] - activity[row], activity[row] - chart.upper[row])
        value += chart.fine * (1 + excess) if excess > 0 else 0.0
        activity[row] = 0.0
    return value


@kernel
def rebuild(chart: Map, plan: Plan, temperatures: Array) -> None:
    """One cut and repair at each temperature."""
    loose, keys = plan.loose, plan.keys
    for temperature in temperatures:
        size, routes, count = _cut(chart, plan)
        _time(chart, plan, np.int64(0), size - 1)
        kind = below(plan.stream, 2 * len(chart.priorities))
        for k in range(count):
            keys[k] = (
                chart.priorities[kind, loose[k]] if kind < len(chart.priorities) else fraction(plan.stream)
            )
        for k in range(count):
            first = k
            for j in range(k + 1, count):
                first = j if keys[j] < keys[first] else first
            stop, loose[first], keys[first] = loose[first], loose[k], keys[k]
            opened = _insert(chart, plan, np.uint64(stop), size, routes)
            size, routes = size + 1 + opened, routes + opened
        value = _value(chart, plan, size, routes)
        for which in (KEPT, BEST):
            if value < plan.values[which] - (0.0 if which else temperature * math.log(fraction(plan.stream))):
                plan.values[which], plan.lengths[which] = value, size
                for at in range(size):
                    plan.plans[which, at] = plan.trial[at]
