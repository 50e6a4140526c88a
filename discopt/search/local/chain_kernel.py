"""The moves of the chain search: one change, the repairs that it calls for, the savings that it allows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from discopt.runtime.jit import inlined, kernel
from discopt.search.local.chance import below, fraction
from discopt.search.local.charts import Links
from discopt.search.local.record_arrays import Array, record, signed

LONGEST = 256
"""Moves in a chain."""
PENDING = 1024
"""Sides that a chain may have waiting."""
BINS = 128
"""Of the histogram of rises: two for each doubling, from the grain up."""
_FAMILIAR = 0.6  # The share of chains that begin with a column that earlier ones found useful.
_FOCUS = 0.5  # The share that begin on a broken side, if there is one.
_EASING = 3e-4  # After each chain, strictness rises by this share if a side is broken, and else falls.
_MILDEST, _STRICTEST = 1e5, 3e10  # In grains.

WALK = record(
    f8="value best least_broken grain temperature strictness firming compounding",
    i8="chain work broken unsaved ceiling length hurt mended freed effort depth",
    u8="seed",
    b1="level",
)
SIDE = record(
    f8="excess weight fine give kick reach unit", u4="first end savers savers_end", i4="place", b1="equal"
)
"""A broken side counts as if its excess were greater by `kick`."""
COLUMN = record(f8="value cost low high", i8="moved_in", u4="first end", b1="is_unsaved integral")
"""`cost` includes the products. `moved_in` is the last chain to move it, negative if downwards."""
MOVE = record(f8="change", i8="index")


class Board(NamedTuple):
    walk: Array
    sides: Array
    columns: Array
    links: Links
    savers: Array
    """Each side's entries whose column would be cheaper if the side let it."""
    broken: Array
    hurt: Array
    """Sides that this chain has made worse."""
    freed: Array
    """Sides with savers that it has given slack."""
    stuck: Array
    """[columns] 1 at the upper bound, -1 at the lower, else 0: a long side is read without the columns."""
    trail: Array
    familiar: Array
    rises: Array
    """[BINS] how many chains would have gone uphill by so much."""
    unsaved: Array
    best: Array


@inlined
def _worsening(side: Any, before: float, after: float) -> tuple[float, float]:
    """The rise in the side's fine, and in its weighted excess."""
    rise = max(after, 0.0) - max(before, 0.0)
    kick = side.kick * (np.float64(after > side.give) - np.float64(before > side.give))
    return side.fine * rise, side.weight * (rise + kick)


@inlined
def _move(board: Board, walk: Any, index: int, change: float, noting: bool) -> float:
    """Returns the rise in the objective and the weighted excess together."""
    column, links = board.columns[index], board.links
    dearer, worse = column.cost * change, 0.0
    for at in range(column.first, column.end):
        number = links.by_column[at].index
        side = board.sides[number]
        before = side.excess
        after = side.excess = before + change * links.by_column[at].slope
        if max(before, after) > 0:
            fine, penalty = _worsening(side, before, after)
            dearer, worse = dearer + fine, worse + penalty
            if noting and after > max(before, side.give) and walk.hurt < PENDING:
                board.hurt[walk.hurt] = number
                walk.hurt += 1
            if after > side.give and side.place < 0 and not side.fine:
                side.place, board.broken[walk.broken] = walk.broken, number
                walk.broken += 1
            elif after <= side.give and side.place >= 0:
                walk.broken -= 1
                last = board.broken[side.place] = board.broken[walk.broken]
                board.sides[last].place = side.place
                side.place = -1
        if noting and after < min(before, 0.0) and before > -side.reach and walk.freed < PENDING:
            board.freed[walk.freed] = number
            walk.freed += 1
    for at in range(links.product_starts[index], links.product_starts[index + 1]):
        board.columns[links.products[at].index].cost += change * links.products[at].slope
    walk.work += (
        5
        + column.end
        - column.first
        + signed(links.product_starts[index + 1] - links.product_starts[index]) // 3
    )
    column.value += change
    board.stuck[index] = (column.value >= column.high) - (column.value <= column.low)
    walk.value += dearer
    return dearer + walk.strictness * worse


