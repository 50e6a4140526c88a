"""The moves of a drifting cover: every row stays covered, and a column that one row needs gives way."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from discopt.runtime.jit import inlined, kernel
from discopt.search.local.chance import below
from discopt.search.local.record_arrays import Array, record

LEFT_OUT = 1 << 30
"""The `needed` of a column that is not chosen."""
_STAYING = 8  # One swap in so many is left out, or a pair of columns would only take turns.

WALK = record(i8="value best level work", u8="seed")
"""After each sweep, random columns are added until their number, the `value`, is back at `level`."""
ROW = record(i4="count", u4="sole")
"""`sole` is the exclusive or of the columns that cover it: with a `count` of 1, that column."""


class Board(NamedTuple):
    walk: Array
    row_starts: Array
    row_columns: Array
    column_starts: Array
    column_rows: Array
    rows: Array
    needed: Array
    """[columns] by how many rows that no other column covers."""
    needing: Array
    """[columns] the exclusive or of those rows."""
    best: Array


@kernel
def cover_greedily(board: Board) -> None:
    """Into `best`, with `needed` at first the rows of each column. Ties go to the first column, which lets
    a regular model have a regular cover.
    """
    bar = LEFT_OUT
    while bar > 0:
        highest = 0
        for column in range(len(board.best)):
            gain = board.needed[column]
            if gain < bar:
                highest = max(highest, gain)
                continue
            board.best[column] = True
            for at in range(board.column_starts[column], board.column_starts[column + 1]):
                index = board.column_rows[at]
                board.rows[index].count += 1
                if board.rows[index].count == 1:
                    for entry in range(board.row_starts[index], board.row_starts[index + 1]):
                        board.needed[board.row_columns[entry]] -= 1
        bar = highest


@inlined
def _flip(board: Board, walk: Any, column: Any, sign: int) -> None:
    """A row that has just one other column is that column's to keep, or no longer."""
    for at in range(board.column_starts[column], board.column_starts[column + 1]):
        index = board.column_rows[at]
        row = board.rows[index]
        other = np.uint32(row.sole ^ column) if sign < 0 else row.sole
        alone = row.count == (2 if sign < 0 else 1)
        other = other if alone else np.uint32(column)  # Without a branch, which would be a guess each time.
        board.needed[other] -= sign * alone
        board.needing[other] ^= index * alone
        row.count += sign
        row.sole ^= column
    board.needed[column], board.needing[column] = LEFT_OUT if sign < 0 else 0, 0
    walk.value += sign
    walk.work += 4 + board.column_starts[column + 1] - board.column_starts[column]


@kernel
def search(board: Board, work: int) -> None:
    walk, size = board.walk[0], len(board.best)
    walk.work = 0
    while walk.work < work:
        walk.work += 10 + size // 4
        for column in range(size):
            if board.needed[column] > 1:
                continue
            if board.needed[column]:
                index = board.needing[column]
                first, last = board.row_starts[index], board.row_starts[index + 1] - 1
                heir = board.row_columns[first + below(walk, last - first)]
                heir = board.row_columns[last] if heir == column else heir
                if heir == column or below(walk, _STAYING) == 0:
                    continue
                _flip(board, walk, np.uint32(heir), 1)
            _flip(board, walk, np.uint32(column), -1)
        if walk.value < walk.best:
            walk.best = walk.value
            for column in range(size):
                board.best[column] = board.needed[column] < LEFT_OUT
        for _ in range(size // 2):
            if walk.value >= walk.level:
                break
            column = below(walk, size)
            walk.work += 2
            if board.needed[column] == LEFT_OUT:
                _flip(board, walk, np.uint32(column), 1)
