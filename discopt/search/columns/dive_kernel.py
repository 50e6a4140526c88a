"""A dive on the linear relaxation, in rounds: price all columns, relax the cheap ones, take the surest.

The relaxation is solved roughly, by primal-dual hybrid gradient steps with Halpern's anchor and reflection
(Lu and Yang, 2024) and diagonal step sizes (Pock and Chambolle, 2011). Multipliers are capped, so a row that
can no longer be met costs a fine, and the dive goes on. Nothing here is exact: the ledger checks each point.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from discopt.program.program import Bits, Floats, Indices
from discopt.runtime.jit import inlined, kernel
from discopt.search.local.chance import fraction
from discopt.search.local.record_arrays import Array, record

OPEN, TAKEN, BARRED = range(3)
PAUSED, COMPLETE, HOPELESS = range(3)
SHELVES = 3
"""Columns that may enter the core in one round, for each row, besides the row's cheapest."""
_TINY = 1e-9  # Rows are scaled to a largest coefficient of 1.
_SURE = 0.95  # A column at this level is taken at once,
_LIKELY = 0.6  # and one at this level may be taken in the same round as another of its rows.
_UNPRICED = 0.2  # The level that a column with a negative reduced cost is expected to reach at least.
_BINS = 64

COLUMN = record(f8="cost level anchor step mark", u4="first last variable chosen")
"""`level` is its value in the relaxation; `mark` is equal for columns with the same open entries."""
ROW = record(
    f8="lower upper sum low high least most need room spare anchor step mark cheapest", i8="best round"
)
"""`sum` is over the columns taken; `low` and `high` are the sides left for the open ones, which can add from
`least` to `most`."""
STATE = record(
    f8="cost target estimate fine balance least_balance pace noise",
    i8="count core round waiting steps work fresh",
    u8="seed",
)
"""No column is taken for `waiting` more rounds; then a share `pace` of those still wanted in each."""


class Columns(NamedTuple):
    heads: Array
    rows: Indices
    data: Floats


class Space(NamedTuple):
    whole: Columns
    pool: Columns
    """The open columns, with their entries in the open rows."""
    core: Columns
    rows: Array
    multipliers: Floats
    activity: Floats
    status: Bits
    seen: Indices
    """A hash table of places in the pool; its length is a power of two."""
    shelf_costs: Floats
    shelves: Indices
    bins: Indices
    state: Array


@inlined
def _open_rows(space: Space, state: Any) -> float:
    """Work out what is left of each row; return what the sides are worth at the multipliers."""
    worth = 0.0
    for index in range(len(space.rows)):
        row, multiplier = space.rows[index], space.multipliers[index]
        row.low, row.high = row.lower - row.sum, row.upper - row.sum
        if row.low <= row.least + _TINY:
            row.low, multiplier = -math.inf, max(multiplier, 0.0)
        if row.high >= row.most - _TINY:
            row.high, multiplier = math.inf, min(multiplier, 0.0)
        if multiplier != 0:
            worth -= multiplier * (row.high if multiplier > 0 else row.low)
        row.need, row.room, row.spare = row.low - row.least, row.high - row.least, row.low - row.most
        row.least = row.most = row.step = 0.0
        row.cheapest, space.multipliers[index] = math.inf, multiplier
    for shelf in range(len(space.shelves)):
        space.shelf_costs[shelf] = math.inf
    return worth