@inlined
def _rise(board: Board, walk: Any, column: Any, change: float) -> float:
    """What `_move` would return."""
    dearer, worse = column.cost * change, 0.0
    for at in range(column.first, column.end):
        entry = board.links.by_column[at]
        side = board.sides[entry.index]
        fine, penalty = _worsening(side, side.excess, side.excess + change * entry.slope)
        dearer, worse = dearer + fine, worse + penalty
    walk.work += 4 + column.end - column.first
    return dearer + walk.strictness * worse


@inlined
def _harmless(board: Board, walk: Any, column: Any, change: float) -> float:
    """As much of the change as breaks no inequality further."""
    length, sign = abs(change), np.sign(change)
    for at in range(column.first, column.end):
        entry = board.links.by_column[at]
        side, slope = board.sides[entry.index], sign * entry.slope
        walk.work += 1
        if slope > 0 and slope * length > -side.excess and not side.equal:
            length = max(-side.excess, 0.0) / slope
            length = np.floor(length + 1e-9) if column.integral else length
            if length <= 1e-9:
                return 0.0
    return sign * length


@inlined
def _clipped(column: Any, change: float) -> float:
    return min(max(change, column.low - column.value), column.high - column.value)


@inlined
def _choose(board: Board, walk: Any, side: Any, saving: bool, effort: int) -> tuple[int, float, float]:
    """The best of the moves tried that make the side tight, from above or, if `saving`, from below."""
    first = signed(side.savers if saving else side.first)
    count = signed(side.savers_end if saving else side.end) - first
    entries = board.savers if saving else board.links.by_side
    leader, lead, best_change, limit = -1, -walk.grain if saving else np.inf, 0.0, walk.work + effort
    careful, turned, seen = saving or below(walk, 2) == 0, below(walk, count), 0
    # The first entry is most often the column that the side defines, so it is tried whatever the effort.
    for seen in range(-1 if effort and turned else 0, min(count, effort) if saving else count):
        at = 0 if seen < 0 else seen + turned - count * (seen + turned >= count)
        entry = entries[np.uint64(first + at)]
        sign = 1 if (entry.slope > 0) == saving else -1
        if board.stuck[entry.index] == sign:
            continue
        column = board.columns[entry.index]
        if saving and column.integral and abs(entry.slope) > -side.excess:
            continue
        if not saving and column.moved_in == -sign * walk.chain:
            continue
        length = abs(side.excess / entry.slope)
        whole = np.floor(length + 1e-9) if saving else np.ceil(length - 1e-9)
        change = _clipped(column, sign * (whole if column.integral else length))
        if change and (saving or (careful and abs(change) != 1)):
            part = _harmless(board, walk, column, change)
            change = part if saving or part != 0 else change
        rise = _rise(board, walk, column, change) if change else np.inf
        if rise < lead:
            leader, lead, best_change = signed(entry.index), rise, change
        if walk.work >= limit and (leader >= 0 or saving):
            break
    walk.work += 10 + seen // 2
    return leader, best_change, lead


@inlined
def _random_move(board: Board, walk: Any) -> tuple[int, float]:
    index = below(walk, len(board.columns))
    if fraction(walk) < _FAMILIAR:
        index = signed(board.familiar[below(walk, len(board.familiar))])
    column = board.columns[index]
    rising = column.value == column.low or (column.value < column.high and below(walk, 2) == 0)
    change = (column.high if rising else column.low) - column.value
    if column.integral and abs(change) <= 1:
        return index, change
    kind = below(walk, 3)
    if kind == 0:
        length = abs(change) ** fraction(walk) if column.integral else abs(change) * fraction(walk) ** 4
        change = np.sign(change) * (np.floor(length) if column.integral else length)
    elif kind == 1:
        change = _harmless(board, walk, column, change) or np.sign(change) * min(abs(change), 1.0)
    return index, change


