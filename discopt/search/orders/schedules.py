"""Schedules written with start times: job shops, open shops, single machines, channels kept apart."""

from __future__ import annotations

from collections.abc import Iterator
from graphlib import TopologicalSorter
from typing import TYPE_CHECKING

import numpy as np

from discopt.numerics.rows import offsets
from discopt.program.face import Face
from discopt.program.program import Bits, Floats
from discopt.search.orders.precedences import Precedences, find_precedences
from discopt.search.orders.specialist import Specialist

if TYPE_CHECKING:
    from discopt.search.orders.schedule_kernel import Graph, Schedule

_HOT, _COLD = 0.2, 0.02  # The share of uphill moves that are made.
_FIRST_MOVES, _GROWTH = 50, 1.5  # For each time in the first anneal, and from each anneal to the next.
_CALL_SECONDS, _TIME_SECONDS, _ARC_SECONDS = 0.008, 1e-8, 1e-9
_FINE_STEP, _FINE_RANGE = 1.5, 1e4  # The fine for lateness rises after a call that ends late, and else falls.


class Schedules(Specialist):
    name = "schedules"

    def is_plausible(self) -> bool:
        program = self.situation.program
        return program.digits is not None and not program.quadratic.nnz and program.row_count > 2

    def suits(self) -> bool:
        face = self.situation.face
        if face is None or (found := find_precedences(face)) is None:
            return False
        self._face, self._found = face, found
        return True

    def steps(self) -> Iterator[tuple[float, Bits | None]]:
        from discopt.search.orders.schedule_kernel import FINE, LATENESS, RECORD, reschedule

        face, found = self._face, self._found
        graph = _graph(face, found)
        unit = float(graph.cost.sum()) or 1.0  # What it costs to put everything off by 1.
        schedule = _new_schedule(found, unit, self.random)
        seconds = _TIME_SECONDS * len(found.times) + _ARC_SECONDS * len(graph.others)
        count, moves = 2 + int(_CALL_SECONDS / seconds), _FIRST_MOVES * len(found.times)
        controls = schedule.controls
        while True:
            for first in range(0, moves, count):
                rates = _HOT * (_COLD / _HOT) ** (np.arange(first, min(first + count, moves)) / moves)
                record = controls[RECORD]
                reschedule(graph, schedule, rates)
                fine = controls[FINE] * (_FINE_STEP if controls[LATENESS] else 1 / _FINE_STEP)
                controls[FINE] = min(max(fine, unit), unit * _FINE_RANGE)
                is_better = controls[RECORD] < record
                yield len(rates) * seconds, face.bits(_columns(face, found, schedule)) if is_better else None
            moves = int(_GROWTH * moves)


def _graph(face: Face, found: Precedences) -> Graph:
    """A fixed arc is listed at its tail too, where it holds nothing up."""
    from discopt.search.orders.schedule_kernel import Graph

    fixed = found.switch < 0
    owners = np.append(found.head, found.tail[fixed])
    order = owners.argsort(kind="stable")
    return Graph(
        offsets(np.bincount(owners, minlength=len(found.times))).astype(np.uint32),
        np.append(found.tail, found.head[fixed])[order].astype(np.uint32),
        np.append(found.rise, np.full(fixed.sum(), -np.inf))[order],
        np.append(fixed, fixed[fixed])[order],
        found.earliest,
        found.latest,
        face.cost[found.times],
    )


def _new_schedule(found: Precedences, unit: float, random: np.random.Generator) -> Schedule:
    """Level by level along the fixed arcs, and the most urgent first."""
    from discopt.search.orders.draws import new_stream
    from discopt.search.orders.schedule_kernel import Schedule

    size, fixed = len(found.times), found.switch < 0
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(found.latest.argsort().tolist(), ()))
    for head, tail in zip(found.head[fixed].tolist(), found.tail[fixed].tolist(), strict=True):
        sorter.add(head, tail)
    order, trial_order, best_order = np.array([list(sorter.static_order())] * 3, dtype=np.uint32)
    times, trial_times, best_times = np.zeros((3, size))
    path, links, marks = np.zeros((3, size), dtype=np.int64)
    controls = np.array([unit, unit, np.inf, 0.0])
    return Schedule(
        order, trial_order, best_order, times, trial_times, best_times, path, links, marks, controls,
        new_stream(random),
    )  # fmt: skip


def _columns(face: Face, found: Precedences, schedule: Schedule) -> Floats:
    values, place = np.zeros(face.size), schedule.best_order.argsort()
    in_force = (found.switch >= 0) & (place[found.tail] < place[found.head])
    values[found.times], values[found.switch[in_force]] = schedule.best_times, found.state[in_force]
    return values
