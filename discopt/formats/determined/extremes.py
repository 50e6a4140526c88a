"""Helpers that are the largest or the least of some sums, such as a makespan or an overrun.

If nothing gains from a larger value, a column may as well be the largest of its lower limits; the same
holds the other way round. One that is then always whole stays, as an integer with its linear rows.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from discopt.formats.determined.system import ONE, Directions, Sum, System, refuse


class Limit(NamedTuple):
    """One side of a row."""

    row: int
    is_lower: bool


def find_extremes(system: System, directions: Directions) -> list[Limit]:
    """Determine every open column, or refuse. Returns the sides that the definitions make needless."""
    _drop_idle_sides(system)
    consumed: list[Limit] = []
    queue, queued = deque(sorted(system.open)), set(system.open)
    while queue:
        queued.remove(column := queue.popleft())
        for sign, allowed in zip((1, -1), directions, strict=True):
            limits = _limits(system, column, sign)
            known = (len(system.open_in[row]) == 1 and not system.multiplies_open(row) for row, _ in limits)
            if allowed[column] and all(known) and (sums := _sums(system, column, sign, limits)):
                if all(map(system.is_whole, sums)):
                    system.keep_as_integer(column)
                else:
                    _define(system, column, sign, sums)
                    consumed += limits
                for row in sorted(system.rows_of[column]):
                    if len(system.open_in[row]) == 1 and not system.open_in[row] <= queued:
                        queue += system.open_in[row]
                        queued |= system.open_in[row]
                break
        else:
            if not system.rows_of[column] and directions.falls[column] and directions.rises[column]:
                _define(system, column, 1, [{ONE: 0.0}])  # Free, and used nowhere.
    for sign, allowed in zip((1, -1), directions, strict=True):
        if system.open and _settle_together(system, sign, allowed):
            for column in sorted(system.open):
                system.keep_as_integer(column)
    _refuse_the_rest(system, directions)
    return consumed


def release_rows(system: System, consumed: list[Limit]) -> None:
    for row, is_lower in consumed:
        if is_lower:
            system.lower[row] = -math.inf
        else:
            system.upper[row] = math.inf


def _drop_idle_sides(system: System) -> None:
    """A side that the bounds imply, as ``T + U >= 0``, would seem to tie its columns together."""
    low, high = system.low.tolist(), system.high.tolist()
    for row, terms in system.rows.items():
        if row != system.objective and len(system.open_in[row]) > 1 and max(terms) < system.size:
            if sum(w * (low[c] if w > 0 else high[c]) for c, w in terms.items()) >= system.lower[row]:
                system.lower[row] = -math.inf
            if sum(w * (high[c] if w > 0 else low[c]) for c, w in terms.items()) <= system.upper[row]:
                system.upper[row] = math.inf


def _limits(system: System, column: int, sign: int) -> list[Limit]:
    """The sides that hold the column up, or for a negative sign down."""
    rows = sorted(system.rows_of[column] - {system.objective})
    limits = (Limit(row, sign * system.rows[row][column] > 0) for row in rows)
    return [limit for limit in limits if math.isfinite(_side(system, limit))]


def _side(system: System, limit: Limit) -> float:
    return (system.lower if limit.is_lower else system.upper)[limit.row]


def _sums(system: System, column: int, sign: int, limits: list[Limit]) -> list[Sum]:
    bound = float((system.low if sign > 0 else system.high)[column])
    sums = [system.solved_for(column, limit.row, _side(system, limit)) for limit in limits]
    return [*sums, {ONE: bound}] if math.isfinite(bound) else sums


def _define(system: System, column: int, sign: int, sums: list[Sum]) -> None:
    system.definitions[column] = sign, sums
    system.close(column)
    if sign > 0 and math.isfinite(system.high[column]):
        system.add_bound(column, -math.inf, system.high[column])
    if sign < 0 and math.isfinite(system.low[column]):
        system.add_bound(column, system.low[column], math.inf)


def _settle_together(system: System, sign: int, allowed: np.ndarray) -> bool:
    """Whether the open columns only push one another up, by whole amounts, as a job shop's starts do.

    Raising each to its limits, again and again from its bound, then ends at the least solution: a whole one.
    """
    whole = system.integer.copy()
    whole[list(system.open)] = True
    for column in system.open:
        if not allowed[column] or not math.isfinite((system.low if sign > 0 else system.high)[column]):
            return False
        limits = _limits(system, column, sign)
        for terms in _sums(system, column, sign, limits):
            if not system.is_whole(terms, whole) or any(w < 0 for c, w in terms.items() if c in system.open):
                return False
        if any(system.multiplies_open(row) for row, _ in limits):
            return False
    return True


def _refuse_the_rest(system: System, directions: Directions) -> None:
    left = np.zeros(system.size, bool)
    left[list(system.open)] = True
    ways = (
        (1, directions.falls & ~directions.rises & np.isinf(system.low), "below", "a lower"),
        (-1, directions.rises & ~directions.falls & np.isinf(system.high), "above", "an upper"),
    )
    for sign, drifts, word, bound in ways:
        for column in np.flatnonzero(drifts := drifts & left).tolist():
            drifts[column] = not _limits(system, column, sign)
        refuse(drifts, f"is continuous and unbounded {word}, and no row bounds it; give it {bound} bound")
    refuse(
        left,
        "is continuous, and the discrete variables do not determine it; declare it binary or integer, "
        "or use a mixed-integer solver such as HiGHS",
    )
