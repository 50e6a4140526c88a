"""A program's variables as a table in which every item takes exactly one place."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from discopt.numerics.csr import per_row
from discopt.program.program import Bits, Floats, Indices, Mask, Program
from discopt.program.structure import find_structure

_FEWEST_ROWS = 4


class Grid(NamedTuple):
    cells: Indices
    """[items, places] every variable, once."""
    exclusive: bool
    """No place takes two items."""
    side_rows: Mask
    """[rows] says more than that."""

    @property
    def is_permutation(self) -> bool:
        return self.exclusive and self.cells.shape[0] == self.cells.shape[1]

    def point(self, places: Indices) -> Bits:
        point = np.zeros(self.cells.size, dtype=np.uint8)
        point[self.cells[np.arange(len(places)), places]] = 1
        return point

    def places(self, point: Bits) -> Indices:
        return point[self.cells].argmax(axis=1)


def find_grid(program: Program) -> Grid | None:
    structure = find_structure(program)
    items = structure.group_count
    if items < 2 or len(structure.members) < program.size or np.ptp(np.diff(structure.group_starts)):
        return None
    squares = structure.permutations
    cells = (
        squares[0] if squares and squares[0].size == program.size else structure.members.reshape(items, -1)
    )
    width = cells.shape[1]
    place_of = np.empty(program.size, dtype=np.int64)
    place_of[cells] = np.arange(width)

    # The rows that add up one whole place, allow one item there and forbid two.
    candidates = np.flatnonzero((np.diff(program.rows.indptr) == items) & ~program.curved_rows)
    part = program.rows[candidates]
    places, weights = place_of[part.indices].reshape(-1, items), part.data.reshape(-1, items)
    loads = weights[:, :1] * np.arange(3)
    lower, upper, slack = (
        side[candidates, None] for side in (program.lower, program.upper, program.tolerance)
    )
    empty, single, double = ((lower - slack <= loads) & (loads <= upper + slack)).T
    caps = (np.ptp(places, axis=1) == 0) & (np.ptp(weights, axis=1) == 0) & single & ~double
    exclusive = len(np.unique(places[caps, 0])) == width
    if exclusive and items > width:
        return None
    side_rows = np.ones(program.row_count, dtype=bool)
    side_rows[structure.group_rows] = False
    side_rows[candidates[caps & exclusive & (empty | (items == width))]] = False
    return Grid(cells.astype(np.int64), exclusive, side_rows)


def find_square(program: Program) -> tuple[Indices, Mask] | None:
    """All variables as one permutation, with -1 for cells that presolve has ruled out; and the side rows."""
    one_hot = one_hot_rows(program.rows, program.lower, program.upper) & ~program.curved_rows
    choices = program.rows[np.flatnonzero(one_hot)].T.tocsr()
    if (np.diff(choices.indptr) != 2).any() or (ends := two_sides(choices)) is None:
        return None
    across, down = (np.unique(end, return_inverse=True)[1] for end in ends)
    count = across.max() + 1
    if down.max() + 1 != count or count < _FEWEST_ROWS or count**2 > 4 * program.size:
        return None
    cells = np.full((count, count), -1)
    cells[across, down] = np.arange(program.size)
    return (cells, ~one_hot) if np.count_nonzero(cells >= 0) == program.size else None


def one_hot_rows(rows: sparse.csr_array, lower: Floats, upper: Floats) -> Mask:
    least, most = (per_row(pick, rows.data, rows.indptr) for pick in (np.minimum, np.maximum))
    return (least == most) & (lower == most) & (upper == most) & (np.diff(rows.indptr) > 0)


def two_sides(choices: sparse.csr_array) -> Indices | None:
    """For [variables, rows] with at most two entries each, sort the rows into two kinds that share variables
    only with each other. Return [2, variables], each one's row of each kind or -1."""
    count, degree = choices.shape[1], np.diff(choices.indptr)
    ends = np.append(choices.indices, [-1, -1])[choices.indptr[:-1] + np.arange(2)[:, None]].astype(np.int64)
    ends[np.arange(2)[:, None] >= degree] = -1
    one, other = ends[:, degree == 2]
    # Two copies of each row, with every variable crossing over, fall apart exactly if there are two kinds.
    halves = components(np.append(one, one + count), np.append(other + count, other), 2 * count)
    if (halves[:count] == halves[count:]).any():
        return None
    is_second = np.append(halves[:count] > halves[count:], False)
    return np.where(is_second[ends[0]], ends[::-1], ends)


def components(first: Indices, second: Indices, count: int) -> Indices:
    """A label for each of `count` nodes, given the two ends of each edge."""
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1]
