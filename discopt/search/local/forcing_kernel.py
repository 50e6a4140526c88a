"""The moves of the forcing search: assume one flip, keep what else can be kept, and learn from conflicts."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from discopt.runtime.jit import inlined, kernel, subroutine
from discopt.search.local.chance import below, fraction
from discopt.search.local.record_arrays import Array, record, signed

NONE = -1
_TEMPERATURE = 0.25  # In margins.
_TAIL = 0.7  # Limits on an attempt's conflicts are drawn with a heavy tail: no one limit suits every flip.
_PAIR, _CLAUSE, _LOAD = range(3)  # A reason is 4 times a literal, a clause or a load, plus its kind.

WALK = record(
    f8="value best limit margin grain shaking conflicts",
    i8="work assigned head level clauses watched front cursor stamp target left dear",
    u8="seed",
    b1="is_full is_refuted",
)
"""Columns wait in a list, whose `front` is the last to have met a conflict. None before `cursor` is open."""
COLUMN = record(i8="stamp", i4="level place reason older newer", u1="kept", b1="seen")
"""`kept` is its value in the point that the walk stands on."""
WATCH = record(i4="next blocker")
"""Clause c has the watches 2c and 2c + 1, on its first two literals. It holds if `blocker` is true."""
LOAD = record(f8="room heaviest", u4="first end")


class Board(NamedTuple):
    walk: Array
    columns: Array
    truth: Array
    """[literals] 1, -1, or 0 while open."""
    price: Array
    implied_starts: Array
    implied: Array
    clause_starts: Array
    literals: Array
    first_watch: Array
    watches: Array
    loads: Array
    """The first is the objective."""
    by_load: Array
    """By falling weight."""
    literal_starts: Array
    by_literal: Array
    trail: Array
    level_starts: Array
    causes: Array
    met: Array
    dear: Array
    """The literals with a price that are true in the point."""
    best: Array


@inlined
def _assign(board: Board, walk: Any, literal: Any, reason: int) -> None:
    column = board.columns[np.uint32(literal >> 1)]
    board.truth[np.uint32(literal)], board.truth[np.uint32(literal ^ 1)] = 1, -1
    column.level, column.place, column.reason = walk.level, walk.assigned, reason
    board.trail[np.uint32(walk.assigned)] = literal
    walk.assigned += 1


@inlined
def _load(board: Board, literal: Any, sign: float) -> None:
    for at in range(board.literal_starts[literal], board.literal_starts[literal + np.uint32(1)]):
        board.loads[board.by_literal[at].index].room -= sign * board.by_literal[at].slope


@subroutine
def _back_to(board: Board, walk: Any, level: int) -> None:
    if walk.level <= level:
        return
    first, latest = signed(board.level_starts[level]), board.columns[walk.cursor].stamp
    for at in range(first, walk.assigned):
        literal = board.trail[np.uint32(at)]
        column = board.columns[np.uint32(literal >> 1)]
        board.truth[literal] = board.truth[np.uint32(literal ^ 1)] = 0
        if at < walk.head:
            _load(board, literal, -1.0)
        if column.stamp > latest:
            walk.cursor, latest = literal >> 1, column.stamp
        if walk.value == np.inf:
            column.kept = literal & 1
    walk.level, walk.assigned, walk.head = level, first, first


@inlined
def _watch(board: Board, node: Any, literal: Any, blocker: Any) -> None:
    board.watches[node].next, board.watches[node].blocker = board.first_watch[literal], blocker
    board.first_watch[literal] = node


@inlined
def _press(board: Board, walk: Any, number: Any) -> None:
    """Rule out the literals that the load has no room for."""
    load = board.loads[number]
    for at in range(load.first, load.end):
        entry = board.by_load[at]
        if entry.slope <= load.room:
            break
        walk.work += 1
        if board.truth[entry.index] == 0:
            _assign(board, walk, entry.index ^ 1, 4 * number + _LOAD)


@inlined
def _visit_clauses(board: Board, walk: Any, false: Any) -> int:
    node, previous = board.first_watch[false], NONE
    while node != NONE:
        watch = board.watches[np.uint32(node)]
        following, stays = watch.next, True
        walk.work += 1
        if board.truth[np.uint32(watch.blocker)] <= 0:
            first, end = board.clause_starts[node >> 1], board.clause_starts[(node >> 1) + 1]
            other = watch.blocker = board.literals[np.uint32(first + 1 - (node & 1))]
            if board.truth[other] <= 0:
                at = np.uint32(first + 2)
                while at < end and board.truth[board.literals[at]] < 0:
                    at = np.uint32(at + 1)
                walk.work += 2 + signed(at - first) // 4
                if at < end:
                    heir, stays = board.literals[at], False
                    board.literals[np.uint32(first + (node & 1))], board.literals[at] = heir, false
                    _watch(board, node, heir, other)
                elif board.truth[other] < 0:
                    return 4 * (node >> 1) + _CLAUSE
                else:
                    _assign(board, walk, other, 4 * (node >> 1) + _CLAUSE)
        if stays:
            previous = node
        elif previous == NONE:
            board.first_watch[false] = following
        else:
            board.watches[np.uint32(previous)].next = following
        node = following
    return NONE


@inlined
def _propagate(board: Board, walk: Any) -> tuple[int, int]:
    """The reason that is in conflict, if any, and for a pair its other literal."""
    while walk.head < walk.assigned:
        literal = board.trail[np.uint32(walk.head)]
        walk.head += 1
        _load(board, literal, 1.0)
        first, end = board.implied_starts[literal], board.implied_starts[literal + np.uint32(1)]
        walk.work += 6 + signed(end - first) // 2
        for at in range(first, end):
            other = board.implied[at]
            if board.truth[other] == 0:
                _assign(board, walk, other, 4 * literal + _PAIR)
            elif board.truth[other] < 0:
                return 4 * literal + _PAIR, signed(other)
        for at in range(board.literal_starts[literal], board.literal_starts[literal + np.uint32(1)]):
            number = board.by_literal[at].index
            walk.work += 1
            if board.loads[number].room < 0:
                return 4 * number + _LOAD, NONE
            if board.loads[number].room < board.loads[number].heaviest:
                _press(board, walk, number)
        conflict = _visit_clauses(board, walk, np.uint32(literal ^ 1))
        if conflict != NONE:
            return conflict, NONE
    return NONE, NONE


@subroutine
def _explain(board: Board, walk: Any, reason: int, place: int) -> int:
    """Puts into `causes` the columns of the reason that were set before this place, and counts them."""
    kind, number, count = reason & 3, reason >> 2, 0
    if kind == _PAIR:
        board.causes[0] = number >> 1
        return 1
    if kind == _CLAUSE:
        for at in range(board.clause_starts[number], board.clause_starts[number + 1]):
            board.causes[count] = board.literals[at] >> 1
            count += board.columns[board.causes[count]].place < place
    else:
        for at in range(board.loads[number].first, board.loads[number].end):
            literal = board.by_load[at].index
            if board.truth[literal] > 0 and board.columns[literal >> 1].place < place:
                board.causes[count] = literal >> 1
                count += 1
        walk.work += (board.loads[number].end - board.loads[number].first) // 2
    walk.work += 2 * count
    return count


@inlined
def _to_front(board: Board, walk: Any, index: int) -> None:
    column = board.columns[index]
    if index != walk.front:
        board.columns[column.newer].older = column.older
        if column.older != NONE:
            board.columns[column.older].newer = column.newer
        column.older, board.columns[walk.front].newer, walk.front = walk.front, index, index
    walk.stamp += 1
    column.stamp = walk.stamp


@inlined
def _is_implied(board: Board, walk: Any, column: Any) -> bool:
    """By columns that the analysis has met."""
    if column.reason == NONE or column.reason & 3 == _LOAD:
        return False
    for k in range(_explain(board, walk, signed(column.reason), signed(column.place))):
        if not board.columns[board.causes[k]].seen and board.columns[board.causes[k]].level:
            return False
    return True


@inlined
def _learn(board: Board, walk: Any, reason: int, other: int) -> None:
    """Resolve back to the first literal that the conflict hangs on alone, and jump to where it is implied."""
    met = pending = 0
    place = walk.assigned
    while True:
        count = _explain(board, walk, reason, place)
        if other != NONE:
            board.causes[count] = other >> 1
            count, other = count + 1, NONE
        for k in range(count):
            column = board.columns[board.causes[k]]
            if column.level and not column.seen:
                column.seen, board.met[met] = True, board.causes[k]
                met, pending = met + 1, pending + (column.level == walk.level)
        place -= 1
        while not board.columns[board.trail[place] >> 1].seen:
            place -= 1
        pending -= 1
        if pending == 0:
            break
        reason = signed(board.columns[board.trail[place] >> 1].reason)
    first = signed(board.clause_starts[walk.clauses])
    board.literals[first], end, level = board.trail[place] ^ 1, first + 1, 0
    for k in range(met):
        column = board.columns[board.met[k]]
        if column.level < walk.level and not _is_implied(board, walk, column):
            board.literals[end] = board.trail[column.place] ^ 1
            if column.level > level:
                level = signed(column.level)
                board.literals[first + 1], board.literals[end] = (
                    board.literals[end],
                    board.literals[first + 1],
                )
            end += 1
    for k in range(met - 1, -1, -1):
        board.columns[board.met[k]].seen = False
        _to_front(board, walk, signed(board.met[k]))
    walk.work += 40 + 6 * met
    _back_to(board, walk, level)
    walk.cursor = walk.front
    _assign(board, walk, board.literals[first], 4 * walk.clauses + _CLAUSE if level else NONE)
    if level:
        walk.clauses += 1
        board.clause_starts[walk.clauses] = end


@inlined
def _margin(walk: Any) -> float:
    return walk.grain + walk.margin * walk.value / max(walk.dear, 1)


@inlined
def _arrive(board: Board, walk: Any) -> None:
    """At a feasible point, which the Metropolis rule takes or leaves."""
    value, objective = 0.0, board.loads[0]
    for at in range(objective.first, objective.end):
        value += board.by_load[at].slope * (board.truth[board.by_load[at].index] > 0)
    if value > walk.value and value > walk.value - _TEMPERATURE * _margin(walk) * np.log(fraction(walk)):
        return
    walk.value, walk.dear = value, 0
    for index in range(len(board.columns)):
        kept = board.columns[index].kept = board.truth[2 * index + 1] > 0
        board.dear[walk.dear] = 2 * index + kept
        walk.dear += board.price[2 * index + kept] > 0
        if value < walk.best:
            board.best[index] = kept
    walk.best = min(walk.best, value)


@inlined
def _begin_attempt(board: Board, walk: Any) -> None:
    _back_to(board, walk, 0)
    walk.left, walk.target = int(walk.conflicts / fraction(walk) ** _TAIL), NONE
    walk.work += 50
    if walk.value == np.inf:
        return
    limit = walk.best + _margin(walk)
    if walk.value <= walk.best and limit < walk.limit:  # It never rises, so that what was learnt holds.
        board.loads[0].room -= walk.limit - limit
        walk.limit, walk.is_refuted = limit, board.loads[0].room < 0
    if walk.dear and fraction(walk) >= walk.shaking:
        one, other = board.dear[below(walk, walk.dear)], board.dear[below(walk, walk.dear)]
        walk.target = (one if board.price[one] > board.price[other] else other) ^ 1
    else:
        index = below(walk, len(board.columns))
        walk.target = 2 * index + 1 - board.columns[index].kept


@inlined
def _decision(board: Board, walk: Any) -> int:
    if walk.target != NONE and board.truth[walk.target] == 0:
        return walk.target
    index = walk.cursor
    while board.truth[np.uint32(2 * index)]:
        index = board.columns[np.uint32(index)].older
    walk.cursor = index
    return 2 * index + board.columns[index].kept


@kernel
def search(board: Board, work: int) -> None:
    """Returns early, at level 0, when there may be no room for another clause."""
    walk, size = board.walk[0], len(board.columns)
    walk.work = 0
    while walk.work < work and not walk.is_refuted:
        for clause in range(walk.watched, walk.clauses):
            first = board.clause_starts[clause]
            for slot in range(2):
                _watch(
                    board, 2 * clause + slot, board.literals[first + slot], board.literals[first + 1 - slot]
                )
        walk.watched = walk.clauses
        conflict, other = _propagate(board, walk)
        if conflict != NONE:
            walk.is_refuted = walk.level == 0
            if walk.level:
                _learn(board, walk, conflict, other)
                walk.left -= 1
            room = len(board.literals) - board.clause_starts[walk.clauses]
            walk.is_full = room <= size or 2 * walk.clauses == len(board.watches)
        elif walk.assigned == size:
            _arrive(board, walk)
            _begin_attempt(board, walk)
        elif walk.left <= 0 or (walk.target != NONE and board.truth[walk.target] < 0):
            _begin_attempt(board, walk)
        else:
            literal = _decision(board, walk)
            board.level_starts[walk.level] = walk.assigned
            walk.level += 1
            _assign(board, walk, literal, NONE)
        if walk.is_full:
            _back_to(board, walk, 0)
            return