@inlined
def _next_move(board: Board, walk: Any) -> tuple[int, float]:
    """A repair while one is called for, and then a saving; -1 ends the chain."""
    while True:
        saving, effort = False, walk.effort
        if walk.length == 0:
            if walk.broken == 0 or fraction(walk) > _FOCUS:
                return _random_move(board, walk)
            side, effort = board.sides[board.broken[below(walk, walk.broken)]], 0
        elif walk.mended < walk.hurt:
            # In a random order: no one order suits both a path and a fan.
            at = walk.mended + below(walk, walk.hurt - walk.mended)
            side = board.sides[board.hurt[at]]
            board.hurt[at] = board.hurt[walk.mended]
            walk.mended += 1
            if side.excess <= side.give:
                continue
        elif walk.freed:
            walk.freed -= 1
            side, saving = board.sides[board.freed[walk.freed]], True
            if side.excess >= 0:
                continue
        else:
            return -1, 0.0
        index, change, rise = _choose(board, walk, side, saving, effort)
        if walk.length == 0 or (index >= 0 and (rise < 0 or not side.fine)):
            if not saving and walk.hurt < PENDING and side.place >= 0 and walk.length:
                board.hurt[walk.hurt] = board.broken[side.place]  # One move may not be enough.
                walk.hurt += 1
            return index, change


@inlined
def _press(board: Board, walk: Any, column: Any) -> float:
    """Bring the objective's column, and its bound, down to its sides or else a step through them."""
    towards = _clipped(column, -np.inf if column.cost > 0 else np.inf)
    change = _harmless(board, walk, column, towards)
    if change == 0:
        change = np.sign(towards) * min(abs(towards), 1.0 if column.integral else 1e-5 * abs(towards))
    if column.cost > 0:
        column.high = column.value + change
    else:
        column.low = column.value + change
    return change


@inlined
def _keep_best(board: Board, walk: Any) -> None:
    if walk.broken < walk.least_broken or (walk.broken == 0 and walk.value < walk.best - walk.grain):
        walk.least_broken, walk.best = walk.broken, np.inf if walk.broken else walk.value
        for k in range(walk.unsaved):
            column = board.columns[board.unsaved[k]]
            board.best[board.unsaved[k]], column.is_unsaved = column.value, False
        walk.unsaved = 0


@kernel
def search(board: Board, work: int) -> None:
    """Each chain is cut back to its best beginning, which the Metropolis rule then takes or leaves."""
    walk = board.walk[0]
    walk.work = 0
    while walk.work < work:
        _keep_best(board, walk)
        walk.chain += 1
        walk.work += 20
        walk.length = walk.hurt = walk.mended = walk.freed = 0
        total, least, kept = 0.0, np.inf, 0
        depth = min(LONGEST, int(walk.depth / fraction(walk) ** 0.7))
        pressing = walk.broken == 0 and walk.ceiling >= 0
        before = after = walk.broken
        # Each side that it has broken will take about two more moves.
        while walk.length < 2 or walk.length + 2 * max(walk.broken - before, 0) < depth:
            if pressing:
                index, change = walk.ceiling, _press(board, walk, board.columns[walk.ceiling])
            else:
                index, change = _next_move(board, walk)
            if index < 0 or change == 0:
                break
            total += _move(board, walk, index, change, True)
            board.columns[index].moved_in = walk.chain if change > 0 else -walk.chain
            board.trail[walk.length].index, board.trail[walk.length].change = index, change
            walk.length += 1
            if total < least:
                least, kept, after = total, walk.length, walk.broken
            if pressing:
                break
        if kept and least > walk.grain and not pressing:
            accepted = least < -walk.temperature * np.log(fraction(walk))
            board.rises[min(int(2 * np.log2(least / walk.grain)), BINS - 1)] += (
                not walk.level or before == after
            )
            kept *= accepted
        for k in range(1, min(walk.length, 4)):
            board.familiar[below(walk, len(board.familiar))] = board.trail[k].index
        for k in range(walk.length - 1, kept - 1, -1):
            _move(board, walk, board.trail[k].index, -board.trail[k].change, False)
        for k in range(kept):
            column = board.columns[board.trail[k].index]
            if not column.is_unsaved:
                column.is_unsaved, board.unsaved[walk.unsaved] = True, board.trail[k].index
                walk.unsaved += 1
        if walk.broken:
            side = board.sides[board.broken[below(walk, walk.broken)]]
            side.weight = min(side.weight * walk.compounding + walk.firming * side.unit, 1e9 * side.unit)
        if walk.ceiling < 0:
            strictness = walk.strictness * (1 + _EASING if walk.broken else 1 - _EASING)
            walk.strictness = min(max(strictness, _MILDEST * walk.grain), _STRICTEST * walk.grain)
