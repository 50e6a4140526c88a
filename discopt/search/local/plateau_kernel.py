"""The moves of the plateau search, on sets of columns held as bits: add one, swap one, or force one in."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from discopt.runtime.jit import inlined, kernel
from discopt.search.local.chance import below
from discopt.search.local.record_arrays import Array, record, signed

STRIDE = 264
"""Words from one set to the next. With a constant the compiler sees that they are apart, and vectorises."""
PLANES = 8
"""Sets 0 to 7 are the binary digits of each column's number of conflicts with those that are packed.
A count that wraps around only misleads the choice: a move finds the columns that must go for itself."""
PACKED, BARRED, FREE, SINGLE, DOUBLE, BEST = (STRIDE * (PLANES + k) for k in range(6))
"""The other sets. The columns that are free, single or double have 0, 1 or 2 conflicts and are not barred."""
CALENDAR = 256
CERTAIN = 1 << 16
"""The unit of chances."""
_REST, _SPREAD = 2, 5  # A column that leaves is barred for 2 to 6 steps; longer did worse on random graphs.

WALK = record(i8="step size best kicks leaps", u8="seed")
_ONE = np.uint64(1)


class Board(NamedTuple):
    walk: Array
    conflicts: Array
    """[columns + 1, words] the last row is empty."""
    sets: Array
    releases: Array
    """[CALENDAR] the barred column that is released at each coming step, or -1."""


@inlined
def _toggle(sets: Array, start: int, column: int) -> None:
    sets[np.uint64(start + (column >> 6))] ^= _ONE << np.uint64(column & 63)


@inlined
def _recount(board: Board, entering: int, leaving: int) -> tuple[Any, Any]:
    """Returns whether any column is free, and whether any is single."""
    sets, more, fewer = board.sets, board.conflicts[entering], board.conflicts[leaving]
    any_free = any_single = np.uint64(0)
    for word in range(len(more)):
        down = fewer[word]
        carry, many = more[word] ^ down, sets[word + PACKED] | sets[word + BARRED]
        ones = sets[word] = sets[word] ^ carry
        carry &= ~ones ^ down
        twos = sets[word + STRIDE] = sets[word + STRIDE] ^ carry
        carry &= ~twos ^ down
        for plane in range(2, PLANES):
            digit = sets[word + plane * STRIDE] = sets[word + plane * STRIDE] ^ carry
            carry &= ~digit ^ down
            many |= digit
        free = sets[word + FREE] = ~(many | twos | ones)
        single = sets[word + SINGLE] = ones & ~(many | twos)
        sets[word + DOUBLE] = twos & ~(many | ones)
        any_free, any_single = any_free | free, any_single | single
    return any_free, any_single


@inlined
def _member(board: Board, walk: Any, start: int) -> int:
    """The first from a random place on, or -1."""
    words = board.conflicts.shape[1]
    place = below(walk, 64 * words)
    word, turn = place >> 6, np.uint64(place & 63)
    for _ in range(words):
        bits = board.sets[np.uint64(start + word)]
        if bits:
            turned = (bits >> turn) | (bits << (-turn & np.uint64(63)))
            return 64 * word + signed((trailing_zeros(turned) + turn) & np.uint64(63))
        word = word + 1 if word + 1 < words else 0
    return -1


@inlined
def _bar(board: Board, walk: Any, column: int) -> None:
    day = walk.step + _REST + below(walk, _SPREAD)
    for later in range(day, day + CALENDAR // 4):
        if board.releases[later & (CALENDAR - 1)] < 0:
            board.releases[later & (CALENDAR - 1)] = column
            _toggle(board.sets, BARRED, column)
            break


@kernel
def search(board: Board, steps: int) -> None:
    walk, sets = board.walk[0], board.sets
    nothing, words = len(board.conflicts) - 1, board.conflicts.shape[1]
    column = nothing
    for _ in range(steps):
        walk.step += 1
        released = board.releases[walk.step & (CALENDAR - 1)]
        if released >= 0:
            board.releases[walk.step & (CALENDAR - 1)] = -1
            _toggle(sets, BARRED, released)
        leaving = nothing
        if column != nothing:
            for word in range(words):
                bits = board.conflicts[np.uint64(column), word] & sets[word + PACKED]
                while bits:
                    if leaving != nothing:
                        _recount(board, nothing, leaving)
                    leaving = 64 * word + signed(trailing_zeros(bits))
                    bits &= bits - _ONE
                    _toggle(sets, PACKED, leaving)
                    _bar(board, walk, leaving)
                    walk.size -= 1
            _toggle(sets, PACKED, column)
            walk.size += 1
        any_free, any_single = _recount(board, column, leaving)
        if walk.size > walk.best:
            walk.best = walk.size
            for word in range(words):
                sets[word + BEST] = sets[word + PACKED]
        chance = below(walk, CERTAIN)
        start = FREE if any_free else SINGLE if any_single and chance >= walk.leaps else DOUBLE
        column = _member(board, walk, start)
        if column < 0 or (not any_free and chance < walk.kicks):
            column = below(walk, nothing)
            taken = sets[PACKED + (column >> 6)] | sets[BARRED + (column >> 6)]
            column = nothing if taken >> np.uint64(column & 63) & _ONE else column
