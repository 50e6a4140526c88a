"""Annealing the order in which times are fixed, each as early as those before it allow.

Only a change on a critical path can gain, so each move takes one time past others that hold it up.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from discopt.runtime.jit import inlined, kernel, subroutine
from discopt.search.orders.draws import Array, below, fraction

TEMPERATURE, FINE, RECORD, LATENESS = range(4)
_COOLING = 0.02  # What each uphill move takes off the temperature; those refused put it back on.


class Graph(NamedTuple):
    starts: Array
    """[times + 1] into the next three, which list what each time shares an arc with."""
    others: Array
    rise: Array
    """Over the other, if that comes first."""
    fixed: Array
    """The order of the two is given."""
    earliest: Array
    latest: Array
    cost: Array


class Schedule(NamedTuple):
    order: Array
    trial_order: Array
    best_order: Array
    times: Array
    trial_times: Array
    best_times: Array
    path: Array
    links: Array
    marks: Array
    """These three are scratch."""
    controls: Array
    stream: Array


@subroutine
def _timed(graph: Graph, order: Array, times: Array, first: int) -> tuple[float, float]:
    """Work out the times from the place `first` on; return their cost and their lateness."""
    for place in range(first, len(order)):
        times[order[place]] = -math.inf
    for place in range(first, len(order)):
        own = order[place]
        time = graph.earliest[own]
        for arc in range(graph.starts[own], graph.starts[own + 1]):
            time = max(time, times[graph.others[arc]] + graph.rise[arc])
        times[own] = time
    value = lateness = 0.0
    for k in range(len(times)):
        value += graph.cost[k] * times[k]
        lateness += max(times[k] - graph.latest[k], 0.0)
    return value, lateness


@inlined
def _critical_pair(graph: Graph, schedule: Schedule) -> tuple[int, int]:
    """The ends of a run of reversible arcs that holds up a costly or late time; equal if none is found."""
    times, path, links, stream, count = schedule.times, schedule.path, schedule.links, schedule.stream, 0
    for k in range(len(times)):
        path[count] = k
        count += times[k] > (graph.earliest[k] if graph.cost[k] else graph.latest[k])
    if not count:
        return 0, 0
    own, length, count = path[below(stream, count)], 0, 0
    while length < len(times):
        path[length], ties, tight = own, 0, np.int64(-1)
        for arc in range(graph.starts[own], graph.starts[own + 1]):
            if times[graph.others[arc]] + graph.rise[arc] == times[own]:
                ties += 1
                tight = np.int64(arc) if ties == 1 or not below(stream, ties) else tight
        if tight < 0:
            break
        if not graph.fixed[tight]:
            links[count] = length
            count += 1
        own, length = np.int64(graph.others[tight]), length + 1
    count -= length == len(times) and count > 0  # Arcs that do not rise may lead in a circle.
    if not count:
        return 0, 0
    # Each scale of length is as likely as any other.
    first = last = below(stream, count)
    step, span = 2 * below(stream, 2) - 1, int(count ** fraction(stream))
    while (
        abs(last - first) + 1 < span and 0 <= last + step < count and links[last + step] == links[last] + step
    ):
        last += step
    return path[links[min(first, last)]], path[links[max(first, last)] + 1]


@inlined
def _carry(graph: Graph, schedule: Schedule, start: int, stop: int, stamp: int) -> bool:
    """Take the time at the place `start` past that at `stop`, with all that must stay ahead of it."""
    order, marks, carried, count = schedule.order, schedule.marks, schedule.path, 0
    step, free = 1 if start < stop else -1, start
    for place in range(start, stop + step, step):
        own = order[place]
        if place == start or marks[own] == stamp:
            carried[count] = own
            count += 1
            for arc in range(graph.starts[own], graph.starts[own + 1]):
                if place != start or graph.fixed[arc]:
                    marks[graph.others[arc]] = stamp
        else:
            schedule.trial_order[free] = own
            free += step
    for k in range(count):
        schedule.trial_order[free + k * step] = carried[k]
    return bool(carried[count - 1] != order[stop])


@kernel
def reschedule(graph: Graph, schedule: Schedule, rates: Array) -> None:
    """One move for each rate, the share of uphill moves that the temperature is steered to let through."""
    order, times, controls, size = schedule.order, schedule.times, schedule.controls, len(schedule.order)
    value, lateness = _timed(graph, order, times, 0)
    for k in range(size):
        schedule.marks[k] = -1
    for move in range(len(rates)):
        if not lateness and value < controls[RECORD]:
            controls[RECORD] = value
            for k in range(size):
                schedule.best_order[k], schedule.best_times[k] = order[k], times[k]
        one, other = _critical_pair(graph, schedule)
        start = stop = 0
        for k in range(size):
            schedule.trial_order[k], schedule.trial_times[k] = order[k], times[k]
            start, stop = k if order[k] == one else start, k if order[k] == other else stop
        if below(schedule.stream, 2):
            start, stop = stop, start
        if not _carry(graph, schedule, start, stop, move):
            continue
        new_value, new_lateness = _timed(graph, schedule.trial_order, schedule.trial_times, min(start, stop))
        change = new_value - value + controls[FINE] * (new_lateness - lateness)
        accepted = change <= -controls[TEMPERATURE] * math.log(fraction(schedule.stream))
        if change > 0:
            controls[TEMPERATURE] *= 1 + _COOLING * (rates[move] - accepted)
        if accepted:
            value, lateness = new_value, new_lateness
            for k in range(size):
                order[k], times[k] = schedule.trial_order[k], schedule.trial_times[k]
    controls[LATENESS] = lateness
