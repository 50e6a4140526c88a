"""The moves of the cover search: drop the column that is missed least, add one for a bare row."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from discopt.runtime.jit import inlined, kernel
from discopt.search.local.chance import below
from discopt.search.local.record_arrays import Array, record

BLOCK = 64
"""Columns that share one entry of `least`."""
OUT = 1 << 62
"""Set in the `order` of a column that cannot be dropped."""
_WINDOW = 512  # Blocks looked at for a column to drop; only very large covers have more.
_STAMPS = (1 << 31) - 1

WALK = record(f8="value best cheapest", i8="step work bare unsaved last added total_weight", u8="seed")
ROW = record(i4="count sole weight place")
"""`sole` is the exclusive or of the columns that cover it: with a `count` of 1, that column."""
PAIR = record(u4="other", i4="weight")


class Cover(NamedTuple):
    """Rows of two columns are kept apart, once with each of the two, so that a move reads them in order."""

    cost: Array
    rate: Array
    """[columns] float32, the inverse of the cost."""
    row_starts: Array
    row_columns: Array
    column_starts: Array
    column_rows: Array
    pair_starts: Array
    twin: Array
    """[pairs] the same pair as its other column has it."""


class State(NamedTuple):
    walk: Array
    rows: Array
    pairs: Array
    pair_place: Array
    bare: Array
    """Uncovered rows, and pairs as ``~index``."""
    chosen: Array
    score: Array
    """[columns] the weight that dropping it would uncover, or adding it would cover."""
    order: Array
    """[columns] the step of its last move, and `OUT`."""
    may_add: Array
    """[columns] a neighbour has moved since it was dropped."""
    least: Array
    """[blocks] the least key, or -1 if unknown."""
    best: Array
    unsaved: Array
    is_unsaved: Array


@inlined
def _key(cover: Cover, state: State, column: Any) -> Any:
    """Orders by loss for the cost, and then by age. The bits of positive floats sort as the floats do."""
    loss = np.float32(np.float32(state.score[column]) * cover.rate[column])
    return (np.int64(loss.view(np.int32)) << 31) | state.order[column]


@inlined
def _least_missed(cover: Cover, state: State, walk: Any) -> int:
    blocks, leader, lead = len(state.least), -1, OUT
    first = below(walk, blocks - _WINDOW + 1) if blocks > 2 * _WINDOW and walk.step % 8 else -1
    first, end = (first, first + _WINDOW) if first >= 0 else (0, blocks)
    for block in range(first, end):
        least = state.least[np.uint64(block)]
        if least < 0:
            least = OUT
            for at in range(BLOCK):
                least = min(least, _key(cover, state, np.uint64(block * BLOCK + at)))
            state.least[np.uint64(block)] = least
            walk.work += BLOCK // 8
        if least < lead:
            leader, lead = block, least
    walk.work += (end - first) // 2
    if leader >= 0:
        for column in range(leader * BLOCK, (leader + 1) * BLOCK):
            if _key(cover, state, np.uint64(column)) == lead:
                return column
    return -1


@inlined
def _place(state: State, item: int, at: int) -> None:
    state.bare[at] = item
    if item < 0:
        state.pair_place[~item] = at
    else:
        state.rows[item].place = at


@inlined
def _note_bare(state: State, walk: Any, item: int, is_bare: bool) -> None:
    if is_bare:
        _place(state, item, walk.bare)
        walk.bare += 1
    else:
        walk.bare -= 1
        _place(state, state.bare[walk.bare], state.pair_place[~item] if item < 0 else state.rows[item].place)


@inlined
def _flip(cover: Cover, state: State, walk: Any, column: int) -> None:
    dropping, own = state.chosen[column], state.score[column]
    sign = 1 if dropping else -1
    first, end = cover.pair_starts[column], cover.pair_starts[column + 1]
    for at in range(first, end):
        other = state.pairs[at].other
        state.score[other] += sign * state.pairs[at].weight
        if not state.chosen[other]:
            state.may_add[other] = True
            _note_bare(state, walk, ~np.int64(min(at, cover.twin[at])), dropping)
    if end - first > len(state.least):
        for block in range(len(state.least)):
            state.least[block] = -1
    else:
        for at in range(first, end):
            state.least[state.pairs[at].other // BLOCK] = -1
    walk.work += 30 + (end - first) // 2 + 2 * (cover.column_starts[column + 1] - cover.column_starts[column])
    for at in range(cover.column_starts[column], cover.column_starts[column + 1]):
        index = cover.column_rows[at]
        row = state.rows[index]
        others, sole = row.count - dropping, np.uint32(row.sole ^ (column * dropping))
        row.count -= sign
        row.sole ^= column
        if others == 1:
            state.score[sole] += sign * row.weight
            state.least[sole // BLOCK] = -1
        elif others == 0:
            for entry in range(cover.row_starts[index], cover.row_starts[index + 1]):
                state.score[cover.row_columns[entry]] += sign * row.weight
                state.may_add[cover.row_columns[entry]] = True
            walk.work += cover.row_starts[index + 1] - cover.row_starts[index]
            _note_bare(state, walk, np.int64(index), dropping)
    state.score[column], state.chosen[column], state.may_add[column] = own, not dropping, False
    state.order[column], state.least[column // BLOCK] = OUT | (walk.step & _STAMPS), -1
    walk.value -= sign * cover.cost[column]
    if not state.is_unsaved[column]:
        state.is_unsaved[column], state.unsaved[walk.unsaved] = True, column
        walk.unsaved += 1


@inlined
def _best_addition(cover: Cover, state: State, walk: Any) -> int:
    item, leader, lead = state.bare[below(walk, walk.bare)], -1, -1.0
    first, end = (0, 2) if item < 0 else (cover.row_starts[item], cover.row_starts[item + 1])
    for at in range(first, end):
        column = state.pairs[cover.twin[~item] if at else ~item].other if item < 0 else cover.row_columns[at]
        gain = state.score[column] * np.float64(cover.rate[column]) * state.may_add[column]
        if gain > lead or (gain == lead and state.order[column] < state.order[leader]):
            leader, lead = column, gain
    walk.work += end - first
    return leader


@inlined
def _weigh_bare_rows(cover: Cover, state: State, walk: Any) -> None:
    count = min(walk.bare, _WINDOW)
    first = below(walk, walk.bare - count + 1)
    for k in range(first, first + count):
        item = state.bare[k]
        if item < 0:
            for at in (np.int64(~item), np.int64(cover.twin[~item])):
                state.pairs[at].weight += 1
                state.score[state.pairs[at].other] += 1
        else:
            state.rows[item].weight += 1
            for entry in range(cover.row_starts[item], cover.row_starts[item + 1]):
                state.score[cover.row_columns[entry]] += 1
            walk.work += cover.row_starts[item + 1] - cover.row_starts[item]
    walk.total_weight += count
    walk.work += 4 * count


@inlined
def _release(state: State, column: int) -> None:
    if column >= 0:
        state.order[column] &= ~OUT
        state.least[column // BLOCK] = -1


@kernel
def search(cover: Cover, state: State, work: int) -> None:
    """Keeps the cost below that of the best cover, with room to add the cheapest column."""
    walk = state.walk[0]
    walk.work = 0
    while walk.work < work:
        walk.step += 1
        if walk.bare == 0 and walk.value < walk.best:
            walk.best = walk.value
            for k in range(walk.unsaved):
                column = state.unsaved[k]
                state.best[column], state.is_unsaved[column] = state.chosen[column], False
            walk.unsaved = 0
        column = -1
        if walk.bare == 0 or walk.value + walk.cheapest >= walk.best:
            column = _least_missed(cover, state, walk)
        adding = column < 0
        if adding:
            _release(state, walk.last)
            walk.last = -1
            if walk.bare == 0:
                walk.work += 30
                continue
            column = walk.last = _best_addition(cover, state, walk)
        _flip(cover, state, walk, column)
        walk.added |= adding
        if walk.added and walk.value < walk.best < np.inf:
            walk.added = 0
            _weigh_bare_rows(cover, state, walk)
