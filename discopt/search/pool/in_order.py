"""Filling a pool from a list of all points in order of value, where one can be had."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from discopt.program.grain import PRECISION
from discopt.program.presolve.whole_rows import is_provable
from discopt.program.program import Bits, Floats, Program
from discopt.runtime.stopping import Stop
from discopt.search.exact.enumeration import interesting
from discopt.search.exact.point_table import PointTable
from discopt.search.pool.selection import Selection
from discopt.search.referee import Referee
from discopt.search.tracker import Solved

_MOST_BITS = 22  # A value for each point takes 32 MB.
_LONGEST_SECONDS = 2.0
_BATCH = 1024
_VERDICTS = 5000  # Beyond these and a few for each place, the list is too vague to be worth following.


class Listed(NamedTuple):
    """The next points of a list. One with no points and an infinite bound ends a complete list."""

    points: Bits
    bounds: Floats
    """No feasible point that has not come before is worth less."""


def end_of_list(program: Program) -> Listed:
    return Listed(np.zeros((0, program.size), dtype=np.uint8), np.array([math.inf]))


def list_all(program: Program, referee: Referee, seconds: float, stop: Stop) -> Iterator[Listed]:
    """By valuing every point, if that should take no more than so many seconds."""
    if program.size > _MOST_BITS:
        return
    table = PointTable(program, None if is_provable(program) and program.error < math.inf else referee)
    if table.blocks * table.block_seconds > min(seconds, _LONGEST_SECONDS):
        return
    values = np.empty((int(table.blocks), table.block_size))
    for block, row in enumerate(values):
        row[:] = table.values(block, stop)
        if stop():
            return
    numbers, count = np.flatnonzero(values < math.inf), _BATCH
    while len(numbers):
        order = np.argpartition(values.flat[numbers], min(count, len(numbers) - 1))
        least, numbers, count = numbers[order[:count]], numbers[order[count:]], 16 * count
        least = least[np.argsort(values.flat[least], kind="stable")]
        for part in np.split(least, range(_BATCH, len(least), _BATCH)):
            yield Listed(table.points(part), values.flat[part])
    yield end_of_list(program)


def follow(listing: Iterator[Listed], selection: Selection, referee: Referee, stop: Stop) -> None:
    """Choose each best spare as soon as the list has nothing better to come."""
    verdicts = _VERDICTS + 4 * selection.size
    for points, bounds in listing:
        if not len(points):
            _settle(selection, bounds[0])
            selection.exhausted = bounds[0] == math.inf and not selection.spare
        entries = selection.entries(points)
        waiting = np.flatnonzero(selection.far(entries, selection.chosen))
        while len(waiting) and verdicts and not (selection.is_full or stop()):
            at, before = waiting[0], len(selection.chosen)
            if _settle(selection, float(bounds[at])):
                waiting = waiting[selection.far(entries[:, waiting], selection.chosen[before:])]
                continue
            waiting = waiting[1:]
            if selection.is_new(entries[:, at]):
                verdicts -= 1
                if (value := referee.judge(points[at])) is not None:
                    selection.add(Solved(value, points[at].copy()))
        if selection.is_full or not verdicts or stop():
            return


def _settle(selection: Selection, bound: float) -> bool:
    before = len(selection.chosen)
    while selection.spare and not selection.is_full and _is_beyond(bound, selection.spare[0].solved.value):
        selection.choose(proven=True)
    return len(selection.chosen) > before


def _is_beyond(bound: float, value: float) -> bool:
    """Whether points within the bound can do no better than `value`."""
    if isinstance(value, int):
        return bound >= interesting(value, 0.0) or bound > value - 1
    return bound >= value - PRECISION * abs(value)
