"""The moves of row weighting: the best of a few that gain; with none, heavier rows and a forced repair."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from discopt.runtime.jit import inlined, kernel
from discopt.search.local.chance import below, fraction
from discopt.search.local.charts import Links
from discopt.search.local.record_arrays import Array, record, signed

_SAMPLED = 50  # Moves compared; NuPBO's figure.
_WIDE_WORK = 400  # Entries visited in one choice to try columns that have no kept score.
_REPRICED = 2000  # Columns looked at when the objective's weight has risen.
_PASSES = 6  # Bends of its penalty that a column's jump may pass.
_CREEP = 10  # Jumps in a row, beyond a share of the broken sides, after which the weights rise anyway.
HEAVIEST = 1e6
"""The kernel returns when the increment is this large, to have the weights scaled back."""

WALK = record(
    f8="value best least_broken price increment growth price_unit eagerness noise grain nagging",
    i8="step work broken fined good wanting unsaved tenure forced_tenure ceiling jumps heavy memory optima",
    u8="seed",
)
SIDE = record(f8="excess weight reach give unit fine", u4="first end", i4="place", b1="is_heavy")
"""No column changes the excess by more than `reach`. `unit` is the weight that an increment of 1 adds."""
COLUMN = record(
    f8="score gain sign value", i8="rests_until", i4="place wanted_at", f4="span", b1="is_unsaved integral"
)
"""A bit's flip changes it by `sign`, lowers the weighted excess by `score` and the objective by `gain`.
Other columns have a `sign` of 0, and their `gain` is for a step of 1."""


class Board(NamedTuple):
    walk: Array
    sides: Array
    columns: Array
    low: Array
    high: Array
    links: Links
    broken: Array
    fined: Array
    """The soft sides that are exceeded."""
    heavy: Array
    """The sides whose weight is still to sink back."""
    good: Array
    """Holds every column whose move gains, and others until they are looked at."""
    wanting: Array
    """Likewise for the objective alone."""
    unsaved: Array
    best: Array


@inlined
def _relief(excess: float, change: float) -> float:
    return max(excess, 0.0) - max(excess + change, 0.0)


@inlined
def _consider(board: Board, walk: Any, index: int) -> None:
    column = board.columns[index]
    if column.place < 0 and (column.sign == 0 or column.score + walk.price * column.gain > 0):
        column.place, board.good[walk.good] = walk.good, index
        walk.good += 1


@inlined
def _note_gain(board: Board, walk: Any, index: int) -> None:
    column = board.columns[index]
    if column.wanted_at < 0 and (column.gain > 0 or column.sign == 0):
        column.wanted_at, board.wanting[walk.wanting] = walk.wanting, index
        walk.wanting += 1


@inlined
def _jump(board: Board, walk: Any, index: int, change: float) -> tuple[float, float]:
    """For a column that is no bit: the change, or with 0 the best one, and what it gains."""
    column, first, end = (
        board.columns[index],
        board.links.column_starts[index],
        board.links.column_starts[index + 1],
    )
    reached = gained = direction = 0.0
    for _ in range(1 if change else _PASSES):
        up, down = walk.price * column.gain, -walk.price * column.gain
        above, beneath, total = np.inf, np.inf, walk.price * column.gain * change
        tiny = 1.0 if column.integral else 1e-7 * column.span
        for at in range(first, end):
            side, slope = board.sides[board.links.by_column[at].index], board.links.by_column[at].slope
            weight, excess = side.weight + walk.price * side.fine, side.excess + slope * reached
            total += weight * _relief(excess, slope * change)
            up += weight * _relief(excess, slope * tiny) / tiny
            down += weight * _relief(excess, -slope * tiny) / tiny
            bend = -excess / slope
            above = min(above, bend) if bend >= tiny else above
            beneath = min(beneath, -bend) if -bend >= tiny else beneath
        walk.work += 4 + 3 * (end - first)
        if change:
            return change, total
        sign = 1.0 if up > down else -1.0
        room = sign * ((board.high[index] if sign > 0 else board.low[index]) - column.value - reached)
        if max(up, down) <= 1e-9 * walk.increment or room < tiny or sign * direction < 0:
            break
        length = min(room, above if sign > 0 else beneath)
        length = np.floor(length) if column.integral else length
        reached, gained, direction = reached + sign * length, gained + max(up, down) * length, sign
    return reached, gained


@inlined
def _raise_weight(board: Board, walk: Any, side: Any, unit: float) -> None:
    more = walk.increment * unit
    side.weight += more
    for at in range(side.first, side.end):
        entry = board.links.by_side[at]
        column = board.columns[entry.index]
        column.score += more * _relief(side.excess, column.sign * entry.slope)
        _consider(board, walk, entry.index)
    walk.work += 2 + side.end - side.first


@inlined
def _lighten(board: Board, walk: Any) -> None:
    """Take one increment back from each side that has gained some, and from the objective, as PAWS does."""
    for k in range(walk.heavy - 1, -1, -1):
        side = board.sides[board.heavy[k]]
        if side.weight > 1.5 * walk.increment * side.unit:
            _raise_weight(board, walk, side, -side.unit)
        else:
            walk.heavy -= 1
            side.is_heavy, board.heavy[k] = False, board.heavy[walk.heavy]
    walk.price -= min(walk.increment * walk.price_unit, walk.price / 2)


@inlined
def _list(sides: Array, listed: Array, count: int, number: Any) -> int:
    """Keep the side among the listed just while it is exceeded. Returns the change in their count."""
    side = sides[number]
    if side.excess > side.give and side.place < 0:
        side.place, listed[count] = count, number
        return 1
    if side.excess <= side.give and side.place >= 0:
        last = listed[side.place] = listed[count - 1]
        sides[last].place = side.place
        side.place = -1
        return -1
    return 0


@inlined
def _move(board: Board, walk: Any, index: int, change: float) -> None:
    moved = board.columns[index]
    score, gain, fines = moved.score, moved.gain, 0.0
    for at in range(board.links.column_starts[index], board.links.column_starts[index + 1]):
        number = board.links.by_column[at].index
        side = board.sides[number]
        before = side.excess
        after = side.excess = before + change * board.links.by_column[at].slope
        if max(before, after) <= -side.reach:
            continue
        # An entry smaller than this is on the same side of the bend before and after.
        unmoved = min(abs(before), abs(after)) if before * after > 0 else 0.0
        weight, fine, seen = side.weight, side.fine, side.first
        while seen < side.end:
            entry = board.links.by_side[seen]
            column = board.columns[entry.index]
            step = column.sign * entry.slope
            if step != 0 and abs(step) <= unmoved:
                break
            seen += np.uint32(1)
            shift = _relief(after, step) - _relief(before, step)
            column.score += weight * shift
            if fine:
                column.gain += fine * shift
                _note_gain(board, walk, entry.index)
            if shift > 0 or step == 0:
                _consider(board, walk, entry.index)
        walk.work += 2 + seen - side.first
        if fine:
            fines += fine * _relief(before, after - before)
            walk.fined += _list(board.sides, board.fined, walk.fined, number)
        else:
            walk.broken += _list(board.sides, board.broken, walk.broken, number)
    for at in range(board.links.product_starts[index], board.links.product_starts[index + 1]):
        entry = board.links.products[at]
        board.columns[entry.index].gain -= change * entry.slope * board.columns[entry.index].sign
        _note_gain(board, walk, entry.index)
        _consider(board, walk, entry.index)
    walk.work += 20 + board.links.column_starts[index + 1] - board.links.column_starts[index]
    walk.work += board.links.product_starts[index + 1] - board.links.product_starts[index]
    walk.value -= gain if moved.sign else gain * change + fines
    moved.value += change
    if moved.sign:
        moved.sign, moved.score, moved.gain = -moved.sign, -score, -gain
    _note_gain(board, walk, index)
    _consider(board, walk, index)
    if not moved.is_unsaved:
        moved.is_unsaved, board.unsaved[walk.unsaved] = True, index
        walk.unsaved += 1


@inlined
def _greedy(board: Board, walk: Any) -> tuple[int, float]:
    leader, lead, best_change, limit = -1, 1e-9 * walk.increment, 0.0, walk.work + _WIDE_WORK
    at, left = walk.good, _SAMPLED
    everything = walk.good <= _SAMPLED
    while left > 0 and walk.good > 0 and (leader < 0 or walk.work < limit):
        at = at - 1 if everything else below(walk, walk.good)
        if at < 0:
            break
        index = signed(board.good[at])
        column = board.columns[index]
        change, merit = column.sign, column.score + walk.price * column.gain
        walk.work += 2
        if change == 0:
            change, merit = _jump(board, walk, index, 0.0)
        if merit <= 1e-9 * walk.increment:
            walk.good -= 1
            board.good[at] = board.good[walk.good]
            board.columns[board.good[at]].place = at
            column.place = -1
            continue
        left -= 1
        if column.rests_until <= walk.step and (
            merit > lead or (merit == lead and column.rests_until < board.columns[leader].rests_until)
        ):
            leader, lead, best_change = index, merit, change
    return leader, best_change


@inlined
def _repair(board: Board, walk: Any, side: Any) -> tuple[int, float]:
    """The best move that eases the side, by as much as makes it tight."""
    leader, lead, best_change, limit = -1, -np.inf, 0.0, walk.work + _WIDE_WORK
    blind, count = fraction(walk) < walk.noise, signed(side.end - side.first)
    turned = below(walk, count)
    for k in range(count):
        entry = board.links.by_side[side.first + (k + turned - count * (k + turned >= count))]
        index = signed(entry.index)
        column = board.columns[index]
        change, merit = column.sign, column.score + walk.price * column.gain
        if change == 0 and (leader < 0 or walk.work < limit):
            change = side.excess / abs(entry.slope)
            change = -np.sign(entry.slope) * (np.ceil(change - 1e-9) if column.integral else change)
            change = min(max(change, board.low[index] - column.value), board.high[index] - column.value)
            if change:
                merit = _jump(board, walk, index, change)[1]
        if change * entry.slope >= 0:
            continue
        if blind or column.rests_until > walk.step:
            merit = -1e300 * (fraction(walk) if blind else 1.0)
        if merit > lead or (merit == lead and column.rests_until < board.columns[leader].rests_until):
            leader, lead, best_change = index, merit, change
    walk.work += count
    return leader, best_change


@inlined
def _raise_price(board: Board, walk: Any, share: float) -> int:
    """Returns a random column that the objective would move, or -1."""
    walk.price += share * walk.increment * walk.price_unit
    if walk.ceiling >= 0:  # Its bound does the pressing, and it only needs to sink where that is free.
        walk.price = 1e-7 * walk.increment * walk.price_unit
    at, found, chosen = below(walk, walk.wanting), 0, -1
    count = min(walk.wanting, _REPRICED)
    for _ in range(count):
        at = (at if at > 0 else walk.wanting) - 1
        index = signed(board.wanting[at])
        column = board.columns[index]
        if column.sign and column.gain <= 0:
            walk.wanting -= 1
            board.wanting[at] = board.wanting[walk.wanting]
            column.wanted_at = -1
            continue
        _consider(board, walk, index)
        if not found and (
            column.sign
            or column.gain * ((board.high if column.gain > 0 else board.low)[index] - column.value)
        ):
            found, chosen = 1, index
    walk.work += count
    return chosen


@kernel
def search(board: Board, work: int) -> None:
    walk = board.walk[0]
    walk.work = 0
    while walk.work < work and walk.increment < HEAVIEST:
        walk.step += 1
        walk.work += 10
        if walk.broken < walk.least_broken or (walk.broken == 0 and walk.value < walk.best - walk.grain):
            walk.least_broken, walk.best = walk.broken, np.inf if walk.broken else walk.value
            for k in range(walk.unsaved):
                column = board.columns[board.unsaved[k]]
                board.best[board.unsaved[k]], column.is_unsaved = column.value, False
            walk.unsaved = 0
        index, change = _greedy(board, walk)
        tenure = walk.tenure
        walk.jumps += index >= 0 and board.columns[index].sign == 0
        # Integers can creep downhill by turns for very long, so the weights do not wait for the end of that.
        if index < 0 or (walk.broken and walk.jumps > _CREEP + walk.broken // 4):
            walk.jumps = 0
            walk.increment *= walk.growth
            for k in range(walk.broken):
                side = board.sides[board.broken[k]]
                _raise_weight(board, walk, side, side.unit)
                if walk.memory and not side.is_heavy:
                    side.is_heavy, board.heavy[walk.heavy] = True, board.broken[k]
                    walk.heavy += 1
            walk.optima += 1
            if walk.memory and walk.optima % walk.memory == 0:
                _lighten(board, walk)
            if walk.broken == 0 or (walk.eagerness and walk.value >= walk.best):
                index = _raise_price(board, walk, walk.eagerness if walk.broken else 1.0)
            if walk.broken or (walk.nagging and walk.fined):
                listed, count = (board.broken, walk.broken) if walk.broken else (board.fined, walk.fined)
                side = board.sides[listed[below(walk, count)]]
                if side.fine:
                    _raise_weight(board, walk, side, walk.nagging * side.fine * walk.price_unit)
                index, change = _repair(board, walk, side)
            else:
                index = below(walk, len(board.columns)) if index < 0 else index
                index = index if walk.ceiling < 0 else walk.ceiling
                column = board.columns[index]
                change = column.sign
                if change == 0:
                    change = np.sign(column.gain) if column.gain else 2.0 * below(walk, 2) - 1
                    change *= 1.0 if column.integral else 1e-4 * column.span
                    change = min(
                        max(change, board.low[index] - column.value), board.high[index] - column.value
                    )
                    if index == walk.ceiling:
                        (board.high if column.gain < 0 else board.low)[index] = column.value + change
            tenure = walk.forced_tenure
        if index >= 0 and change:
            _move(board, walk, index, change)
            board.columns[index].rests_until = walk.step + (2 + below(walk, tenure) if tenure else 0)