@inlined
def _price(space: Space, state: Any) -> None:
    """Keep in the pool what can still help, one of each kind, and estimate what the dive will end at."""
    source, pool = space.whole if state.fresh else space.pool, space.pool
    estimate, count, end = state.cost + _open_rows(space, state), 0, np.uint64(0)
    for place in range(state.count):
        column = source.heads[place]
        cost, level, variable, first = column.cost, column.level, column.variable, end
        reduced, mark, possible = cost, 0.0, space.status[variable] == OPEN
        useful, repeatable, rivalled = cost < 0, cost < 0, False
        for entry in range(column.first, column.last):
            index, weight = source.rows[entry], source.data[entry]
            row = space.rows[index]
            if weight > row.room + _TINY or weight < row.spare - _TINY:
                possible = False
                break
            if row.high == math.inf:
                weight = min(weight, row.need)
            is_open = weight > -math.inf
            pool.rows[end], pool.data[end] = index, weight
            end += np.uint64(is_open)
            weight = weight if is_open else 0.0
            reduced += weight * space.multipliers[index]
            mark += weight * row.mark
            useful |= (weight < 0) | (row.need > 0)
            repeatable |= (weight < 0) | (weight < row.need - _TINY)
            rivalled |= 2 * weight > row.room + _TINY
        state.work += 8 + end - first
        if not (possible and useful):
            end = first
            continue
        slot = int(mark * 2.0**30) & (len(space.seen) - 1)
        at = space.seen[slot]
        if (rivalled or not repeatable) and at < count and pool.heads[at].mark == mark:
            end, kept = first, pool.heads[at]
            kept.level = min(kept.level + level, 1.0)
            estimate += level * (reduced + min(kept.cost - cost, 0.0))
            if cost >= kept.cost:
                continue
        else:
            at, kept, space.seen[slot] = count, pool.heads[count], count
            kept.first, kept.last, kept.level, kept.mark, kept.chosen = first, end, level, mark, end == first
            estimate += reduced * max(level, _UNPRICED * (reduced < 0))
            count += 1
        kept.cost, kept.variable = cost, variable
        for entry in range(kept.first, kept.last):
            row, weight = space.rows[pool.rows[entry]], pool.data[entry]
            row.least += min(weight, 0.0)
            row.most += max(weight, 0.0)
            if reduced < row.cheapest:
                row.cheapest, row.best = reduced, at
        if kept.level == 0 and kept.last > kept.first:
            entry = kept.first + np.uint32(fraction(state) * (kept.last - kept.first))
            shelf = SHELVES * pool.rows[entry] + at % SHELVES
            if reduced < space.shelf_costs[shelf]:
                space.shelf_costs[shelf], space.shelves[shelf] = reduced, at
    state.count, state.fresh, state.estimate = count, 0, estimate


@inlined
def _gather(space: Space, state: Any) -> None:
    """The core: the columns in use, and the cheapest of the others."""
    pool, core, count, end = space.pool, space.core, 0, np.uint64(0)
    for index in range(len(space.rows)):
        if space.rows[index].cheapest < math.inf:
            pool.heads[space.rows[index].best].chosen = 1
    for shelf in range(len(space.shelves)):
        if space.shelf_costs[shelf] < math.inf:
            pool.heads[space.shelves[shelf]].chosen = 1
    for place in range(state.count):
        column = pool.heads[place]
        if column.chosen or column.level > 0:
            copy, size = core.heads[count], _TINY
            copy.first = end
            for entry in range(column.first, column.last):
                core.rows[end], core.data[end] = pool.rows[entry], pool.data[entry]
                space.rows[pool.rows[entry]].step += abs(pool.data[entry])
                size += abs(pool.data[entry])
                end += np.uint64(1)
            copy.last, copy.cost, copy.variable = end, column.cost, place
            copy.level = copy.anchor = column.level
            copy.step = 1 / (size * state.balance)
            count += 1
    state.core = count
    state.work += state.steps * (end + 8 * count + 2 * len(space.rows)) // 8


@inlined
def _relax(space: Space, state: Any) -> None:
    """Step towards the core's optimum. Then balance the step sizes by how far each side has moved."""
    core, rows, multipliers, activity = space.core, space.rows, space.multipliers, space.activity
    live = 0
    for index in range(len(rows)):
        row = rows[index]
        row.anchor, row.step, activity[index] = multipliers[index], state.balance / max(row.step, 1e-3), 0.0
        space.shelves[live] = index
        live += row.low > -math.inf or row.high < math.inf
    for step in range(state.steps):
        # The last step lands on the new point itself, which is within the bounds.
        beyond, pull = (1.0, 1 / (step + 2)) if step + 1 < state.steps else (0.0, 0.0)
        for place in range(state.core):
            column = core.heads[place]
            reduced = column.cost
            for entry in range(column.first, column.last):
                reduced += core.data[entry] * multipliers[core.rows[entry]]
            level = min(max(column.level - column.step * reduced, 0.0), 1.0)
            ahead = 2 * level - column.level
            level += beyond * (level - column.level)
            column.level = level + pull * (column.anchor - level)
            if ahead != 0:
                for entry in range(column.first, column.last):
                    activity[core.rows[entry]] += core.data[entry] * ahead
        for place in range(live):
            index = np.uint64(space.shelves[place])
            row, before = rows[index], multipliers[index]
            value = max(before + row.step * (activity[index] - row.high), 0.0)
            value += min(before + row.step * (activity[index] - row.low), 0.0)
            value = min(max(value, -state.fine), state.fine)
            value += beyond * (value - before)
            multipliers[index], activity[index] = value + pull * (row.anchor - value), 0.0
    primal = dual = 0.0
    for place in range(state.core):
        column = core.heads[place]
        space.pool.heads[column.variable].level = column.level
        primal += (column.level - column.anchor) ** 2 / column.step
    for index in range(len(rows)):
        dual += (multipliers[index] - rows[index].anchor) ** 2 / rows[index].step
    if primal > 0 and dual > 0:
        balance = state.balance * min(max(math.sqrt(math.sqrt(dual / primal)), 0.5), 2.0)
        state.balance = max(balance, state.least_balance)


@inlined
def _take(space: Space, state: Any, variable: int, apart: bool) -> bool:
    """Unless it no longer fits or helps; if `apart`, nor if a column of its rows was taken this round."""
    whole, column = space.whole, space.whole.heads[variable]
    useful = column.cost < 0
    for entry in range(column.first, column.last):
        row, weight = space.rows[whole.rows[entry]], whole.data[entry]
        if apart and row.round == state.round and (row.low > -math.inf or row.high < math.inf):
            return False
        if row.sum + weight + row.least > row.upper + _TINY and weight > 0:
            space.status[variable] = BARRED
        useful |= weight < 0 or row.sum + row.least < row.lower - _TINY
    if space.status[variable] == BARRED or not useful:
        space.status[variable] = BARRED
        return False
    for entry in range(column.first, column.last):
        row = space.rows[whole.rows[entry]]
        row.sum, row.round = row.sum + whole.data[entry], state.round
    space.status[variable] = TAKEN
    state.cost += column.cost
    return True


@inlined
def _fix(space: Space, state: Any) -> bool:
    """Take the columns with the highest levels, give or take some noise; false if none is wanted."""
    heads, bins, wanted, top = space.core.heads, space.bins, 0.0, 0.0
    for place in range(state.core):
        column = heads[place]
        column.mark = column.level * (1 - state.noise * fraction(state))
        wanted += column.level * (column.level < _SURE)
        top = max(top, column.mark)
    if top < _TINY:
        return False
    for rank in range(_BINS):
        bins[rank] = -1
    for place in range(state.core):  # Each bin is a list, linked through `chosen`.
        rank = int((1 - heads[place].mark / top) * (_BINS - 1))
        heads[place].chosen, bins[rank] = bins[rank] + 1, place
    quota = max(state.pace * wanted, 1.0)
    for rank in range(_BINS // 2):
        place = bins[rank]
        while place >= 0:
            level = heads[place].level
            if level >= _SURE or quota >= 1:
                variable = space.pool.heads[heads[place].variable].variable
                quota -= _take(space, state, variable, level < _LIKELY) and level < _SURE
            place = np.int64(heads[place].chosen) - 1
    return True


@inlined
def _trim(space: Space) -> None:
    """Give back the columns that later ones have made needless."""
    whole = space.whole
    for variable in range(len(space.status)):
        column = whole.heads[variable]
        if space.status[variable] == TAKEN and column.cost > 0:
            needless = True
            for entry in range(column.first, column.last):
                row = space.rows[whole.rows[entry]]
                needless &= row.lower - _TINY <= row.sum - whole.data[entry] <= row.upper + _TINY
            if needless:
                space.status[variable] = OPEN
                for entry in range(column.first, column.last):
                    space.rows[whole.rows[entry]].sum -= whole.data[entry]


@kernel
def advance(space: Space, rounds: int, work: int) -> int:
    """Go on for so many rounds, or until the work is done."""
    state = space.state[0]
    state.work = 0
    for _ in range(rounds):
        state.round += 1
        _price(space, state)
        if state.waiting <= 0 and state.estimate > state.target:
            return HOPELESS
        _gather(space, state)
        _relax(space, state)
        state.waiting -= 1
        if state.waiting <= 0 and not _fix(space, state):
            _trim(space)
            return COMPLETE
        if state.work >= work:
            break
    return PAUSED
